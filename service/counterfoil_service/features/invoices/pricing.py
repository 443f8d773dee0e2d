"""The amounts of invoice lines. The arithmetic is exact, and each line is rounded separately."""

from fractions import Fraction
from math import floor

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import (
    AMOUNT_BOUND,
    MAX_DIGITS,
    InvalidAmount,
    from_minor,
)

MAX_LINES = 1_000
MAX_TAX_PERCENT = 1_000


class InvoiceLine(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """One line of an invoice. The numbers that the caller gives are in `normal_decimal` form."""

    description: str
    quantity: str
    unit_price: str
    revenue_account: str
    discount_percent: str = "0"
    tax_percent: str = "0"
    tax_account: str = ""
    net: str = ""
    """The amount after the discount and before tax. `priced` fills in this and `tax`."""
    tax: str = ""

    def validate(self) -> None:
        limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        for field in ("quantity", "unit_price", "discount_percent", "tax_percent"):
            if getattr(self, field).startswith("-"):
                raise InvalidAmount(f"{field} must not be negative", field=field)
        for field, maximum in (("discount_percent", 100), ("tax_percent", MAX_TAX_PERCENT)):
            if Fraction(getattr(self, field)) > maximum:
                raise InvalidAmount(f"{field} must be at most {maximum:,}", field=field)
        if self.tax_percent != "0" and not self.tax_account:
            raise InvalidArgument("tax_account is required with tax_percent", field="tax_account")

    def priced(self, scale: int) -> "InvoiceLine":
        """Returns the line with its net amount and tax filled in.

        The tax is calculated on the rounded net amount, so that a reader can check it from the
        printed figures.
        """
        gross = Fraction(self.quantity) * Fraction(self.unit_price) * 10**scale
        net = _round_half_up(gross * (100 - Fraction(self.discount_percent)) / 100)
        tax = _round_half_up(net * Fraction(self.tax_percent) / 100)
        check_digits("a line", net + tax)
        return replace(self, net=from_minor(net, scale), tax=from_minor(tax, scale))


def check_digits(what: str, minor: int) -> None:
    if minor >= AMOUNT_BOUND:
        raise InvalidAmount(f"the total of {what} has more than {MAX_DIGITS} digits", field="lines")


def _round_half_up(value: Fraction) -> int:
    return floor(value + Fraction(1, 2))
