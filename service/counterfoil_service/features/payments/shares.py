"""A payment's shares: what each account received, and what refunds and disputes have claimed."""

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
MAX_SHARES = 500
"""The most accounts that all the captures of one payment may credit."""


class InvalidSplit(Refusal):
    """The splits do not add up, repeat an account, or name an account that cannot take part."""

    code = "INVALID_ARGUMENT"


class ExceedsCapture(Refusal):
    """Refunds and disputes would exceed the captured amount. The metadata has `refundable`."""

    code = "FAILED_PRECONDITION"


class Split(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """One account's part of an amount."""

    account: str
    amount: str
    percent: str = ""
    """Only the command for a capture has this. It is worked into the amount that is recorded."""


class ShareRow(Row, frozen=True):
    """What one account received of a settled payment. Each claim or release adds a row."""

    table = "payment_shares"
    key = "name"
    order = ("position", "line")

    line: int
    name: str
    """The row's key, which `share_name` makes from the payment's id and the line."""
    account: str
    captured: Minor
    claimed: Minor
    """The part that refunds and disputes have claimed, whether they are in flight or posted."""

    @property
    def refundable(self) -> int:
        """A dispute over refunded money can claim more than was captured."""
        return max(self.captured - self.claimed, 0)


def share_name(payment_id: str, line: int) -> str:
    return f"{payment_id}/{line}"


def at_full_scale(splits: Sequence[Split], scale: int) -> tuple[Split, ...]:
    """Writes each amount with all the decimal places of its currency, as records store it."""
    return tuple(
        Split(split.account, from_minor(to_minor(split.amount, scale), scale)) for split in splits
    )


def split_movements(book: Book, debits: list[Movement], splits: Sequence[Split]) -> list[Movement]:
    """Returns the debits of the payers, and then a credit for each split."""
    moved, debited, amount = list(debits), debits[0][0], sum(part for _, part in debits)
    for split in splits:
        account = find_account(book, split.account)
        if account.currency != debited.currency:
            raise InvalidSplit(
                f"account {quoted(account.name)} is not in {debited.currency}", field="splits"
            )
        moved.append((account, -to_minor(split.amount, debited.scale)))
    if len({account.id for account, _ in moved}) < len(moved):
        raise InvalidSplit(
            f"splits must not repeat an account or name the payer, {quoted(debited.name)}",
            field="splits",
        )
    if excess := -sum(part for _, part in moved):
        raise InvalidSplit(
            f"the splits add up to {debited.format_amount(amount + excess)}, "
            f"not {debited.format_amount(amount)}",
            field="splits",
        )
    return moved


def split_in_proportion(shares: Sequence[ShareRow], amount: int, scale: int) -> tuple[Split, ...]:
    """Splits an amount between shares, in proportion to what each one captured.

    It brings each share's total claim, including earlier refunds, as near to that proportion as it
    can. This keeps rounding errors from adding up over many small refunds.
    """
    captured = sum(share.captured for share in shares)
    claimed = sum(share.claimed for share in shares) + amount
    # How far each share would be below its proportion, times `captured` to stay in integers.
    behind = [max(share.captured * claimed - share.claimed * captured, 0) for share in shares]
    parts = zip(shares, apportion(amount, behind), strict=True)
    return tuple(Split(share.account, from_minor(part, scale)) for share, part in parts if part)


def apportion(amount: int, weights: Sequence[int]) -> list[int]:
    """Divides an amount by weight into whole parts, using the largest remainder method."""
    total = sum(weights)
    parts = [amount * weight // total for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda line: -(amount * weights[line] % total))
    for line in by_remainder[: amount - sum(parts)]:
        parts[line] += 1
    return parts


def claim_shares(
    book: Book,
    record: Record[Any],
    shares: Sequence[ShareRow],
    debits: list[Movement],
    *,
    even_if_claimed: bool = False,
) -> None:
    """Sets aside, from each account's share, what a refund or dispute would take back."""
    for share, account, amount in _debited_shares(shares, debits):
        left = share.captured if even_if_claimed else share.refundable
        if amount > left:
            raise ExceedsCapture(
                f"account {quoted(account.name)} has {account.format_amount(left)} of "
                f"the payment left to return, not {account.format_amount(amount)}",
                account=account.name,
                refundable=from_minor(left, account.scale),
            )
        book.put(replace(share, position=record.position, claimed=share.claimed + amount))


def release_shares(
    book: Book, record: Record[Any], shares: Sequence[ShareRow], debits: list[Movement]
) -> None:
    """Undoes `claim_shares`, for a refund or dispute that ends without returning the money."""
    for share, _, amount in _debited_shares(shares, debits):
        book.put(replace(share, position=record.position, claimed=share.claimed - amount))


def _debited_shares(
    shares: Sequence[ShareRow], debits: list[Movement]
) -> Iterator[tuple[ShareRow, AccountRow, int]]:
    by_account = {share.account: share for share in shares}
    for account, amount in debits:
        if account.name not in by_account:
            raise InvalidSplit(f"account {quoted(account.name)} received none of the payment")
        yield by_account[account.name], account, amount
