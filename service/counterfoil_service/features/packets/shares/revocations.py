"""Revoking a share for good, whatever state its ledger is in.

A marker ends the share at once. The chain gets its record too, but nothing may be appended to a
damaged chain, so until the ledger takes writes again the request waits in the data directory.
"""

from contextlib import suppress

import msgspec
import structlog
from msgspec.structs import replace

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import (
    SERVER_KEY_PREFIX,
    IdempotencyKeyReused,
    check_same_request,
)
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidTransition, Refusal, quoted
from counterfoil_service.domain.chain.ledgers import LedgerNotFound
from counterfoil_service.domain.chain.records import position_of
from counterfoil_service.features.packets.history import (
    SHARE_ID_PREFIX,
    PacketShared,
    PacketShareRevoked,
    RevokePacketShare,
    ShareNotFound,
    already_revoked,
)
from counterfoil_service.features.packets.queries import revoked_shares
from counterfoil_service.features.packets.shares.markers import ShareMarkers
from counterfoil_service.integrity.core import Core, Job
from counterfoil_service.integrity.monitor.incident_model import IncidentOpen
from counterfoil_service.integrity.verify.heads import ChainDamaged, sealed_record
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.records import read_row, records_by_key

RECORD_SECONDS = 1
MARK_SECONDS = 10
PAGE_ROWS = 200

log = structlog.get_logger()


class Revoked(msgspec.Struct, frozen=True):
    packet_id: str
    token_hash: bytes
    replayed: bool
    position: int = END_OF_CHAIN
    """Of its record, once it has one."""

    @property
    def pending(self) -> bool:
        return self.position == END_OF_CHAIN


class _Waiting(msgspec.Struct, frozen=True):
    """A request that was answered, and that the chain does not have yet."""

    ledger: str
    command: RevokePacketShare
    principal: str
    packet_id: str
    token_hash: bytes


class Revocations:
    def __init__(self, core: Core) -> None:
        self.markers = ShareMarkers(core.data_dir)
        self._core = core
        self._waiting = Spool(core.data_dir / "share-revocations", _Waiting)

    def jobs(self) -> list[Job]:
        return [
            Job("record the revocations that wait", self._record_waiting, RECORD_SECONDS),
            Job("mark revoked shares", self._mark_recorded, MARK_SECONDS),
        ]

    async def revoke(self, ledger: Ledger, command: RevokePacketShare, principal: str) -> Revoked:
        """Records the revocation, or has it wait. The caller then adds the marker."""
        if revoked := await self._replay(ledger, command):
            return revoked
        share = await self._share(ledger, command.share_id)
        packet_id, token_hash = share.packet_id, _token_hash(share)
        # If an earlier revocation's row is gone or yet to come, the rules would record another.
        if not self.markers.has(token_hash) and token_hash.hex() not in self._waiting.read():
            try:
                outcome = await self._core.writer.write(ledger, command, principal)
                return Revoked(packet_id, token_hash, outcome.replayed, outcome.record.position)
            except (IncidentOpen, ChainDamaged, ShareNotFound):  # The last, if its row is gone.
                waiting = _Waiting(ledger.name, command, principal, packet_id, token_hash)
                with self.markers.data_directory():
                    if await self._waiting.add(token_hash.hex(), waiting):
                        return Revoked(packet_id, token_hash, replayed=False)
            except InvalidTransition:  # The row that says so may be false, and go in a repair.
                await self.markers.add(token_hash)
        if revoked := await self._replay(ledger, command):  # It has raced with its own retry.
            return revoked
        raise already_revoked(command.share_id)

    async def _replay(self, ledger: Ledger, command: RevokePacketShare) -> Revoked | None:
        """Looks among the requests that wait, and then on the chain, which they move to."""
        key, fingerprint = command.idempotency_key, command.fingerprint()
        with self.markers.data_directory():
            waiting = [each for each in self._waiting.read().values() if each.ledger == ledger.name]
        for each in waiting:
            if each.command.idempotency_key == key:
                check_same_request(key, fingerprint, each.command.fingerprint())
                return Revoked(each.packet_id, each.token_hash, replayed=True)
        async with self._core.database.readers.acquire() as connection:
            first = (await records_by_key(connection, ledger, [key])).get(key)
        if first is None:
            return None
        check_same_request(key, fingerprint, first.content.fingerprint)
        share = await self._share(ledger, command.share_id)
        return Revoked(share.packet_id, _token_hash(share), replayed=True, position=first.position)

    async def _share(self, ledger: Ledger, id: str) -> PacketShared:
        """From its signed record, since any row may be false."""
        position = position_of(id)
        async with self._core.database.readers.acquire() as connection:
            record = await sealed_record(self._core.keyring, connection, ledger, position)
            if record is None and await read_row(connection, ledger, position):
                raise BrokenRecord(f"the record of share {quoted(id)} is damaged; run Verify")
        if record and isinstance(record.event, PacketShared) and record.id(SHARE_ID_PREFIX) == id:
            return record.event
        raise ShareNotFound(f"there is no share {quoted(id)}")

    async def _record_waiting(self) -> None:
        """Any replica may do this at any time, since the key makes each a single record."""
        for name, waiting in self._waiting.read().items():
            await self.markers.add(waiting.token_hash)  # Its server may have died before it could.
            try:
                await self._record(waiting)
            except (ShareNotFound, InvalidTransition) as refusal:
                # A rollback took the share, or a replica with another directory revoked it too.
                log.warning("revocation not recorded", ledger=waiting.ledger, why=str(refusal))
            except (IncidentOpen, ChainDamaged, LedgerNotFound, BrokenRecord):
                continue
            self._waiting.remove(name)

    async def _record(self, waiting: _Waiting) -> None:
        ledger, command = await self._core.ledgers.get(waiting.ledger), waiting.command
        try:
            await self._core.writer.write(ledger, command, waiting.principal)
        except IdempotencyKeyReused:  # Its caller has used the key for something else meanwhile.
            key = f"{SERVER_KEY_PREFIX}revocation/{command.share_id}"
            command = replace(command, idempotency_key=key)
            await self._core.writer.write(ledger, command, waiting.principal)
        except ShareNotFound:
            await self._share(ledger, command.share_id)  # Raises the same if its record is gone.
            self._core.writer.forget(ledger.name)  # Or it would never see the row's repair.
            raise BrokenRecord(f"the row of share {command.share_id} is missing") from None

    async def _mark_recorded(self) -> None:
        """For what an older release recorded, or a replica with another data directory."""
        after = (0, 0)
        while True:
            async with self._core.database.background.acquire() as connection:
                page = await revoked_shares(connection, after, PAGE_ROWS, self._core.clock.now())
            for ledger, position, token_hash in page:
                if not self.markers.has(token_hash[:32]):
                    await self._mark_if_signed(ledger, position)
                after = ledger.id, position
            if len(page) < PAGE_ROWS:
                return

    async def _mark_if_signed(self, ledger: Ledger, position: int) -> None:
        """The row only says where to look, or a forged one could end a share for good."""
        share = None
        with suppress(Refusal, ValueError, OverflowError):  # The monitor reports damage.
            async with self._core.database.background.acquire() as connection:
                record = await sealed_record(self._core.keyring, connection, ledger, position)
            if record and isinstance(record.event, PacketShareRevoked):
                share = await self._share(ledger, record.event.share_id)
        if share:
            await self.markers.add(_token_hash(share))


def _token_hash(share: PacketShared) -> bytes:
    return bytes.fromhex(share.token_hash)
