"""Knowing a caller by its bearer token or client certificate, for as long as its call lasts."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import lru_cache

from counterfoil_service.access.credentials import Credential, Credentials
from counterfoil_service.access.model import (
    TOKEN,
    TOKEN_PREFIX,
    certificate_digest,
    token_digest,
)
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.rpc.calls import Context
from counterfoil_service.rpc.errors import DatabaseUnavailable
from counterfoil_service.rpc.permissions import Caller

CACHED_CALLERS = 4_096


class Unauthenticated(Refusal):
    """The token or client certificate is missing, unknown, expired or revoked."""

    code = "UNAUTHENTICATED"


class Authenticator:
    def __init__(self, credentials: Credentials, *, required: bool) -> None:
        self._credentials = credentials
        self._required = required
        self._streams: dict[asyncio.Timeout, Credential] = {}

    def digests(self, authorization: object, context: Context) -> list[str]:
        """What the caller presents. A token comes before a certificate, which may be a proxy's.

        A server that runs open checks its own tokens, and leaves any other header to a mesh.
        """
        if isinstance(authorization, str):
            scheme, _, token = authorization.partition(" ")
            token = token.strip()
            if scheme.lower() == "bearer" and TOKEN.fullmatch(token):
                return [token_digest(token)]
            if self._required or token.startswith(TOKEN_PREFIX):
                raise Unauthenticated("authorization must be `Bearer` and a token of this server")
        digests = [certificate_digest(identity) for identity in context.peer_identities() or ()]
        if self._required and not digests:
            raise Unauthenticated("credentials are required: send `authorization: Bearer TOKEN`")
        return digests

    async def find(self, digests: list[str]) -> Credential:
        """The credential, in force or not. One that was made an instant ago is found too."""
        credential = self._known(digests)
        if not (credential and self._credentials.fresh and self._settled(credential)):
            await self._credentials.catch_up()
            credential = self._known(digests)
        if credential is None:
            raise Unauthenticated("the token or client certificate is not known here")
        return credential

    def check(self, credential: Credential) -> None:
        if (state := self._credentials.state(credential)) != "active":
            raise Unauthenticated(f"{credential.id} of {credential.grant.name} is {state}")

    @asynccontextmanager
    async def while_in_force(self, credential: Credential | None) -> AsyncIterator[None]:
        """Interrupts a stream, even an idle one, once its credential can no longer be relied on."""
        if credential is None:
            yield
            return
        try:
            async with asyncio.timeout(None) as interruption:
                self._streams[interruption] = credential
                try:
                    yield
                finally:
                    self._streams.pop(interruption, None)
        except TimeoutError:
            if not interruption.expired():
                raise
            self.check(credential)
            raise DatabaseUnavailable("revocations cannot be read just now; retry") from None

    async def review(self) -> None:
        """Learns of revocations, and ends the streams that they concern."""
        try:
            await self._credentials.catch_up()
        finally:
            for interruption, credential in list(self._streams.items()):
                if not self._credentials.fresh or self._credentials.state(credential) != "active":
                    del self._streams[interruption]
                    interruption.reschedule(0)

    def _known(self, digests: list[str]) -> Credential | None:
        """Of a certificate's several names, the first with a grant in force decides."""
        found = None
        for digest in digests:
            if credential := self._credentials.by_digest.get(digest):
                if self._credentials.state(credential) == "active":
                    return credential
                found = credential
        return found

    def _settled(self, credential: Credential) -> bool:
        """Unlike a token, a certificate may have been granted again since it was revoked."""
        return not credential.grant.certificate or self._credentials.state(credential) == "active"


@lru_cache(maxsize=CACHED_CALLERS)
def caller_of(credential: Credential) -> Caller:
    return Caller.of(credential.grant)
