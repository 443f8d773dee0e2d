"""The lines of an ageing report, and how they tie to the receivable accounts."""

from enum import StrEnum
from operator import add

import msgspec

BANDS = ((None, 0), (1, 30), (31, 60), (61, 90), (91, None))
"""The least and the most days past the due date. An invoice without one is in the first."""


class AgeingLineKind(StrEnum):
    CUSTOMER = "customer"
    ACCOUNT = "account"
    TOTAL = "total"


class AgeingLine(msgspec.Struct, frozen=True):
    kind: AgeingLineKind
    currency: str
    scale: int
    account: str
    customer: str
    bands: tuple[int, ...]
    unapplied_payments: int = 0
    """What payments credited to the account and no invoice has taken."""
    balance: int = 0
    """From the account's entries, and not from its invoices."""

    @property
    def owed(self) -> int:
        return sum(self.bands)

    @property
    def other_postings(self) -> int:
        """The net debit that neither an invoice nor a payment into the account explains."""
        return self.balance - self.owed + self.unapplied_payments

    def added_to(self, total: "AgeingLine | None") -> "AgeingLine":
        return AgeingLine(
            AgeingLineKind.TOTAL,
            self.currency,
            self.scale,
            account="",
            customer="",
            bands=tuple(map(add, self.bands, total.bands)) if total else self.bands,
            unapplied_payments=self.unapplied_payments + (total.unapplied_payments if total else 0),
            balance=self.balance + (total.balance if total else 0),
        )
