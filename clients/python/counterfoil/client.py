"""The two clients. `Client` blocks, and `AsyncClient` has the same operations for asyncio."""

import dataclasses
from typing import Self

from counterfoil.archives import Archives
from counterfoil.audit import Audit
from counterfoil.changes import Changes
from counterfoil.connection import AsyncConnection, SyncConnection
from counterfoil.exchange import Exchange
from counterfoil.integrity import Integrity
from counterfoil.invoices import Invoices
from counterfoil.ledger import Ledgers
from counterfoil.operations import TransportT
from counterfoil.packets import Packets
from counterfoil.payments import Payments
from counterfoil.policies import Policies
from counterfoil.proofs import Proofs
from counterfoil.reconciliation import Reconciliation
from counterfoil.reports import Reports
from counterfoil.settings import DEFAULT_SERVER, Endpoint, RetryPolicy, Tls
from counterfoil.transfers import Transfers
from counterfoil.transport import AsyncTransport, SyncTransport


class _Client(Ledgers[TransportT]):
    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        token: str | None = None,
        tls: Tls | None = None,
        allow_plaintext_token: bool = False,
        timeout_seconds: float | None = 30,
        attempts: int = 12,
    ) -> None:
        """Sets up a client, which connects on its first call.

        A call is tried up to `attempts` times, and `timeout_seconds` limits all of those tries
        together. Streams and long calls, such as `verify`, have no limit unless `with_timeout`
        gives them one.
        """
        endpoint = Endpoint.of(server, token, tls, allow_plaintext_token)
        self._attach(self._open(endpoint, RetryPolicy(timeout_seconds, None, attempts)))

    def _attach(self, transport: TransportT) -> None:
        self._transport = transport
        self.proofs: Proofs[TransportT] = Proofs(transport)
        self.packets: Packets[TransportT] = Packets(transport)
        self.payments: Payments[TransportT] = Payments(transport)
        self.transfers: Transfers[TransportT] = Transfers(transport)
        self.audit: Audit[TransportT] = Audit(transport)
        self.integrity: Integrity[TransportT] = Integrity(transport)
        self.policies: Policies[TransportT] = Policies(transport)
        self.invoices: Invoices[TransportT] = Invoices(transport)
        self.reports: Reports[TransportT] = Reports(transport)
        self.reconciliation: Reconciliation[TransportT] = Reconciliation(transport)
        self.exchange: Exchange[TransportT] = Exchange(transport)
        self.archives: Archives[TransportT] = Archives(transport)
        self.changes: Changes[TransportT] = Changes(transport)

    def _open(self, endpoint: Endpoint, retry_policy: RetryPolicy) -> TransportT:
        raise NotImplementedError

    def with_timeout(self, seconds: float | None) -> Self:
        """Returns a client on the same connection whose calls and streams have this deadline."""
        retry_policy = RetryPolicy(seconds, seconds, self._transport.retry_policy.attempts)
        view = object.__new__(type(self))
        view._attach(dataclasses.replace(self._transport, retry_policy=retry_policy))
        return view


class Client(_Client[SyncTransport]):
    """The blocking client. Threads may share one."""

    def _open(self, endpoint: Endpoint, retry_policy: RetryPolicy) -> SyncTransport:
        return SyncTransport(SyncConnection(endpoint), retry_policy)

    def close(self) -> None:
        self._transport.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncClient(_Client[AsyncTransport]):
    """The asyncio client, for one event loop. It sends concurrent `post` calls in batches."""

    def _open(self, endpoint: Endpoint, retry_policy: RetryPolicy) -> AsyncTransport:
        return AsyncTransport(AsyncConnection(endpoint), retry_policy)

    async def close(self) -> None:
        await self._transport.connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
