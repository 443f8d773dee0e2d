"""The refund policy: how many approvals a refund needs, if any, and when it is due."""

from itertools import pairwise
from typing import Self

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.currencies import CurrencyRow, ensure_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal
from counterfoil_service.domain.chain.money import from_minor, minor_in_field, to_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.settings import Setting
from counterfoil_service.features.payments.model import PaymentRow

MAX_THRESHOLDS = 100
MAX_APPROVALS = 10
DEFAULT_DUE_SECONDS = 24 * 60 * 60


class ApprovalRequired(Refusal):
    """The refund exceeds the policy's automatic limit. Call RequestRefund, and have it approved.

    The metadata's `automatic` says how much of the payment can still be refunded without approval.
    """

    code = "FAILED_PRECONDITION"


class AutomaticLimit(msgspec.Struct, frozen=True, gc=False):
    """Up to this much of each payment in this currency may be refunded without approval."""

    currency: str
    up_to: str


class Threshold(msgspec.Struct, frozen=True, gc=False):
    """A refund in this currency of more than `above` needs this many approvals."""

    currency: str
    above: str
    approvals: int


class ApprovalRule(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """The part of a policy that applies to one refund. It is recorded with the request."""

    approvals: int
    above: str = ""
    policy_position: int = 0


class RefundPolicy(msgspec.Struct, frozen=True):
    thresholds: tuple[Threshold, ...] = ()
    """These are sorted by currency, and then by amount."""
    due_seconds: int = DEFAULT_DUE_SECONDS
    position: int = 0
    automatic: tuple[AutomaticLimit, ...] | msgspec.UnsetType = msgspec.UNSET
    """This is unset rather than empty, so that a policy without it is stored as it always was."""

    def automatic_rule(self, payment: PaymentRow, amount: int) -> ApprovalRule:
        """Returns the rule for a refund that needs no approval, or refuses if this one does."""
        given = {each.currency: each.up_to for each in self.automatic or ()}.get(payment.currency)
        limit = to_minor(given, payment.scale) if given else 0
        left = max(limit - payment.automatic_refunds, 0)
        if amount > left:
            raise ApprovalRequired(
                f"the refund policy lets {payment.format_amount(limit)} of a payment be refunded "
                f"without approval, and {payment.id} has {payment.format_amount(left)} of that "
                "left; call RequestRefund",
                automatic=from_minor(left, payment.scale),
            )
        return ApprovalRule(0, policy_position=self.position)

    def rule_for(self, currency: str, scale: int, amount: int) -> ApprovalRule:
        """Returns the rule of the highest threshold that the amount exceeds, or one approval."""
        for threshold in reversed(self.thresholds):
            if threshold.currency == currency and amount > to_minor(threshold.above, scale):
                return ApprovalRule(threshold.approvals, threshold.above, self.position)
        return ApprovalRule(1, policy_position=self.position)


REFUND_POLICY = Setting("refund_policy", RefundPolicy, default=RefundPolicy())


class RefundPolicySet(Event, frozen=True, tag="refund_policy_set"):
    thresholds: tuple[Threshold, ...]
    due_seconds: int
    reason: str = ""
    automatic: tuple[AutomaticLimit, ...] = ()

    def apply(self, book: Book, record: Record[Self]) -> None:
        for threshold in self.thresholds:
            if not 2 <= threshold.approvals <= MAX_APPROVALS:
                raise InvalidArgument(
                    f"a threshold must ask for 2 to {MAX_APPROVALS} approvals", field="thresholds"
                )
        for lower, higher in pairwise(self.thresholds):
            if lower.currency == higher.currency and not (
                _threshold_amount(book, lower) < _threshold_amount(book, higher)
                and lower.approvals < higher.approvals
            ):
                raise InvalidArgument(
                    f"the {lower.currency} thresholds must have different amounts, and a higher "
                    "one must ask for more approvals",
                    field="thresholds",
                )
        REFUND_POLICY.put(book, record.position, self.policy(record.position))

    def policy(self, position: int) -> RefundPolicy:
        return RefundPolicy(
            self.thresholds, self.due_seconds, position, self.automatic or msgspec.UNSET
        )


class SetRefundPolicy(Command, frozen=True, tag="set_refund_policy"):
    """Replaces the whole policy. Refunds that were already requested keep their rule."""

    thresholds: tuple[Threshold, ...] = ()
    due_seconds: int | None = None
    reason: str = ""
    automatic: tuple[AutomaticLimit, ...] = ()

    def validate(self) -> None:
        if len({limit.currency for limit in self.automatic}) < len(self.automatic):
            raise InvalidArgument("automatic names a currency twice", field="automatic")
        limits.check_reason(self.reason)
        if any(threshold.above.startswith("-") for threshold in self.thresholds):
            raise InvalidArgument("a threshold must not be negative", field="thresholds")

    def decide(self, book: Book, writer: RecordWriter) -> RefundPolicySet:
        thresholds = []
        for threshold in self.thresholds:
            scale = ensure_currency(book, writer, threshold.currency)
            above = from_minor(to_minor(threshold.above, scale), scale)
            thresholds.append(replace(threshold, above=above))
        thresholds.sort(
            key=lambda threshold: (threshold.currency, _threshold_amount(book, threshold))
        )
        due_seconds = self.due_seconds or DEFAULT_DUE_SECONDS
        automatic = []
        for limit in sorted(self.automatic, key=lambda limit: limit.currency):
            scale = ensure_currency(book, writer, limit.currency)
            up_to = from_minor(minor_in_field("automatic", limit.up_to, scale), scale)
            automatic.append(replace(limit, up_to=up_to))
        return RefundPolicySet(tuple(thresholds), due_seconds, self.reason, tuple(automatic))


def _threshold_amount(book: Book, threshold: Threshold) -> int:
    currency = book.get(CurrencyRow, threshold.currency)
    if currency is None:
        raise BrokenRecord(
            f"{threshold.currency} has a threshold, but the ledger has no such currency"
        )
    return to_minor(threshold.above, currency.scale)
