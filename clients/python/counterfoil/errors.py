"""The errors that a call can raise: a class for each status code, and for some common reasons."""

from collections.abc import Mapping
from typing import Any, ClassVar

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode

_BY_CODE: dict[int, type["CounterfoilError"]] = {}
_BY_REASON: dict[str, type["CounterfoilError"]] = {}


class CounterfoilError(Exception):
    """The base of every error. Programs can rely on `reason`, while `message` is for people."""

    code: ClassVar[StatusCode] = StatusCode.UNKNOWN
    retryable: ClassVar[bool] = False

    def __init__(
        self, message: str, reason: str = "", metadata: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.reason = reason or self.code.name
        self.metadata = dict(metadata or {})

    def __init_subclass__(cls, code: StatusCode | None = None, reason: str = "") -> None:
        """Registers the subclass as the error to raise for a status code, or for a reason."""
        if code is not None:
            cls.code = code
            _BY_CODE[code.value[0]] = cls
        if reason:
            _BY_REASON[reason] = cls


class CancelledError(CounterfoilError, code=StatusCode.CANCELLED):
    """The call was cancelled, for example by closing the client. A write may have happened."""


class InvalidArgumentError(CounterfoilError, code=StatusCode.INVALID_ARGUMENT):
    """The request is invalid in itself, whatever the state of the ledger."""


class DeadlineExceededError(CounterfoilError, code=StatusCode.DEADLINE_EXCEEDED):
    """No reply came in time. A write may have happened: repeat it with the same key."""


class NotFoundError(CounterfoilError, code=StatusCode.NOT_FOUND):
    """Something that the request names does not exist."""


class AlreadyExistsError(CounterfoilError, code=StatusCode.ALREADY_EXISTS):
    """A name or key is already in use for something else."""


class PermissionDeniedError(CounterfoilError, code=StatusCode.PERMISSION_DENIED):
    """The caller may not do this."""


class ResourceExhaustedError(CounterfoilError, code=StatusCode.RESOURCE_EXHAUSTED):
    """A limit was reached."""


class FailedPreconditionError(CounterfoilError, code=StatusCode.FAILED_PRECONDITION):
    """The ledger's present state forbids this."""


class AbortedError(CounterfoilError, code=StatusCode.ABORTED):
    """The write conflicted with a concurrent one, and was not made."""

    retryable = True


class OutOfRangeError(CounterfoilError, code=StatusCode.OUT_OF_RANGE):
    """A value lies beyond what the ledger has or can hold."""


class UnimplementedError(CounterfoilError, code=StatusCode.UNIMPLEMENTED):
    """The server does not implement this call."""


class InternalError(CounterfoilError, code=StatusCode.INTERNAL):
    """The server failed. Its log has the cause."""


class UnavailableError(CounterfoilError, code=StatusCode.UNAVAILABLE):
    """The server or its database is unavailable.

    A write may have happened: repeat it with the same key.
    """

    retryable = True


class DataLossError(CounterfoilError, code=StatusCode.DATA_LOSS):
    """The stored data is damaged."""


class UnauthenticatedError(CounterfoilError, code=StatusCode.UNAUTHENTICATED):
    """The token or certificate is missing, wrong or expired."""


class LedgerNotFoundError(NotFoundError, reason="LEDGER_NOT_FOUND"):
    """There is no such ledger."""


class AccountNotFoundError(NotFoundError, reason="ACCOUNT_NOT_FOUND"):
    """The ledger has no such account."""


class IdempotencyKeyReusedError(AlreadyExistsError, reason="IDEMPOTENCY_KEY_REUSED"):
    """The idempotency key was already used for a different request."""


class InsufficientFundsError(FailedPreconditionError, reason="INSUFFICIENT_FUNDS"):
    """An account would fall below its minimum balance."""


class DeniedByRuleError(FailedPreconditionError, reason="DENIED_BY_RULE"):
    """A rule denied the request. The metadata has the `rule` and the `decision_id`."""


class VersionMismatchError(FailedPreconditionError, reason="VERSION_MISMATCH"):
    """An account no longer has the version in `expected_versions`. Read its balance again."""


class AvailableMismatchError(FailedPreconditionError, reason="AVAILABLE_MISMATCH"):
    """An account no longer has the amount in `expected_available`. Read its balance again."""


class ApprovalRequiredError(FailedPreconditionError, reason="APPROVAL_REQUIRED"):
    """A refund is beyond the policy's automatic limit. Request it, so that it can be approved."""


class ClockNotAheadError(FailedPreconditionError, reason="CLOCK_NOT_AHEAD"):
    """The ledger's time is not ahead of the server's clock, so there is nothing to correct."""


class OverloadedError(ResourceExhaustedError, reason="OVERLOADED"):
    """A queue is full, and the write was not made."""

    retryable = True


def _from_status(
    code: int, reason: str, message: str, metadata: Mapping[str, str]
) -> CounterfoilError:
    """Returns an error of the reason's own class if there is one, or else of the code's class."""
    kind = _BY_REASON.get(reason) or _BY_CODE.get(code, CounterfoilError)
    return kind(message, reason, metadata)


def from_item(error: Any) -> CounterfoilError:
    """Returns the error for a refused item of a batch."""
    return _from_status(error.code, error.reason, error.message, error.metadata)


def from_rpc(failure: grpc.RpcError) -> CounterfoilError:
    """Returns the error for a failed call on a blocking or asynchronous channel."""
    call: Any = failure
    info = _error_info(dict(tuple(call.trailing_metadata() or ())))
    return _from_status(call.code().value[0], info.reason, call.details() or "", info.metadata)


def _error_info(trailers: Mapping[str, bytes]) -> Any:
    info = error_details_pb2.ErrorInfo()
    try:
        for detail in status_pb2.Status.FromString(
            trailers.get("grpc-status-details-bin", b"")
        ).details:
            if detail.Unpack(info) and info.domain == "counterfoil":
                return info
    except DecodeError:
        pass  # A proxy's garbled details must not hide the status itself.
    return error_details_pb2.ErrorInfo()
