"""The `Call` that each handler receives with its request."""

import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from urllib.parse import unquote

import grpc
from msgspec.structs import replace

from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Command, Outcome, check_key_not_reserved
from counterfoil_service.domain.chain.ledgers import check_ledger_name
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.permissions import UNIDENTIFIED, Caller
from counterfoil_service.store.postgres.database import Connection

Context = grpc.aio.ServicerContext[Any, Any]
Handler = Callable[..., Any]

SEARCH_SECONDS = 1.0


@dataclass(slots=True)
class Call:
    """One call in progress: who is calling, and the parts of the server that a handler needs."""

    backend: Backend
    context: Context
    caller: Caller = UNIDENTIFIED

    @property
    def principal(self) -> str:
        return self.caller.principal

    @property
    def peer(self) -> str:
        """The caller's address, such as `10.0.0.7:41234` or `[::1]:41234`."""
        return unquote(self.context.peer()).removeprefix("ipv4:").removeprefix("ipv6:")

    def now(self) -> datetime:
        return self.backend.clock.now()

    def search_deadline(self) -> float:
        """Returns the monotonic time at which a search must stop, so that its reply is in time."""
        remaining = self.context.time_remaining()
        seconds = SEARCH_SECONDS if remaining is None else min(SEARCH_SECONDS, remaining / 2)
        return time.monotonic() + seconds

    def may_see(self, ledger: str) -> bool:
        """Returns whether the caller has access to a ledger.

        Dispatch has already checked the request's own `ledger`. Use this for any other.
        """
        return self.caller.may_see(ledger)

    async def ledger(self, name: str) -> Ledger:
        check_ledger_name(name)
        return await self.backend.ledgers.get(name)

    async def chain(self, name: str) -> Ledger:
        """Returns a ledger or the audit chain, for the RPCs that verify, prove or export both."""
        return await (self.backend.audit.chain() if name == AUDIT_CHAIN else self.ledger(name))

    async def audit(self, event: AuditEvent, actor: str = "") -> None:
        """Records an event in the audit log, with this caller's principal and address."""
        await self.backend.audit.record(replace(event, peer=self.peer), self.principal, actor)

    def connection(self) -> AbstractAsyncContextManager[Connection]:
        """Lends a connection for reading.

        Rows never change, so queries that stop at the same position agree without a transaction.
        """
        return self.backend.database.readers.acquire()

    async def write(self, ledger: Ledger, command: Command) -> Outcome:
        check_key_not_reserved(command)
        return await self.backend.writer.write(ledger, command, self.principal)
