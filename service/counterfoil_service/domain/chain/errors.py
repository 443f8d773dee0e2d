"""The errors with which a request is refused.

A class's name is its stable reason, and its docstring is its line in docs/reference/errors.md.
"""

import re
from typing import ClassVar, Self

_ECHO_CHARACTERS = 80


def constant_name(class_name: str) -> str:
    """Turns `AccountNotFound` into `ACCOUNT_NOT_FOUND`."""
    return re.sub(r"(?<=.)(?=[A-Z])", "_", class_name).upper()


class Refusal(Exception):
    """The reason why a request is refused, with a message that a person can act on."""

    code: ClassVar[str]
    """The name of a gRPC status code."""
    reason: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.reason = constant_name(cls.__name__)

    def __init__(self, message: str, /, **metadata: object) -> None:
        self.message = message
        self.metadata = {name: str(value) for name, value in metadata.items()}

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.message!r})"

    def in_field(self, parent: str) -> Self:
        """Says which part of a request holds the refused field, such as `entries[2]`."""
        self.message = f"{parent}: {self.message}"
        self.metadata["field"] = ".".join(filter(None, [parent, self.metadata.get("field")]))
        return self

    def in_batch(self, index: int) -> Self:
        """Says which item of an all-or-nothing batch was refused."""
        self.message = f"item {index} of the batch was refused, so none was written: {self.message}"
        self.metadata["index"] = str(index)
        return self


class InvalidArgument(Refusal):
    """A field is missing or malformed. The metadata's `field` names it."""

    code = "INVALID_ARGUMENT"


class LimitExceeded(Refusal):
    """The request exceeds a limit. The metadata has `field` and `limit`."""

    code = "INVALID_ARGUMENT"


class InvalidTransition(Refusal):
    """The action is not allowed in the current state, which the metadata's `state` names."""

    code = "FAILED_PRECONDITION"


class BrokenRecord(Refusal):
    """A record contradicts the ones before it. Run Verify."""

    code = "DATA_LOSS"


class RecordUnreadable(Refusal, ValueError):
    """A stored record holds a value that the server never writes. Run Verify."""

    code = "DATA_LOSS"


def quoted(text: str) -> str:
    """Shortens and escapes a caller's text, so that it is safe to repeat in a message."""
    if len(text) > _ECHO_CHARACTERS:
        return repr(text[:_ECHO_CHARACTERS]) + "..."
    return repr(text)
