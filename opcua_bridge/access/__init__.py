"""Who may come in: user accounts and the trust store."""
