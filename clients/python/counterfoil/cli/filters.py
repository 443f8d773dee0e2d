"""The flags of a search: metadata, and amounts as people type them."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, NamedTuple

from cyclopts import Group, Parameter

from counterfoil.cli.frame import Failure
from counterfoil.tables.numbers import Money, from_minor, readings

_ABOUT_PERCENT = 10

MetadataFilter = Annotated[
    list[str] | None,
    Parameter(
        help="Only those whose metadata has exactly this value. Repeat the flag for each key.",
        metavar="KEY=VALUE",
    ),
]
_TypedAmount = Annotated[str | None, Parameter(metavar="AMOUNT")]


class AmountRange(NamedTuple):
    """Both bounds are inclusive. None leaves a bound, or the currency, open."""

    lowest: Decimal | None
    highest: Decimal | None
    currency: str | None


@Parameter(name="*", group=Group("Amounts, such as 40, 40,50, €40 or '1,250.50 USD'", sort_key=5))
@dataclass(frozen=True, kw_only=True)
class AmountFilter:
    amount: _TypedAmount = None
    """Only transactions of exactly this amount."""
    about: _TypedAmount = None
    """Only transactions within about 10% of this amount."""
    min_amount: _TypedAmount = None
    """Only transactions of at least this amount."""
    max_amount: _TypedAmount = None
    """Only transactions of at most this amount."""
    currency: str | None = None
    """Only transactions with an entry in this currency."""

    def range(self) -> AmountRange:
        texts = (self.amount, self.about, self.min_amount, self.max_amount)
        amounts = [None if text is None else _read_amount(text) for text in texts]
        exact, about, lowest, highest = (each.value if each else None for each in amounts)
        either_bound = highest if lowest is None else lowest
        if sum(each is not None for each in (exact, about, either_bound)) > 1:
            raise Failure("Give only one of --amount, --about, and --min-amount with --max-amount.")
        if exact is not None:
            lowest = highest = exact
        if about is not None:
            lowest, highest = _around(about)
        if lowest is not None and highest is not None and lowest > highest:
            raise Failure(f"--min-amount is {lowest:f}, which is above --max-amount, {highest:f}.")
        return AmountRange(lowest, highest, self._currency([each for each in amounts if each]))

    def _currency(self, amounts: list[Money]) -> str | None:
        """Returns the currency that the flags agree on. A symbol such as $ does not name one."""
        units = [*([Money(Decimal(0), self.currency.upper())] if self.currency else []), *amounts]
        named = {each.unit: set(each.currencies()) for each in units if each.unit}
        if not named:
            return None
        common = set.intersection(*named.values())
        if not common:
            raise Failure(f"The flags name different currencies: {' and '.join(named)}.")
        return common.pop() if len(common) == 1 else None


ANY_AMOUNT = AmountFilter()


def _read_amount(text: str) -> Money:
    """A plain decimal means what it does in every command. Any other form must be unambiguous."""
    if re.fullmatch(r"[0-9]{1,38}(\.[0-9]{1,38})?", text := text.strip()):
        return Money(Decimal(text))
    found = set((readings(text) or readings(text.upper())).values())
    if not found:
        raise Failure(f"{text!r} is not an amount. Write it as 40, 40.50 or '40 EUR'.")
    if len(found) > 1:
        choices = " or ".join(f"{each.value:f}" for each in sorted(found))
        raise Failure(f"{text!r} can be read in two ways. Write it as {choices}, with no symbol.")
    (amount,) = found
    if amount.value.is_signed() or amount.side:
        raise Failure(f"Write {text!r} without a sign. A search finds debits and credits alike.")
    return amount


def _around(amount: Decimal) -> tuple[Decimal, Decimal]:
    """The margin is rounded up to the amount's own decimals, so that the currency can hold it."""
    whole, _, decimals = f"{amount:f}".partition(".")
    minor = int(whole + decimals)
    margin = -(-minor * _ABOUT_PERCENT // 100)
    return from_minor(minor - margin, len(decimals)), from_minor(minor + margin, len(decimals))
