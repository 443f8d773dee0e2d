"""Identifies a caller by its bearer token or client certificate, for as long as its call lasts."""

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
        """Returns the digests of the credentials that the caller presents, if any.

        A token takes priority over a certificate, since the certificate may be a proxy's. A server
        that does not require authentication still checks its own tokens. It ignores any other
        `authorization` header, which may be meant for a service mesh.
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
        """Returns the credential, active or not. Even one that was just created is found."""
        credential = self._look_up(digests)
        if not (credential and self._credentials.is_fresh and self._is_final(credential)):
            await self._credentials.catch_up()
            credential = self._look_up(digests)
        if credential is None:
            raise Unauthenticated("the token or client certificate is not known to this server")
        return credential

    def check(self, credential: Credential) -> None:
        """Raises `Unauthenticated` if the credential has expired or been revoked."""
        if (state := self._credentials.state(credential)) != "active":
            raise Unauthenticated(f"{credential.id} of {credential.grant.name} is {state}")

    @asynccontextmanager
    async def while_active(self, credential: Credential | None) -> AsyncIterator[None]:
        """Interrupts a stream, even an idle one, once its credential is not known to be active."""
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

    async def apply_revocations(self) -> None:
        """Reads new revocations, and ends each stream whose credential may no longer be active."""
        try:
            await self._credentials.catch_up()
        finally:
            for interruption, credential in list(self._streams.items()):
                if (
                    not self._credentials.is_fresh
                    or self._credentials.state(credential) != "active"
                ):
                    del self._streams[interruption]
                    interruption.reschedule(0)

    def _look_up(self, digests: list[str]) -> Credential | None:
        """Finds a credential in memory. Of a certificate's names, the first active one wins."""
        found = None
        for digest in digests:
            if credential := self._credentials.by_digest.get(digest):
                if self._credentials.state(credential) == "active":
                    return credential
                found = credential
        return found

    def _is_final(self, credential: Credential) -> bool:
        """Returns whether the credential can be used without reading newer grants first.

        A revoked token stays revoked, but a certificate may have been granted again.
        """
        return not credential.grant.certificate or self._credentials.state(credential) == "active"


@lru_cache(maxsize=CACHED_CALLERS)
def caller_of(credential: Credential) -> Caller:
    return Caller.of(credential.grant)
