"""The flags that divide an amount among accounts: --source, --destination and --split.

An account's name may itself contain "=", so each value is cut at its last one.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import Failure
from counterfoil.payment_values import Split
from counterfoil.values import Destination, Source

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"

Sources = Annotated[
    list[str],
    Parameter(
        help="An account that pays what it can, such as cash, or at most an amount, such as "
        "promo=5. Repeat the flag for each account, in the order in which they pay.",
        metavar="ACCOUNT[=UP_TO]",
    ),
]
Destinations = Annotated[
    list[str],
    Parameter(
        help="An account that is paid, such as fees=0.30, fees=2.9% or fees=2.9%+0.30. The one "
        "without a share gets the rest. Repeat the flag for each account.",
        metavar="ACCOUNT[=SHARE]",
    ),
]
Splits = Annotated[
    list[str] | None,
    Parameter(
        help="One account's share of the amount. Repeat the flag for each account.",
        metavar="ACCOUNT=AMOUNT",
    ),
]
CaptureSplits = Annotated[
    list[str] | None,
    Parameter(
        help="One account's share of the amount, such as fees=0.30, fees=2.9% or fees=2.9%+0.30. "
        "Repeat the flag for each account.",
        metavar="ACCOUNT=SHARE",
    ),
]


def read_sources(texts: Sequence[str] | None) -> list[Source]:
    sources = []
    for text in texts or ():
        account, up_to = _account_and_value(text, default="all")
        if not account or not re.fullmatch(f"all|{_NUMBER}", up_to):
            raise Failure(
                f"{text!r} is not in the form ACCOUNT, ACCOUNT=all or ACCOUNT=AMOUNT, such as "
                "promo=5."
            )
        sources.append(Source(account, up_to=None if up_to == "all" else up_to))
    return sources


def read_destinations(texts: Sequence[str]) -> list[Destination]:
    destinations = []
    for text in texts:
        account, value = _account_and_value(text, default="rest")
        share = (None, None) if value == "rest" else _percent_and_fixed(value)
        if not account or not share:
            raise Failure(
                f"{text!r} is not in the form ACCOUNT, ACCOUNT=rest or ACCOUNT=SHARE, such as "
                "fees=0.30, fees=2.9% or fees=2.9%+0.30."
            )
        destinations.append(Destination(account, percent=share[0], fixed=share[1]))
    return destinations


def read_splits(texts: Sequence[str] | None) -> list[Split]:
    splits = []
    for text in texts or ():
        account, _, amount = text.rpartition("=")
        if not account or not re.fullmatch(_NUMBER, amount):
            raise Failure(f"{text!r} is not in the form ACCOUNT=AMOUNT, such as fees=2.50.")
        splits.append(Split(account, Decimal(amount)))
    return splits


def read_capture_splits(texts: Sequence[str] | None) -> list[Split]:
    splits = []
    for text in texts or ():
        account, _, value = text.rpartition("=")
        if not account or not (share := _percent_and_fixed(value)):
            raise Failure(
                f"{text!r} is not in the form ACCOUNT=AMOUNT or ACCOUNT=PERCENT%+AMOUNT, such as "
                "fees=2.50, fees=2.9% or fees=2.9%+0.30."
            )
        splits.append(Split(account, Decimal(share[1] or 0), percent=share[0]))
    return splits


def _account_and_value(text: str, default: str) -> tuple[str, str]:
    account, equals, value = text.rpartition("=")
    return (account, value) if equals else (text, default)


def _percent_and_fixed(text: str) -> tuple[str | None, str | None] | None:
    """Reads 0.30, 2.9% or 2.9%+0.30. It returns None for any other text."""
    if re.fullmatch(_NUMBER, text):
        return None, text
    found = re.fullmatch(rf"({_NUMBER})%(?:\+({_NUMBER}))?", text)
    return (found[1], found[2]) if found else None
