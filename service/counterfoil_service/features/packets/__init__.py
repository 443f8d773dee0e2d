"""Evidence packets: signed statements and month-end reports that are handed to outsiders."""
