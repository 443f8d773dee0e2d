"""Who received what of a payment, and how much of it refunds and disputes have claimed."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountRow, Movement, find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, from_minor, to_minor
from counterfoil_service.domain.chain.records import Record, Row

MAX_SPLITS = 100


class InvalidSplit(Refusal):
    """The splits do not add up, repeat an account, or name one that can have no part."""

    code = "INVALID_ARGUMENT"


class ExceedsCapture(Refusal):
    """Refunds and disputes would pass what was captured. The metadata has what is `refundable`."""

    code = "FAILED_PRECONDITION"


class Split(msgspec.Struct, frozen=True, gc=False):
    """One account's part of an amount."""

    account: str
    amount: str


class ShareRow(Row, frozen=True):
    table = "payment_shares"
    key = "name"
    order = ("position", "line")

    line: int
    name: str
    """The payment's id and the line."""
    account: str
    captured: Minor
    claimed: Minor
    """By refunds and disputes, whether in flight or posted."""

    @property
    def refundable(self) -> int:
        return self.captured - self.claimed


def share_name(payment_id: str, line: int) -> str:
    return f"{payment_id}/{line}"


def spelled(splits: Sequence[Split], scale: int) -> tuple[Split, ...]:
    """Splits at the full scale of their currency, as a record holds them."""
    return tuple(
        Split(split.account, from_minor(to_minor(split.amount, scale), scale)) for split in splits
    )


def split_movements(
    book: Book, whole: AccountRow, amount: int, splits: Sequence[Split]
) -> list[Movement]:
    """A debit of the whole amount to one account, and a credit to each of the others."""
    moved = [(whole, amount)]
    for split in splits:
        account = find_account(book, split.account)
        if account.currency != whole.currency:
            raise InvalidSplit(f"account {quoted(account.name)} is not in {whole.currency}")
        moved.append((account, -to_minor(split.amount, whole.scale)))
    if len({account.id for account, _ in moved}) < len(moved):
        raise InvalidSplit(f"splits must not repeat an account, nor name {quoted(whole.name)}")
    if excess := -sum(part for _, part in moved):
        raise InvalidSplit(
            f"the splits add up to {whole.format_amount(amount + excess)}, "
            f"not {whole.format_amount(amount)}"
        )
    return moved


def in_proportion(shares: Sequence[ShareRow], amount: int, scale: int) -> tuple[Split, ...]:
    """Splits an amount so that all that is claimed comes nearest to the captured proportions.

    Aiming at the total, not at this part, keeps rounding from piling up over many small refunds.
    """
    captured = sum(share.captured for share in shares)
    claimed = sum(share.claimed for share in shares) + amount
    behind = [max(share.captured * claimed - share.claimed * captured, 0) for share in shares]
    parts = zip(shares, apportion(amount, behind), strict=True)
    return tuple(Split(share.account, from_minor(part, scale)) for share, part in parts if part)


def apportion(amount: int, weights: Sequence[int]) -> list[int]:
    """Whole parts that add up to the amount. Spare units go to the largest remainders."""
    total = sum(weights)
    parts = [amount * weight // total for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda line: -(amount * weights[line] % total))
    for line in by_remainder[: amount - sum(parts)]:
        parts[line] += 1
    return parts


def claim_shares(
    book: Book, record: Record[Any], shares: Sequence[ShareRow], moved: list[Movement]
) -> None:
    """Sets aside, from each account's share, what a refund or dispute would take back."""
    for share, account, amount in _debited_shares(shares, moved):
        if amount > share.refundable:
            raise ExceedsCapture(
                f"account {quoted(account.name)} has {account.format_amount(share.refundable)} of "
                f"the payment left to return, not {account.format_amount(amount)}",
                account=account.name,
                refundable=from_minor(share.refundable, account.scale),
            )
        book.put(replace(share, position=record.position, claimed=share.claimed + amount))


def release_shares(
    book: Book, record: Record[Any], shares: Sequence[ShareRow], moved: list[Movement]
) -> None:
    """Undoes `claim_shares`, for a refund or dispute that ends without returning the money."""
    for share, _, amount in _debited_shares(shares, moved):
        book.put(replace(share, position=record.position, claimed=share.claimed - amount))


def _debited_shares(
    shares: Sequence[ShareRow], moved: list[Movement]
) -> Iterator[tuple[ShareRow, AccountRow, int]]:
    by_account = {share.account: share for share in shares}
    for account, amount in moved:
        if amount < 0:
            continue
        if account.name not in by_account:
            raise InvalidSplit(f"account {quoted(account.name)} received none of the payment")
        yield by_account[account.name], account, amount
