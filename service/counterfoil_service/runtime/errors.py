"""The error that is addressed to whoever runs the server."""


class OperatorError(Exception):
    """A problem for the operator to fix. The command prints the message and exits with 1."""
