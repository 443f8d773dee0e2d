"""Watching what a server needs in order to work: its database, its keys and its clock."""
