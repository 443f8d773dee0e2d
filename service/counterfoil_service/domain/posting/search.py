"""Decides whether a transaction is one that a caller is looking for.

Indexes only say which records are worth reading. This is what decides, from the record itself.
"""

import unicodedata
from collections.abc import Mapping
from datetime import datetime
from decimal import Context, Decimal

import msgspec

from counterfoil.proof.records import Entry
from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.transactions import Transaction

_add = Context(prec=100).add
"""Adds amounts exactly. Python's default precision is less than an amount's."""


class Search(msgspec.Struct, frozen=True, kw_only=True):
    """The filters that a transaction must match. An empty field matches every transaction."""

    account: AccountRow | None = None
    reference_type: str = ""
    reference_id: str = ""
    start_time: datetime | None = None
    end_time: datetime | None = None
    currency: str = ""
    min_amount: Decimal | None = None
    max_amount: Decimal | None = None
    words: tuple[str, ...] = ()
    """These come from `words_of`."""
    metadata: dict[str, str] = {}

    def __post_init__(self) -> None:
        if self.min_amount and self.max_amount is not None and self.min_amount > self.max_amount:
            raise InvalidArgument("min_amount is above max_amount", field="min_amount")

    def matches(self, record: Record[Transaction], annotations: Mapping[str, str]) -> bool:
        event = record.event
        time, own = event.effective_time or record.time, event.metadata or {}
        return (
            self.reference_type in ("", event.reference_type)
            and self.reference_id in ("", event.reference_id)
            and (self.start_time is None or time >= self.start_time)
            and (self.end_time is None or time < self.end_time)
            and self._has_words(event)
            and all(
                value in (own.get(key), annotations.get(key))
                for key, value in self.metadata.items()
            )
            and self._has_amount(event.entries)
        )

    def _has_words(self, event: Transaction) -> bool:
        if not self.words:
            return True
        text = _fold(" ".join([event.description, *(entry.description for entry in event.entries)]))
        return all(word in text for word in self.words)

    def _has_amount(self, entries: tuple[Entry, ...]) -> bool:
        """Compares the totals of the debits and of the credits, in each currency.

        Those two differ only if the entries of one account are picked out.
        """
        account = self.account.name if self.account else ""
        picked = [
            entry
            for entry in entries
            if account in ("", entry.account) and self.currency in ("", entry.currency)
        ]
        if self.min_amount is None and self.max_amount is None:
            return bool(picked)
        totals: dict[tuple[str, bool], Decimal] = {}
        for entry in picked:
            side = entry.currency, bool(entry.debit)
            totals[side] = _add(totals.get(side, 0), Decimal(entry.debit or entry.credit))
        return any(
            (self.min_amount is None or total >= self.min_amount)
            and (self.max_amount is None or total <= self.max_amount)
            for total in totals.values()
        )


def words_of(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_fold(text).split()))


def _fold(text: str) -> str:
    """Removes the differences of case, and of how an accented letter was typed."""
    if text.isascii():
        return text.lower()
    folded = unicodedata.normalize("NFD", text).casefold()
    return unicodedata.normalize("NFC", folded.replace("i\u0307", "i"))  # Turkish İ keeps its dot.
