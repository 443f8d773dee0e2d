"""The monitor's check that the two clearing accounts of each pair of ledgers agree.

Each ledger can be sound while the pair disagrees, as when only one of them was rolled back. That
opens no incident, because an incident would refuse the very writes that put it right. Instead the
status is DEGRADED for as long as it lasts, and an alert is raised.
"""

from collections import Counter
from time import monotonic
from typing import NamedTuple

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import HoldRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import SERVER_KEY_PREFIX
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.posting import transactions
from counterfoil_service.features.transfers import queries
from counterfoil_service.features.transfers.alerts import ClearingMismatch, RecordMismatch
from counterfoil_service.features.transfers.model import TransferAction, TransferRow, TransferState
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.problems import Problem
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.snapshots import pooled_snapshot
from counterfoil_service.store.postgres.tables import table

REST_FACTOR = 20
"""After a round, the check rests this many times as long as the round took."""
LONGEST_REST_SECONDS = 300
SEARCHED_TRANSFERS = 1_000
"""A mismatch names the transfers that one ledger lacks, among this many of the other's newest."""
NAMED_TRANSFERS = 3


class Side(NamedTuple):
    ledger: Ledger
    account: AccountRow


Pair = list[Side]
"""The two clearing accounts of two ledgers in one currency, or the only one that exists."""


class ClearingCheck:
    """The job. It rests by skipping rounds, so a round that succeeds clears a failure at once."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._next_time = 0.0

    async def round(self) -> None:
        if (started := monotonic()) < self._next_time:
            return
        await _check_clearing_accounts(self._core)
        ended = monotonic()
        self._next_time = ended + min((ended - started) * REST_FACTOR, LONGEST_REST_SECONDS)


async def _check_clearing_accounts(core: Core) -> None:
    async with core.database.background.acquire() as connection:
        pairs = await _pairs(connection)
    mismatches = [
        found for key in pairs if (found := await _confirmed_mismatch(core, key, pairs[key]))
    ]
    problems = [
        Problem(mismatch.message, ledger)
        for mismatch in mismatches
        for ledger in (mismatch.ledger, mismatch.other_ledger)
    ]
    core.problems.report("clearing accounts", problems)
    for mismatch in mismatches:
        await core.audit.write(RecordMismatch(mismatch, idempotency_key=_key(core, mismatch)))


async def _pairs(connection: Connection) -> dict[tuple[str, ...], Pair]:
    """Returns each pair by the names of its ledgers and its currency."""
    pairs: dict[tuple[str, ...], Pair] = {}
    for ledger, account in await queries.clearing_accounts(connection):
        key = (*sorted([ledger.name, account.clears_with]), account.currency)
        pairs.setdefault(key, []).append(Side(ledger, account))
    return pairs


async def _confirmed_mismatch(
    core: Core, key: tuple[str, ...], pair: Pair
) -> ClearingMismatch | None:
    """Returns a difference only if a second, fresh read finds the same one."""
    async with pooled_snapshot(core.database.background) as connection:
        if not (difference := await _difference(connection, pair)):
            return None
    async with pooled_snapshot(core.database.background) as connection:
        # The first transfer may have opened the other account since they were listed.
        pair = (await _pairs(connection)).get(key, [])
        if await _difference(connection, pair) != difference:
            return None
        lost = await _lost_transfers(connection, pair)
    ledger, account = pair[0]
    message = (
        f"the clearing accounts of ledgers {ledger.name} and {account.clears_with} differ by "
        f"{account.format_amount(abs(difference))}"
    )
    if lost:
        message += f"; only one of them has posted {', '.join(lost[:NAMED_TRANSFERS])}"
    amount = from_minor(difference, account.scale)
    return ClearingMismatch(ledger.name, account.clears_with, account.currency, amount, message)


async def _difference(connection: Connection, pair: Pair) -> int:
    """Adds the two balances, as they will be once the sources have settled what was received."""
    total = 0
    for side in pair:
        ledger, account = side
        for entry in (await table(EntryRow).newest(connection, ledger, [account.id])).values():
            total += entry.debits - entry.credits
        for holds in (await table(HoldRow).newest(connection, ledger, [account.id])).values():
            if holds.in_flight > 0 and (other := _other_ledger(pair, side)):
                pending = await queries.newest_transfers(
                    connection, ledger, account, TransferState.PENDING, holds.in_flight
                )
                answers = await queries.states_of(connection, other, [each.id for each in pending])
                received = (
                    each for each in pending if answers.get(each.id) is TransferState.COMPLETED
                )
                total -= sum(each.amount for each in received)
    return total


async def _lost_transfers(connection: Connection, pair: Pair) -> list[str]:
    """Returns the ids of the transfers that only one of the two ledgers has posted."""
    lost: list[TransferRow] = []
    for side in pair:
        rows = await queries.newest_transfers(
            connection, *side, TransferState.COMPLETED, SEARCHED_TRANSFERS
        )
        ids, other = [row.id for row in rows], _other_ledger(pair, side)
        states = await queries.states_of(connection, other, ids) if other else {}
        lost += [row for row in rows if states.get(row.id) in (None, TransferState.FAILED)]
    # A hold that was lost and placed again has a new id, but its settlement cites the transaction
    # that the destination posted under the old one.
    sides = Counter(map(_destination_transaction, lost))
    return [row.id for row in lost if sides[_destination_transaction(row)] == 1]


def _destination_transaction(row: TransferRow) -> str:
    """Returns the id of the transaction that a completed transfer posted in its destination."""
    if row.action is TransferAction.SETTLE:
        return f"{transactions.ID_PREFIX}_{row.cited_position}_{row.cited_hash[:8]}"
    return row.transaction_id


def _other_ledger(pair: Pair, side: Side) -> Ledger | None:
    return next((each.ledger for each in pair if each is not side), None)


def _key(core: Core, mismatch: ClearingMismatch) -> str:
    """All replicas raise one alert for a mismatch, and repeat it once a day while it lasts."""
    about = mismatch.ledger, mismatch.other_ledger, mismatch.currency, mismatch.difference
    return f"{SERVER_KEY_PREFIX}clearing/{core.clock.now():%Y-%m-%d}/{'/'.join(about)}"
