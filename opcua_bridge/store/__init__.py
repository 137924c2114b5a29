"""What the bridge keeps in SQLite."""
