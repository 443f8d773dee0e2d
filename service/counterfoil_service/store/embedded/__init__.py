"""The Postgres that a server starts for itself when it is given no database."""
