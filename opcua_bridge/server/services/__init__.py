"""The services of a session: read, browse, write and call, subscriptions and history."""
