"""Verifying ledgers, whole or in part, each in one snapshot while writes go on."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, aclosing

import asyncpg
import structlog

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import RecordKey, position_of
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.transactions import as_transaction
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.findings import MAX_FINDINGS, Damage, Finding, Report
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.integrity.verify.replay import Stretch, check_stretch
from counterfoil_service.integrity.verify.workers import WORKERS, Workers
from counterfoil_service.pdf.work_limit import Turns
from counterfoil_service.store.postgres.database import (
    Connection,
    Database,
    connect,
    read_amounts_as_integers,
)
from counterfoil_service.store.postgres.snapshots import (
    own_snapshot,
    pooled_snapshot,
    share,
    snapshot_on,
)
from counterfoil_service.store.queries.records import head_position, read_row
from counterfoil_service.store.queries.strays import (
    repeated_keys,
    rows_of_no_ledger,
    rows_off_chain,
)
from counterfoil_service.store.writer.ledgers import list_ledgers
from counterfoil_service.store.writer.writer import Overloaded

STRETCH_RECORDS = 10_000
INLINE_RECORDS = 200
"""Up to this many are checked on the event loop, which is quicker than handing them over."""
FULL_VERIFICATIONS = 2
"""How many run at once. Each holds a connection."""
WAITING_VERIFICATIONS = 64
RECHECKED_POSITIONS = 20
"""A second look replays the records of this many findings. One that is seen again is enough."""

UNREADABLE = (asyncpg.SyntaxOrAccessError, asyncpg.DataError, OverflowError, ValueError)
"""What a missing table, or a value that the server never writes, can raise."""

Check = Callable[[Connection, Ledger | None], Awaitable[list[Finding]]]
"""A check beside the replay, of one ledger or, given None, of the set of ledgers."""
Look = Callable[[Connection], Awaitable[list[Finding]]]

log = structlog.get_logger()


class CheckInconclusive(Refusal):
    """A check found something that a second, fresh read did not. The database was changing."""

    code = "UNAVAILABLE"


class Verifier:
    """A check ends as sound, as damaged, or with an error that means "could not check".

    Only what is seen again in a new snapshot counts as damage, and is told to the observers.
    """

    def __init__(self, database: Database, keyring: Keyring, workers: Workers) -> None:
        self.checks: list[Check] = [_check_beyond_the_chain]
        self.observers: list[Callable[[list[Finding]], Awaitable[None]]] = []
        """Each is told of all damage that is found, whoever asked."""
        self._database = database
        self._keyring = keyring
        self._workers = workers
        self._turns = Turns(
            FULL_VERIFICATIONS, WAITING_VERIFICATIONS, Overloaded, "too many callers wait to verify"
        )

    async def verify(
        self, ledger: Ledger | None, expected: tuple[int, bytes] | None = None
    ) -> AsyncGenerator[Report]:
        """Verifies one ledger or all. Yields the report as it grows; the last is the result."""
        async with self._turns.take(), connect(self._database.url) as connection:
            for is_second_look in (False, True):
                report = Report()
                try:
                    reports = self._verify(connection, ledger, expected, report)
                    async with aclosing(reports) as progress:
                        async for _ in progress:
                            yield report
                    break
                except UNREADABLE as error:
                    if is_second_look:
                        report.add([unreadable(ledger, error)])
                except Exception:  # What could not be checked must not hide what was found.
                    await self.announce(report.findings)
                    raise
        await self.announce(report.findings)
        yield report

    async def verify_stretch(self, connection: Connection, stretch: Stretch) -> Report:
        """Verifies some records and their rows, in a snapshot that the caller holds."""
        report = Report(records_total=stretch.through - stretch.after)
        async for _ in self._replay(connection, stretch, report):
            pass
        await self.announce(report.findings)
        return report

    async def run_checks(self, connection: Connection, ledger: Ledger | None) -> list[Finding]:
        """Runs the checks beside the replay, in a snapshot that the caller holds."""
        findings = await self._run_checks(connection, ledger)
        await self.announce(findings)
        return findings

    async def report(self, findings: list[Finding], look_again: Look) -> None:
        """Announces what a check of the caller's own has found, if it is seen again."""
        await self.announce(await self._confirmed(findings, look_again))

    async def report_records(self, ledger: Ledger, findings: list[Finding]) -> None:
        """Announces findings in records or their rows, if replaying those records fails too."""
        await self.announce(await self._confirmed_by_replay(ledger, findings))

    async def announce(self, findings: list[Finding]) -> None:
        """For findings that have been seen twice."""
        if findings:
            for observer in self.observers:
                await observer(findings)

    async def replay_records(
        self, connection: Connection, ledger: Ledger, positions: Iterable[int]
    ) -> list[Finding]:
        """What is wrong with the records at some positions, each taken alone."""
        head, findings = max(await head_position(connection, ledger), 1), []
        self._keyring.notice_new_keys()
        for position in sorted({each for each in positions if 1 <= each <= head}):
            stretch = Stretch(ledger, position - 1, position)
            findings += (await check_stretch(connection, stretch, self._keyring.record_keys))[0]
        if any(finding.damage is Damage.UNKNOWN_KEY for finding in findings):
            await KeyList(self._keyring, connection).explain_unknown_key()
        return findings

    async def verify_transaction(self, ledger: Ledger, id: str) -> list[Finding]:
        """What is wrong with one transaction's record, its rows and its links either way."""
        position = position_of(id)
        async with pooled_snapshot(self._database.readers) as connection:
            head = await head_position(connection, ledger)
            if not 1 <= position <= head:
                as_transaction(None, id)
            report = await self.verify_stretch(connection, Stretch(ledger, position - 1, position))
            row = await read_row(connection, ledger, position)
            if row and not report.findings:  # A damaged record cannot say whose it is.
                as_transaction(open_record(row), id)
            before = await read_row(connection, ledger, position - 1)
            after = await read_row(connection, ledger, position + 1)
        links = {
            "the record before it is missing": position > 1 and not before,
            "the record after it is missing": position < head and not after,
            "the record after it does not follow it": row
            and after
            and after.previous_hash != row.hash,
        }
        return report.findings + [
            Finding(ledger.name, position, Damage.LINK_BROKEN, problem)
            for problem, found in links.items()
            if found
        ]

    def snapshot(self) -> AbstractAsyncContextManager[Connection]:
        """A snapshot outside the pools, which can be held for as long as verifying takes."""
        return own_snapshot(self._database.url)

    async def _verify(
        self,
        connection: Connection,
        ledger: Ledger | None,
        expected: tuple[int, bytes] | None,
        report: Report,
    ) -> AsyncGenerator[None]:
        for each, head in await self._survey(connection, ledger, report):
            # On Citus, a snapshot from before a shard moved to a node shows it empty there.
            async with snapshot_on(connection) as snapshot:
                if expected and ledger:
                    report.add(await _check_expected(snapshot, ledger, *expected))
                report.add(await self._run_checks(snapshot, each))
                grown = await head_position(snapshot, each)
                report.records_total += grown - head
                whole = Stretch(each, 0, max(grown, 1))
                async with aclosing(self._replay(snapshot, whole, report)) as progress:
                    async for _ in progress:
                        yield

    async def _run_checks(self, connection: Connection, ledger: Ledger | None) -> list[Finding]:
        async def look(connection: Connection) -> list[Finding]:
            return [each for check in self.checks for each in await check(connection, ledger)]

        return await self._confirmed(await look(connection), look)

    async def _confirmed_by_replay(self, ledger: Ledger, findings: list[Finding]) -> list[Finding]:
        positions = [finding.position for finding in findings[:RECHECKED_POSITIONS]]
        return await self._confirmed(
            findings, lambda connection: self.replay_records(connection, ledger, positions)
        )

    async def _confirmed(self, findings: list[Finding], look_again: Look) -> list[Finding]:
        """The findings of those ledgers in which a new snapshot shows damage too."""
        if not findings:
            return []
        async with self.snapshot() as connection:
            damaged = {finding.ledger for finding in await look_again(connection)}
        if confirmed := [finding for finding in findings if finding.ledger in damaged]:
            return confirmed
        log.warning("a finding was not seen again", finding=findings[0])
        raise CheckInconclusive("a check found something that a second read did not; retry")

    async def _survey(
        self, connection: Connection, ledger: Ledger | None, report: Report
    ) -> list[tuple[Ledger, int]]:
        """The ledgers to verify, with their heads. Asked for all, it checks them as a set too."""
        async with snapshot_on(connection) as snapshot:
            ledgers = [ledger] if ledger else await list_ledgers(snapshot)
            heads = [(each, await head_position(snapshot, each)) for each in ledgers]
            report.records_total = sum(head for _, head in heads)
            if ledger is None:
                report.add(await self._run_checks(snapshot, None))
        return heads

    async def _replay(
        self, connection: Connection, whole: Stretch, report: Report
    ) -> AsyncGenerator[None]:
        """Adds to the report, and yields after each stretch."""
        self._keyring.notice_new_keys()  # Another replica may have begun to use a new key.
        keys = self._keyring.record_keys
        if whole.through - whole.after <= INLINE_RECORDS:
            findings, checked = await check_stretch(connection, whole, keys)
            report.add(await self._confirmed_by_replay(whole.ledger, findings), checked)
            yield
            return
        snapshot = await share(connection)
        running: deque[asyncio.Task[tuple[list[Finding], int]]] = deque()
        after = whole.after
        try:
            while (running or after < whole.through) and not report.truncated:
                while after < whole.through and len(running) <= WORKERS:
                    stretch = await _next_stretch(connection, whole, after)
                    work = self._workers.run(
                        _check_in_snapshot, self._database.url, snapshot, stretch, keys
                    )
                    running.append(asyncio.create_task(work))
                    after = stretch.through
                findings, checked = await running.popleft()
                report.add(await self._confirmed_by_replay(whole.ledger, findings), checked)
                yield
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)


def unreadable(ledger: Ledger | None, error: Exception) -> Finding:
    return Finding(ledger.name if ledger else "", 0, Damage.SCHEMA_CHANGED, str(error)[:400])


async def _next_stretch(connection: Connection, whole: Stretch, after: int) -> Stretch:
    """Counts stored records, not positions, so that a forged position cannot make this endless."""
    end = await connection.fetchval(
        "SELECT position FROM ledger.records WHERE ledger_id = $1 AND position > $2 "
        f"ORDER BY position OFFSET {STRETCH_RECORDS - 1} LIMIT 1",
        whole.ledger.id,
        after,
    )
    return Stretch(whole.ledger, after, min(end or whole.through, whole.through))


async def _check_in_snapshot(
    url: str, snapshot: str, stretch: Stretch, keys: Mapping[str, RecordKey]
) -> tuple[list[Finding], int]:
    async with connect(url) as connection:
        await read_amounts_as_integers(connection)
        async with snapshot_on(connection, snapshot) as shared:
            return await check_stretch(shared, stretch, keys)


async def _check_expected(
    connection: Connection, ledger: Ledger, position: int, hash: bytes
) -> list[Finding]:
    row = await read_row(connection, ledger, position)
    if row and row.hash == hash:
        return []
    message = f"its hash is {row.hash.hex():.64}" if row else "the chain has no such record"
    return [Finding(ledger.name, position, Damage.EXPECTED_MISMATCH, message)]


async def _check_beyond_the_chain(connection: Connection, ledger: Ledger | None) -> list[Finding]:
    """Finds what no stretch can: rows outside every chain, and a key that two records hold."""
    if ledger is None:
        return [
            Finding(f"#{id}", position, Damage.ROW_EXTRA, f"{name}: no ledger has id {id}")
            for name, id, position in await rows_of_no_ledger(connection)
        ]
    strays = await rows_off_chain(connection, ledger)
    repeats = await repeated_keys(connection, ledger, MAX_FINDINGS)
    return [
        Finding(ledger.name, position, Damage.ROW_EXTRA, f"{name}: no record is at this position")
        for name, position in strays
    ] + [
        Finding(ledger.name, position, Damage.RULE_BROKEN, "an earlier record has the same key")
        for position in repeats
    ]
