"""The console's `/api` routes."""
