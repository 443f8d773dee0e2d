"""The lines of an ageing report, and how they reconcile with the receivables' balances."""

from enum import StrEnum
from operator import add

import msgspec

BANDS = ((None, 0), (1, 30), (31, 60), (61, 90), (91, None))
"""The range of days past the due date for each band. None means that there is no bound.

An invoice without a due date is in the first band.
"""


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
    """The amount owed in each of `BANDS`."""
    unapplied_payments: int = 0
    """What payments credited to the account that is not applied to any invoice."""
    balance: int = 0
    """The account's balance, which is summed from its entries and not from its invoices."""

    @property
    def owed(self) -> int:
        return sum(self.bands)

    @property
    def other_postings(self) -> int:
        """The net debit that neither an invoice nor a payment into the account explains."""
        return self.balance - self.owed + self.unapplied_payments

    def added_to(self, total: "AgeingLine | None") -> "AgeingLine":
        """Returns a currency's total with this line added. `total` is None for the first line."""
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
