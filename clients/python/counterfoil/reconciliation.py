"""The operations of ReconciliationService. reconciliation.proto explains each field."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import reconciliation_pb2 as pb


class MatchOutcome(StrEnum):
    AMOUNT_DIFFERS = "amount_differs"
    ONLY_ON_STATEMENT = "only_on_statement"
    ONLY_IN_BOOKS = "only_in_books"
    DUPLICATE = "duplicate"
    AMBIGUOUS = "ambiguous"
    MATCHED_BY_REFERENCE = "matched_by_reference"
    MATCHED_BY_AMOUNT = "matched_by_amount"
    MATCHED_EARLIER = "matched_earlier"


@dataclass(frozen=True, slots=True)
class StatementLine:
    date: date
    amount: Decimal
    """The amount is positive for money in, and negative for money out."""
    reference: str = ""
    description: str = ""
    line: int = 0


@dataclass(frozen=True, slots=True)
class BookEntry:
    date: date
    amount: Decimal
    reference: str
    description: str
    transaction_id: str
    index: int


@dataclass(frozen=True, slots=True)
class Item:
    """The outcome for a statement line, a book entry, or a pair of the two."""

    outcome: MatchOutcome
    line: StatementLine | None
    entry: BookEntry | None
    tie: int | None
    """Ambiguous items that compete for the same match share this number."""


@dataclass(frozen=True, slots=True)
class Counts:
    """The number of items with each outcome."""

    matched_by_reference: int
    matched_by_amount: int
    matched_earlier: int
    amount_differs: int
    only_on_statement: int
    only_in_books: int
    duplicate: int
    ambiguous: int


@dataclass(frozen=True, slots=True)
class Summary:
    id: str | None
    """A preview records nothing, so it has no id, position, hash, record time or principal."""
    position: int | None
    hash: str | None
    account: str
    currency: str
    statement: str
    first_date: date
    last_date: date
    window_days: int
    time_zone: str
    read_position: int
    counts: Counts
    record_time: datetime | None
    principal: str | None
    actor: str | None


@dataclass(frozen=True, slots=True)
class Reconciled:
    reconciliation: Summary
    replayed: bool


@dataclass(frozen=True, slots=True)
class Preview:
    reconciliation: Summary
    items: tuple[Item, ...]
    """The differences come first. Items that do not fit in one reply are left out."""


class Reconciliation(Feature[TransportT]):
    @operation
    def reconcile(
        self,
        ledger: str,
        account: str,
        lines: Sequence[StatementLine],
        *,
        idempotency_key: str,
        statement: str | None = None,
        period: str | None = None,
        window_days: int | None = None,
        actor: str | None = None,
    ) -> Call[Reconciled]:
        """Matches a bank's or gateway's statement to an account, and records the result."""
        request = wire.build(
            pb.ReconcileRequest,
            ledger=ledger,
            account=account,
            lines=wire.messages(pb.StatementLine, lines),
            idempotency_key=idempotency_key,
            statement=wire.optional(statement),
            period=wire.optional(period),
            window_days=wire.optional(window_days),
            actor=wire.optional(actor),
        )
        return Call(request, Reconciled, long=True)

    @operation
    def preview(
        self,
        ledger: str,
        account: str,
        lines: Sequence[StatementLine],
        *,
        statement: str | None = None,
        period: str | None = None,
        window_days: int | None = None,
    ) -> Call[Preview]:
        """Returns what `reconcile` would record."""
        request = wire.build(
            pb.ReconcileRequest,
            ledger=ledger,
            account=account,
            lines=wire.messages(pb.StatementLine, lines),
            statement=wire.optional(statement),
            period=wire.optional(period),
            window_days=wire.optional(window_days),
            dry_run=True,
        )
        return Call(request, Preview, long=True)

    @operation
    def get(self, ledger: str, reconciliation_id: str) -> Call[Summary]:
        """Returns the summary of a recorded reconciliation."""
        request = wire.build(
            pb.GetReconciliationRequest, ledger=ledger, reconciliation_id=reconciliation_id
        )
        return Call(request, Summary, "reconciliation")

    @iteration
    def list(
        self, ledger: str, *, account: str | None = None, page_size: int | None = None
    ) -> Pages[Summary]:
        """Yields the summaries of reconciliations in the order they were recorded."""
        request = wire.build(
            pb.ListReconciliationsRequest,
            ledger=ledger,
            account=wire.optional(account),
            page_size=wire.optional(page_size),
        )
        return Pages(request, Summary, "reconciliations")

    @iteration
    def list_items(
        self, ledger: str, reconciliation_id: str, *, page_size: int | None = None
    ) -> Pages[Item]:
        """Yields the outcome for each statement line and book entry, with differences first."""
        request = wire.build(
            pb.ListReconciliationItemsRequest,
            ledger=ledger,
            reconciliation_id=reconciliation_id,
            page_size=wire.optional(page_size),
        )
        return Pages(request, Item, "items")
