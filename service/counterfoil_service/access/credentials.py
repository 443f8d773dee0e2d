"""The credentials in force, kept in memory and believed only on their records' signatures.

Whoever can write to the database can hide a record but not make one. So that hiding a revocation
gains nothing, each is also kept as an empty file in the data directory.
"""

import asyncio
import time
from contextlib import suppress
from typing import Literal

import asyncpg
import structlog

from counterfoil_service.access.model import ID_PREFIX, CredentialGranted, CredentialRevoked
from counterfoil_service.access.queries import credential_records
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.key_list import open_seal
from counterfoil_service.runtime.files import write_durably
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import read_row
from counterfoil_service.store.writer.ledgers import find_ledger

READ_INTERVAL_SECONDS = 0.1
"""The least time between two readings, however many unknown tokens arrive."""
READ_TIMEOUT_SECONDS = 5
STALE_SECONDS = 5
"""What was read longer ago than this may lack a revocation, and is not relied on."""
REVIEW_SECONDS = 60
"""How often a reading starts from the first record, to find one that has been repaired."""
PAGE_RECORDS = 1_000

log = structlog.get_logger()


class Credential:
    def __init__(self, record: Record[Event], grant: CredentialGranted) -> None:
        self.id = record.id(ID_PREFIX)
        self.position = record.position
        self.create_time = record.time
        self.grant = grant


class Credentials:
    """It grows with what the operator has granted. No caller can add to it."""

    def __init__(self, core: Core) -> None:
        self.by_id: dict[str, Credential] = {}
        self.by_digest: dict[str, Credential] = {}
        self._revoked: set[str] = set()
        self._core = core
        self._directory = core.data_dir / "revoked"
        self._chain: Ledger | None = None
        self._seen: dict[bytes, int] = {}
        self._position = 0
        self._fresh_until = self._next_review = self._next_reading = 0.0
        self._turn = asyncio.Lock()
        self._waiting: asyncio.Task[Exception | None] | None = None

    @property
    def fresh(self) -> bool:
        return time.monotonic() < self._fresh_until

    def state(self, credential: Credential) -> Literal["active", "expired", "revoked"]:
        if credential.id in self._revoked:
            return "revoked"
        expiry = credential.grant.expire_time
        return "expired" if expiry and expiry <= self._core.clock.now() else "active"

    def mark_revoked(self, credential_id: str) -> None:
        """Ends a credential for every server on this data directory, whatever the chain says."""
        if credential_id not in self._revoked:
            self._revoked.add(credential_id)
            self._directory.mkdir(mode=0o700, exist_ok=True)
            write_durably(self._directory / credential_id, b"")

    async def catch_up(self) -> None:
        """Learns all that was committed before this call. Those who wait share one reading."""
        if self._waiting is None:
            self._waiting = asyncio.create_task(self._read_in_turn())
        if error := await asyncio.shield(self._waiting):
            raise error.with_traceback(None)

    async def close(self) -> None:
        """Lets a reading end while the database is still open."""
        if self._waiting:
            self._waiting.cancel()
        async with self._turn:
            pass

    async def _read_in_turn(self) -> Exception | None:
        """Returns its error, since all who waited may have gone."""
        async with self._turn:
            await asyncio.sleep(self._next_reading - time.monotonic())
            self._waiting, started = None, time.monotonic()
            self._next_reading = started + READ_INTERVAL_SECONDS
            try:
                # No revocation can be written to a dropped table, and an admin must get in.
                with suppress(asyncpg.UndefinedTableError, asyncpg.UndefinedColumnError):
                    self._read_directory()
                    await self._read_chain()
            except Exception as error:
                return error
            self._fresh_until = started + STALE_SECONDS
            return None

    def _read_directory(self) -> None:
        with suppress(FileNotFoundError):
            self._revoked.update(path.name for path in self._directory.iterdir())

    async def _read_chain(self) -> None:
        if time.monotonic() >= self._next_review:
            self._position, self._next_review = 0, time.monotonic() + REVIEW_SECONDS
        after: int | None = self._position
        while after is not None:
            async with asyncio.timeout(READ_TIMEOUT_SECONDS):
                after = await self._read_page(after)

    async def _read_page(self, after: int) -> int | None:
        """Returns where the next page starts. Busy readers cannot hold up the probes' pool."""
        async with self._core.database.probes.acquire() as connection:
            chain = self._chain = self._chain or await find_ledger(connection, AUDIT_CHAIN)
            if chain is None:
                return None
            found = await credential_records(connection, chain, after, PAGE_RECORDS)
            for position, hash in found:
                if hash not in self._seen and (
                    record := await self._sound_record(connection, chain, position)
                ):
                    self._learn(record)
                if hash in self._seen:  # A forged position must not hide the records below it.
                    self._position = max(self._position, self._seen[hash])
        return found[-1][0] if len(found) == PAGE_RECORDS else None

    async def _sound_record(
        self, connection: Connection, chain: Ledger, position: int
    ) -> Record[Event] | None:
        """Each record stands on its own seal, so damage elsewhere on the chain locks nobody out."""
        with suppress(ValueError, TypeError, OverflowError):  # A value that was never written.
            if row := await read_row(connection, chain, position):
                record, faults = await open_seal(self._core.keyring, connection, chain, row)
                return None if faults else record
        return None

    def _learn(self, record: Record[Event]) -> None:
        self._seen[record.hash] = record.position
        match event := record.event:
            case CredentialGranted():
                credential = Credential(record, event)
                self.by_id[credential.id] = credential
                known = self.by_digest.get(event.digest)
                if known is None or known.position <= credential.position:
                    self.by_digest[event.digest] = credential
            case CredentialRevoked():
                try:
                    self.mark_revoked(event.credential_id)
                except OSError as error:
                    log.error("revocation not kept in the data directory", error=str(error))
