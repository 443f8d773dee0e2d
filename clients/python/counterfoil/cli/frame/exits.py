"""The exit code and message for each failure. docs/reference/command.md lists the codes."""

import traceback
from enum import IntEnum

from cyclopts import CycloptsError

from counterfoil import errors


class Exit(IntEnum):
    DONE = 0
    DOES_NOT_HOLD = 1
    BAD_INPUT = 2
    NOT_FOUND = 3
    REFUSED = 4
    NOT_ALLOWED = 5
    NO_ANSWER = 6
    FAULT = 7
    # These are the codes that a shell reports for SIGINT and SIGPIPE.
    INTERRUPTED = 130
    OUTPUT_CLOSED = 141


class Failure(Exception):
    """Ends the command with a message. Leave it empty if the problem was already printed."""

    def __init__(self, message: str = "", code: Exit = Exit.BAD_INPUT) -> None:
        super().__init__(message)
        self.message = message
        self.code = code


# When the command ends with one of these codes, a write may or may not have happened.
UNCERTAIN = frozenset({Exit.NO_ANSWER, Exit.FAULT, Exit.INTERRUPTED, Exit.OUTPUT_CLOSED})

_EXIT_CODES: dict[type[BaseException], Exit] = {
    errors.DataLossError: Exit.DOES_NOT_HOLD,
    errors.InvalidArgumentError: Exit.BAD_INPUT,
    errors.NotFoundError: Exit.NOT_FOUND,
    errors.AlreadyExistsError: Exit.REFUSED,
    errors.FailedPreconditionError: Exit.REFUSED,
    errors.OutOfRangeError: Exit.REFUSED,
    errors.ResourceExhaustedError: Exit.REFUSED,
    errors.PermissionDeniedError: Exit.NOT_ALLOWED,
    errors.UnauthenticatedError: Exit.NOT_ALLOWED,
    errors.AbortedError: Exit.NO_ANSWER,
    errors.CancelledError: Exit.NO_ANSWER,
    errors.DeadlineExceededError: Exit.NO_ANSWER,
    errors.OverloadedError: Exit.NO_ANSWER,
    errors.UnavailableError: Exit.NO_ANSWER,
    CycloptsError: Exit.BAD_INPUT,
    OSError: Exit.BAD_INPUT,
    BrokenPipeError: Exit.OUTPUT_CLOSED,
    KeyboardInterrupt: Exit.INTERRUPTED,
}


def exit_code(error: BaseException) -> Exit:
    """An unexpected error is a FAULT, so that a crash is never mistaken for a failed check."""
    if isinstance(error, Failure):
        return error.code
    return next(
        (_EXIT_CODES[kind] for kind in type(error).__mro__ if kind in _EXIT_CODES), Exit.FAULT
    )


def explain(error: BaseException, server: str) -> list[str]:
    """Returns the lines that tell a person what went wrong."""
    match error:
        case KeyboardInterrupt() | BrokenPipeError() | Failure(message=""):
            return []
        case errors.UnavailableError(reason="UNAVAILABLE"):
            return [
                f"No answer from {server}. Is the server running? Choose another with --server.",
                error.message,
            ]
        case errors.DeadlineExceededError():
            return [f"No answer from {server} in time. Allow more time with --timeout."]
        case errors.UnauthenticatedError(reason="UNAUTHENTICATED"):
            return [
                f"{error.message} ({error.reason})",
                "Set COUNTERFOIL_TOKEN to a token from `counterfoil-server tokens create`.",
            ]
        case errors.CounterfoilError():
            return [f"{error.message} ({error.reason})"]
        case OSError(filename=name) if name:
            return [f"{name}: {error.strerror}"]
        case Failure() | CycloptsError() | OSError():
            return str(error).split("\n")
    return "".join(traceback.format_exception(error)).splitlines()
