"""Posting an alert to the operator's webhook, signed as Standard Webhooks specifies."""

import asyncio
import base64
import os
import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from hashlib import sha256
from http import HTTPStatus
from time import monotonic

import httpx
import standardwebhooks

from counterfoil_service.domain.chain.alerts import LONGEST_PAUSE_SECONDS, AlertAttempted, AlertRow
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.writer.clock import Clock

TIMEOUT_SECONDS = 15
SHORTEST_SECRET_BYTES = 24
DEFAULT_PAUSE_SECONDS: dict[int, float] = {
    HTTPStatus.TOO_MANY_REQUESTS: 10,
    HTTPStatus.BAD_GATEWAY: 10,
    HTTPStatus.GATEWAY_TIMEOUT: 10,
    # The specification says to stop sending for good, but then one reply could silence every alert.
    HTTPStatus.GONE: LONGEST_PAUSE_SECONDS,
}
"""How long to pause after each of these statuses, if the reply has no usable Retry-After."""


class Webhook:
    """The operator's webhook. Its URL and secret appear in no error, log line or record."""

    def __init__(self, url: str, secret: str, clock: Clock) -> None:
        self._clock = clock
        self._url = _checked_url(url)
        self._signer = standardwebhooks.Webhook(_checked_secret(secret))
        self._tls = _tls_context(self._url)
        self._paused_until = 0.0

    @property
    def is_paused(self) -> bool:
        """Whether the receiver has asked for a pause that is not yet over."""
        return monotonic() < self._paused_until

    async def send(self, alert: AlertRow, number: int) -> AlertAttempted:
        """Makes one attempt to deliver an alert, and returns how it went."""
        now, status, problem = self._clock.wall_time(), 0, ""
        headers = {
            "content-type": "application/json",
            "webhook-id": alert.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(alert.id, now, alert.body),
        }
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                httpx.AsyncClient(verify=self._tls, trust_env=False, timeout=None) as client,
                # Streaming means that the reply's body is never read. No redirect is followed.
                client.stream("POST", self._url, headers=headers, content=alert.body) as reply,
            ):
                status = reply.status_code
                pause = requested_pause_seconds(reply, self._clock.wall_time())
                self._paused_until = max(self._paused_until, monotonic() + pause)
        except (httpx.HTTPError, OSError, UnicodeError) as error:
            problem = _error_name(error)
        about = alert.id, alert.type, alert.ledger, alert.subject
        content_hash = sha256(alert.body.encode()).hexdigest()
        return AlertAttempted(*about, number, now, content_hash, status, problem)


def requested_pause_seconds(reply: httpx.Response, now: datetime) -> float:
    """Returns the pause that a reply asks for. Retry-After is a number of seconds or a date."""
    if reply.is_success:
        return 0
    retry_after = reply.headers.get("retry-after", "")
    try:
        seconds = (
            float(retry_after) if retry_after.isdecimal() else _seconds_until(retry_after, now)
        )
    except (ValueError, OverflowError):
        seconds = DEFAULT_PAUSE_SECONDS.get(reply.status_code, 0)
    return min(max(seconds, 0), LONGEST_PAUSE_SECONDS)


def _seconds_until(http_date: str, now: datetime) -> float:
    time = parsedate_to_datetime(http_date)
    return (time.replace(tzinfo=time.tzinfo or UTC) - now).total_seconds()


def _error_name(error: BaseException) -> str:
    """Returns the name of the error's class. Its message is not used, as it may hold the URL.

    httpx reports a rejected certificate as a plain ConnectError, so that cause is named instead.
    """
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    return type(cause or error).__name__


def _tls_context(url: httpx.URL) -> ssl.SSLContext:
    """Returns the TLS context, and refuses an SSL_CERT_FILE that cannot be loaded.

    OpenSSL ignores a bad file silently, and nobody would notice until an alert failed to arrive.
    """
    context = ssl.create_default_context()
    if url.scheme == "https" and (path := os.environ.get("SSL_CERT_FILE")):
        try:
            context.load_verify_locations(path)
        except OSError:
            raise OperatorError(f"SSL_CERT_FILE: no certificate can be read from {path}") from None
    return context


def _checked_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 2**16:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise OperatorError("--alert-url must be an http:// or https:// URL")


def _checked_secret(text: str) -> bytes:
    try:
        secret = base64.b64decode(text.strip().removeprefix("whsec_"), validate=True)
    except ValueError:
        secret = b""
    if len(secret) < SHORTEST_SECRET_BYTES:
        raise OperatorError(
            f"alerts need --alert-secret: whsec_ and at least {SHORTEST_SECRET_BYTES} random bytes "
            'in base64. Make one with: echo "whsec_$(openssl rand -base64 32)"'
        )
    return secret
