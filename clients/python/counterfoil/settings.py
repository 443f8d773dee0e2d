"""How a client reaches its server, and how long it keeps trying."""

import ipaddress
import math
import random
import re
import time
from dataclasses import dataclass, field
from pathlib import Path

import grpc
from google.protobuf.message import Message

from counterfoil.errors import CounterfoilError, InvalidArgumentError, UnavailableError

DEFAULT_SERVER = "127.0.0.1:50051"
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", 64 * 2**20),
    # By default gRPC waits up to two minutes to reconnect. After a server's restart, a call would
    # run out of retries before then.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Pings reveal a dead server while a stream is idle. By default, gRPC servers disconnect a
    # client whose pings are less than five minutes apart.
    ("grpc.keepalive_time_ms", 360_000),
)
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 2.0
# A longer timeout sets no deadline, because gRPC treats one after the year 2262 as already past.
_LONGEST_TIMEOUT_SECONDS = 100 * 365 * 86_400
# A write is refused for these reasons before its idempotency key is looked up, so they do not tell
# whether an earlier try was written. The last two come from gRPC itself or from a proxy.
_REFUSALS_BEFORE_KEY_LOOKUP = (
    "CHAIN_DAMAGED",
    "INCIDENT_OPEN",
    "PERMISSION_DENIED",
    "UNAUTHENTICATED",
    "RESOURCE_EXHAUSTED",
    "UNIMPLEMENTED",
)
_READ_PREFIX = re.compile(
    "Download|Explain|Export|Get|List|OpenShared|Render|StreamVerify|Subscribe|Try|Verify"
)


@dataclass(frozen=True, slots=True)
class Tls:
    """The paths of the PEM files for a TLS connection.

    Without `ca`, the client trusts gRPC's public root certificates. For mutual TLS, also give the
    client's own `certificate` and `key`.
    """

    ca: Path | str | None = None
    certificate: Path | str | None = None
    key: Path | str | None = None

    def credentials(self) -> grpc.ChannelCredentials:
        if (self.certificate is None) != (self.key is None):
            raise InvalidArgumentError("A client certificate and its key go together: give both.")
        return grpc.ssl_channel_credentials(
            _read_pem(self.ca), _read_pem(self.key), _read_pem(self.certificate)
        )


def _read_pem(path: Path | str | None) -> bytes | None:
    if path is None:
        return None
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InvalidArgumentError(f"Cannot read {path}: {error.strerror}.") from error
    if b"-----BEGIN " not in content:
        raise InvalidArgumentError(f"{path} is not a PEM file.")
    return content


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A server's address, with the TLS credentials and the token header for calls to it."""

    server: str
    credentials: grpc.ChannelCredentials | None
    headers: tuple[tuple[str, str], ...] = field(repr=False)

    @classmethod
    def of(
        cls, server: str, token: str | None, tls: Tls | None, allow_plaintext_token: bool
    ) -> "Endpoint":
        if not server.strip():
            raise InvalidArgumentError("The server's address is empty. Give it as HOST:PORT.")
        if re.match(r"(https?|grpcs?)://", server):
            raise InvalidArgumentError(f"Give the server as HOST:PORT, not as the URL {server}.")
        if tls and not isinstance(tls, Tls):
            raise InvalidArgumentError(f"tls must be Tls() or Tls(ca), not {tls!r}.")
        credentials = tls.credentials() if tls else None
        if not token:
            return cls(server, credentials, ())
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise InvalidArgumentError(
                "A token may have only printable ASCII characters, and no spaces."
            )
        if not (tls or allow_plaintext_token or _is_local(server)):
            raise InvalidArgumentError(
                f"The token would travel to {server} in the clear. Use TLS, or allow a "
                "plaintext token if a service mesh encrypts the connection."
            )
        return cls(server, credentials, (("authorization", f"Bearer {token}"),))

    def channel_options(self) -> tuple[tuple[str, int], ...]:
        # A local server is never reached through a proxy, which would take an unencrypted token
        # off this machine.
        return (*_CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(not _is_local(self.server))))


def _is_local(server: str) -> bool:
    host = server.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or server.startswith("unix:")


@dataclass(frozen=True, slots=True)
class RetryPolicy:
    """How long a call may take, retries included, and how many times it may be tried."""

    timeout_seconds: float | None
    # This is the timeout for streams, and for calls whose work grows with the ledger.
    long_timeout_seconds: float | None
    attempts: int


Patience = RetryPolicy
"""Its name in 0.1.0, which programs may still import."""


def may_write(request: Message) -> bool:
    """Counts a request as a write unless it only validates, or its type is a known read."""
    if getattr(request, "validate_only", False):
        return False
    return not _READ_PREFIX.match(request.DESCRIPTOR.name)


class Attempts:
    """Tracks one call's deadline and failures, and decides whether and when to try again."""

    __slots__ = ("_deadline", "_failures", "_limit", "_request", "_unknown_outcome")

    def __init__(self, retry_policy: RetryPolicy, request: Message, long: bool) -> None:
        seconds = retry_policy.long_timeout_seconds if long else retry_policy.timeout_seconds
        self._deadline = None
        if seconds is not None and seconds < _LONGEST_TIMEOUT_SECONDS:
            self._deadline = time.monotonic() + seconds
        self._limit: float = retry_policy.attempts
        self._request = request
        self._failures = 0
        # The error of the last try that may have reached the server without a reply coming back.
        self._unknown_outcome: UnavailableError | None = None

    def remaining_seconds(self) -> float | None:
        return None if self._deadline is None else self._deadline - time.monotonic()

    def retry_until_deadline(self) -> None:
        """Removes the limit on the number of tries, and starts again from the shortest pause."""
        self._failures, self._limit = 0, math.inf

    def stop_retrying(self) -> None:
        self._limit = 0

    def pause_seconds(self, error: CounterfoilError) -> float:
        """Returns how long to wait before the next try, or raises if there will be no next try."""
        longest = min(_FIRST_PAUSE_SECONDS * 2 ** min(self._failures, 10), _LONGEST_PAUSE_SECONDS)
        pause = random.uniform(longest / 2, longest)
        self._failures += 1
        remaining = self.remaining_seconds()
        too_late = remaining is not None and pause >= remaining
        if isinstance(error, UnavailableError):
            self._unknown_outcome = error
        key_not_checked = error.reason in _REFUSALS_BEFORE_KEY_LOOKUP
        if self._unknown_outcome and key_not_checked and may_write(self._request):
            message = f"an earlier try may have been written, and now {error.message}"
            raise UnavailableError(message, error.reason, error.metadata) from None
        if not error.retryable:
            raise error from None
        if self._failures >= self._limit or too_late:
            # If an earlier try lost its reply, the write may have happened whatever this one says.
            raise self._unknown_outcome or error from None
        return pause
