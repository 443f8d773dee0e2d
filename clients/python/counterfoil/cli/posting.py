"""`counterfoil post`, `allocate`, `reverse` and `correct`."""

from dataclasses import dataclass
from decimal import Decimal
from re import fullmatch
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    EffectiveTime,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    OverrideMinBalance,
    Reason,
    Session,
    Time,
    pairs,
)
from counterfoil.cli.parts import Destinations, Sources, read_destinations, read_sources
from counterfoil.cli.private_files import PrivateDataFile, read_private_data
from counterfoil.values import Entry

_NOTHING_WRITTEN = "This was only validated. Nothing was written."

_EntryFlags = Annotated[list[str], Parameter(metavar="ACCOUNT=AMOUNT")]
_ValidateOnly = Annotated[
    bool, Parameter(help="Answer or fail as the posting would, and write nothing.")
]
_ReturnBalances = Annotated[
    bool, Parameter(help="Also show the balance of each account, just after the transaction.")
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Labels:
    """The flags that say what a transaction is about."""

    description: str | None = None
    """What the transaction is for."""
    reference_type: str | None = None
    """The kind of thing in your own system that the transaction belongs to, such as order."""
    reference_id: str | None = None
    """The id of that thing, such as 1042."""
    metadata: Metadata = None
    private_data_file: PrivateDataFile = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Draft:
    """The flags that give the entries of a new transaction."""

    debit: _EntryFlags
    """A debit entry, such as rent=1200.00. Repeat the flag for each entry."""
    credit: _EntryFlags
    """A credit entry, written in the same way. Debits and credits must balance in each currency."""

    def entries(self) -> list[Entry]:
        return [
            *(Entry(account, debit=amount) for account, amount in map(_parse_entry, self.debit)),
            *(Entry(account, credit=amount) for account, amount in map(_parse_entry, self.credit)),
        ]


NO_LABELS = Labels()


def register(app: App) -> None:
    for command in (post, allocate, reverse, correct):
        app.command(command)


def post(
    *,
    ledger: LedgerName,
    draft: Draft,
    labels: Labels = NO_LABELS,
    effective_time: EffectiveTime = None,
    expected_version: Annotated[list[str] | None, Parameter(metavar="ACCOUNT=VERSION")] = None,
    expected_available: Annotated[list[str] | None, Parameter(metavar="ACCOUNT=AMOUNT")] = None,
    override_min_balance: OverrideMinBalance = False,
    reason: Reason | None = None,
    validate_only: _ValidateOnly = False,
    return_balances: _ReturnBalances = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post a transaction.

    Parameters
    ----------
    expected_version
        Post only if the account still has this version, as `balance` shows it.
    expected_available
        Post only if the account still has this amount available. Unlike a version, this notices
        a new hold.
    """
    posted = session.client.post(
        ledger,
        draft.entries(),
        idempotency_key=idempotency_key if validate_only else session.key(idempotency_key),
        description=labels.description,
        effective_time=effective_time,
        reference_type=labels.reference_type,
        reference_id=labels.reference_id,
        metadata=pairs(labels.metadata),
        private_data=read_private_data(labels.private_data_file),
        actor=actor,
        expected_versions=dict(map(_parse_version, expected_version or ())),
        expected_available=dict(map(_parse_available, expected_available or ())),
        override_min_balance=override_min_balance,
        reason=reason,
        validate_only=validate_only,
        return_balances=return_balances,
    )
    session.show(posted)
    if validate_only:
        session.say(_NOTHING_WRITTEN)


def allocate(
    amount: str,
    /,
    *,
    ledger: LedgerName,
    source: Sources,
    destination: Destinations,
    labels: Labels = NO_LABELS,
    effective_time: EffectiveTime = None,
    override_min_balance: OverrideMinBalance = False,
    reason: Reason | None = None,
    validate_only: _ValidateOnly = False,
    return_balances: _ReturnBalances = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post a transaction whose amounts the ledger computes.

    It debits the sources in order, and divides the total among the destinations.

    Parameters
    ----------
    amount
        The total to move, or the word `all` for all that the sources have available.
    """
    if not amount:  # The server would take an empty amount to mean all.
        raise Failure("Give an amount, or the word all.")
    allocation = session.client.post_allocation(
        ledger,
        read_sources(source),
        read_destinations(destination),
        amount=None if amount == "all" else amount,
        idempotency_key=idempotency_key if validate_only else session.key(idempotency_key),
        description=labels.description,
        effective_time=effective_time,
        reference_type=labels.reference_type,
        reference_id=labels.reference_id,
        metadata=pairs(labels.metadata),
        private_data=read_private_data(labels.private_data_file),
        actor=actor,
        override_min_balance=override_min_balance,
        reason=reason,
        validate_only=validate_only,
        return_balances=return_balances,
    )
    session.show(allocation)
    if validate_only:
        session.say(_NOTHING_WRITTEN)


def reverse(
    transaction_id: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    effective_time: Time | None = None,
    override_min_balance: OverrideMinBalance = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post the exact opposite of a transaction.

    Parameters
    ----------
    effective_time
        When it counts in the books. The default is now, or the original's time if that is later.
    """
    reversal = session.client.reverse(
        ledger,
        transaction_id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        effective_time=effective_time,
        override_min_balance=override_min_balance,
    )
    session.show(reversal)


def correct(
    transaction_id: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    draft: Draft,
    labels: Labels = NO_LABELS,
    effective_time: EffectiveTime = None,
    override_min_balance: OverrideMinBalance = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Reverse a transaction and post its replacement, in one step."""
    correction = session.client.correct(
        ledger,
        transaction_id,
        draft.entries(),
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        effective_time=effective_time,
        override_min_balance=override_min_balance,
        description=labels.description,
        reference_type=labels.reference_type,
        reference_id=labels.reference_id,
        metadata=pairs(labels.metadata),
        private_data=read_private_data(labels.private_data_file),
    )
    session.show(correction)


def _parse_entry(text: str) -> tuple[str, Decimal]:
    # Decimal on its own would also accept 1e3, 1_000 and non-ASCII digits.
    if not (found := fullmatch(r"(.+)=([0-9]+(?:\.[0-9]+)?)", text)):
        raise Failure(f"{text!r} is not in the form ACCOUNT=AMOUNT, such as cash=1250.50.")
    return found[1], Decimal(found[2])


def _parse_available(text: str) -> tuple[str, Decimal]:
    if not (found := fullmatch(r"(.+)=(-?[0-9]+(?:\.[0-9]+)?)", text)):
        raise Failure(f"{text!r} is not in the form ACCOUNT=AMOUNT, such as wallet=-12.50.")
    return found[1], Decimal(found[2])


def _parse_version(text: str) -> tuple[str, int]:
    if not (found := fullmatch(r"(.+)=([0-9]{1,18})", text)):
        raise Failure(f"{text!r} is not in the form ACCOUNT=VERSION, such as cash=7.")
    return found[1], int(found[2])
