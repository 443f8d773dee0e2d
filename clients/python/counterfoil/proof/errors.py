"""The exception that every failed check raises."""


class DoesNotHold(Exception):
    """The evidence does not prove what it claims. The message says why, in plain words."""
