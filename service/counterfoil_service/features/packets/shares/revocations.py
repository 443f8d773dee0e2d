"""Revokes a share for good, whatever state its ledger is in.

A marker file ends the share at once. The revocation is also recorded on the chain. Nothing may be
appended to a damaged chain, so in that case the request is saved in the data directory, and is
recorded when the ledger takes writes again.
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
from counterfoil_service.integrity.verify.heads import ChainDamaged, read_sealed_record
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.records import read_row, records_by_key

RECORD_INTERVAL_SECONDS = 1
MARK_INTERVAL_SECONDS = 10
PAGE_ROWS = 200

log = structlog.get_logger()


class Revoked(msgspec.Struct, frozen=True):
    """The outcome of a request to revoke a share."""

    packet_id: str
    token_hash: bytes
    replayed: bool
    position: int = END_OF_CHAIN
    """The position of the revocation's record, once it has one."""

    @property
    def pending(self) -> bool:
        return self.position == END_OF_CHAIN


class _PendingRevocation(msgspec.Struct, frozen=True):
    """A revocation that was confirmed to its caller, but is not on the chain yet."""

    ledger: str
    command: RevokePacketShare
    principal: str
    packet_id: str
    token_hash: bytes


class Revocations:
    def __init__(self, core: Core) -> None:
        self.markers = ShareMarkers(core.data_dir)
        self._core = core
        self._pending = Spool(core.data_dir / "share-revocations", _PendingRevocation)

    def jobs(self) -> list[Job]:
        return [
            Job("record the revocations that wait", self._record_pending, RECORD_INTERVAL_SECONDS),
            Job("mark revoked shares", self._add_missing_markers, MARK_INTERVAL_SECONDS),
        ]

    async def revoke(self, ledger: Ledger, command: RevokePacketShare, principal: str) -> Revoked:
        """Records the revocation, or saves it as pending. The caller must then add the marker."""
        if revoked := await self._find_replay(ledger, command):
            return revoked
        share = await self._read_share(ledger, command.share_id)
        packet_id, token_hash = share.packet_id, _token_hash(share)
        # The command sees only rows. If an earlier revocation is pending, or its row was deleted,
        # the command would record a second one, so look at the files first.
        if not self.markers.has(token_hash) and token_hash.hex() not in self._pending.read():
            try:
                outcome = await self._core.writer.write(ledger, command, principal)
                return Revoked(packet_id, token_hash, outcome.replayed, outcome.record.position)
            except (IncidentOpen, ChainDamaged, ShareNotFound):
                # The share's record exists, so ShareNotFound means that its row was deleted.
                pending = _PendingRevocation(ledger.name, command, principal, packet_id, token_hash)
                with self.markers.data_directory():
                    if await self._pending.add(token_hash.hex(), pending):
                        return Revoked(packet_id, token_hash, replayed=False)
            except InvalidTransition:
                # A row says that the share is revoked. If that row is forged, a repair will remove
                # it, so add the marker to keep the share closed.
                await self.markers.add(token_hash)
        # A concurrent retry of this same request may have revoked the share first.
        if revoked := await self._find_replay(ledger, command):
            return revoked
        raise already_revoked(command.share_id)

    async def _find_replay(self, ledger: Ledger, command: RevokePacketShare) -> Revoked | None:
        """Returns the outcome of an earlier request with this idempotency key, if there was one.

        It looks at the pending requests before the chain. Requests move in that direction, so one
        that is recorded during this call is not missed.
        """
        key, fingerprint = command.idempotency_key, command.fingerprint()
        with self.markers.data_directory():
            pending = [each for each in self._pending.read().values() if each.ledger == ledger.name]
        for each in pending:
            if each.command.idempotency_key == key:
                if fingerprint != each.command.fingerprint():
                    raise IdempotencyKeyReused(
                        f"idempotency key {quoted(key)} was already used to revoke another share"
                    )
                return Revoked(each.packet_id, each.token_hash, replayed=True)
        async with self._core.database.readers.acquire() as connection:
            first = (await records_by_key(connection, ledger, [key])).get(key)
        if first is None:
            return None
        check_same_request(key, fingerprint, first)
        share = await self._read_share(ledger, command.share_id)
        return Revoked(share.packet_id, _token_hash(share), replayed=True, position=first.position)

    async def _read_share(self, ledger: Ledger, id: str) -> PacketShared:
        """Reads a share from its signed record, since any row may have been tampered with."""
        position = position_of(id)
        async with self._core.database.readers.acquire() as connection:
            record = await read_sealed_record(self._core.keyring, connection, ledger, position)
            if record is None and await read_row(connection, ledger, position):
                raise BrokenRecord(f"the record of share {quoted(id)} is damaged; run Verify")
        if record and isinstance(record.event, PacketShared) and record.id(SHARE_ID_PREFIX) == id:
            return record.event
        raise ShareNotFound(f"there is no share {quoted(id)}")

    async def _record_pending(self) -> None:
        """Tries to record each pending revocation.

        Any replica may do this at any time. The idempotency key keeps each one to a single record.
        """
        for name, pending in self._pending.read().items():
            # The server that took the request may have died before it added the marker.
            await self.markers.add(pending.token_hash)
            try:
                await self._record(pending)
            except (ShareNotFound, InvalidTransition) as refusal:
                # The share was lost in a rollback, or a replica with another data directory has
                # revoked it too.
                log.warning("revocation not recorded", ledger=pending.ledger, why=str(refusal))
            except (IncidentOpen, ChainDamaged, LedgerNotFound, BrokenRecord):
                continue
            self._pending.remove(name)

    async def _record(self, pending: _PendingRevocation) -> None:
        ledger, command = await self._core.ledgers.get(pending.ledger), pending.command
        try:
            await self._core.writer.write(ledger, command, pending.principal)
        except IdempotencyKeyReused:  # The caller has since used the key for another request.
            key = f"{SERVER_KEY_PREFIX}revocation/{command.share_id}"
            command = replace(command, idempotency_key=key)
            await self._core.writer.write(ledger, command, pending.principal)
        except ShareNotFound:
            # If the share's record is gone too, this raises ShareNotFound again.
            await self._read_share(ledger, command.share_id)
            # Only the row is gone. Clear the writer's cache, so that it sees the row once repaired.
            self._core.writer.forget(ledger.name)
            raise BrokenRecord(f"the row of share {command.share_id} is missing") from None

    async def _add_missing_markers(self) -> None:
        """Adds a marker for each recorded revocation that lacks one.

        Such a revocation was recorded by an older release, or by a replica with another data
        directory.
        """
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
        """Adds a marker only if the signed record at `position` really is a revocation.

        A marker is permanent, so trusting the row would let a forged one end a share for good.
        """
        share = None
        with suppress(Refusal, ValueError, OverflowError):  # The monitor reports damage.
            async with self._core.database.background.acquire() as connection:
                record = await read_sealed_record(self._core.keyring, connection, ledger, position)
            if record and isinstance(record.event, PacketShareRevoked):
                share = await self._read_share(ledger, record.event.share_id)
        if share:
            await self.markers.add(_token_hash(share))


def _token_hash(share: PacketShared) -> bytes:
    return bytes.fromhex(share.token_hash)
