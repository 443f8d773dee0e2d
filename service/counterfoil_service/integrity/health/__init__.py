"""Health checks of what a server depends on: its database, data directory, keys and clock."""
