"""The server's status, and reading, repairing and resolving incidents."""
