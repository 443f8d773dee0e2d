"""The error for problems that the operator of a server must fix."""


class OperatorError(Exception):
    """A problem for the operator to fix. The command prints the message and exits with 1."""
