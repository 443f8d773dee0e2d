"""The parameter types that subcommands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Annotated, Any

from cyclopts import Parameter, Token

from counterfoil.cli.frame.exits import Failure
from counterfoil.proof.days import end_of, start_of


@dataclass(frozen=True)
class BareDate:
    """A date that was given for a time. `Session.in_zone` turns it into an instant."""

    day: date
    at_end: bool
    """Whether it stands for the day's last microsecond, and not for its first."""

    def instant(self, zone: tzinfo) -> datetime:
        try:
            if self.at_end:
                return end_of(self.day, zone) - timedelta.resolution
            return start_of(self.day, zone)
        except OverflowError:
            raise Failure(f"The date {self.day} is out of range.") from None


def read_time(text: str) -> datetime:
    """Parses ISO 8601. A time without a zone stays naive until `Session.in_zone` adds one."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise ValueError("Write a time as 2025-03-31 or 2025-03-31T14:30:00+02:00.") from None


def _read_date_or_time(text: str, *, at_end: bool) -> BareDate | datetime:
    try:
        return BareDate(date.fromisoformat(text), at_end)
    except ValueError:
        return read_time(text)


def _parse_time(_: Any, tokens: Sequence[Token]) -> BareDate | datetime:
    return _read_date_or_time(tokens[0].value, at_end=False)


def _parse_as_of(_: Any, tokens: Sequence[Token]) -> BareDate | datetime:
    return _read_date_or_time(tokens[0].value, at_end=True)


def _parse_day(_: Any, tokens: Sequence[Token]) -> date:
    try:
        return date.fromisoformat(tokens[0].value)
    except ValueError:
        raise ValueError("Write a date as 2025-03-31.") from None


def pairs(texts: Sequence[str] | None) -> dict[str, str]:
    """Turns the values of a repeated KEY=VALUE flag into a dict."""
    result: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise Failure(f"{text!r} is not in the form KEY=VALUE.")
        if key in result:
            raise Failure(f"The key {key!r} is given twice.")
        result[key] = value
    return result


IdempotencyKey = Annotated[
    str | None,
    Parameter(
        help="Makes a retry safe: the same key never writes twice. The default is a random key."
    ),
]
Actor = Annotated[
    str | None, Parameter(help="The person on whose behalf you act. The name is recorded.")
]
Reason = Annotated[str, Parameter(help="Why you are doing this. The reason is recorded.")]
OverrideMinBalance = Annotated[
    bool,
    Parameter(
        help="Go ahead even if an account falls below its minimum balance. This needs --reason, "
        "and is recorded."
    ),
]
LedgerName = Annotated[str, Parameter(help="The ledger's name.")]
# A date without a time means the start of that day.
Time = Annotated[datetime, Parameter(converter=_parse_time, metavar="TIME")]
EffectiveTime = Annotated[
    Time | None, Parameter(help="When it counts in the books. The default is now.")
]
# This is an inclusive bound, so a date without a time means the last microsecond of that day.
AsOf = Annotated[datetime, Parameter(converter=_parse_as_of, metavar="TIME")]
Day = Annotated[date, Parameter(converter=_parse_day, metavar="DATE")]
Metadata = Annotated[
    list[str] | None,
    Parameter(help="Your own data to store. Repeat the flag for each key.", metavar="KEY=VALUE"),
]
