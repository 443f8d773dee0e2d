"""Connections, migrations, guards and the SQL that all tables share."""
