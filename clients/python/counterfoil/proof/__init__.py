"""The formats of evidence and their checks. Nothing here needs a server, network or database."""
