"""What a rule requires of a movement. The meaning of each field is part of the stored format."""

import re
from datetime import datetime, timedelta
from enum import StrEnum
from hashlib import sha256

import msgspec

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.domain.chain.records import canonical_json

CRITERIA_BYTES = 8 * 2**10
LONGEST_WINDOW = timedelta(days=366)

_OFFSET = re.compile(r"[+-](0[0-9]|1[0-4]):[0-5][0-9]")


class RuleCheck(StrEnum):
    MAX_AMOUNT = "max_amount"
    MAX_TOTAL = "max_total"
    MAX_COUNT = "max_count"
    ONLY_WITH = "only_with"
    NEVER_WITH = "never_with"
    REQUIRE = "require"


class RuleSide(StrEnum):
    DEBIT = "debit"
    CREDIT = "credit"


class RuleEffect(StrEnum):
    DENY = "deny"
    EXCLUDE = "exclude"


_WINDOW = ("day_offset", "window_seconds")

REQUIRED_FIELDS: dict[RuleCheck, tuple[tuple[str, ...], ...]] = {
    RuleCheck.MAX_AMOUNT: (("amount",), ("currency",)),
    RuleCheck.MAX_TOTAL: (("amount",), ("currency",), _WINDOW),
    RuleCheck.MAX_COUNT: (("count",), _WINDOW),
    RuleCheck.ONLY_WITH: (("counterparties",),),
    RuleCheck.NEVER_WITH: (("counterparties",),),
    RuleCheck.REQUIRE: (("reference_types", "metadata_keys"),),
}
"""The fields that each check needs: at least one from each of its groups."""

_PARAMETERS = {name for groups in REQUIRED_FIELDS.values() for group in groups for name in group}


class Criteria(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    check: RuleCheck
    effect: RuleEffect
    side: RuleSide
    accounts: tuple[str, ...] = ()
    except_accounts: tuple[str, ...] = ()
    currency: str = ""
    except_reversals: bool = False
    amount: str = ""
    count: int = 0
    day_offset: str = ""
    """The day's offset from UTC, such as `+05:30`. A zone's name could change its meaning later."""
    window_seconds: int = 0
    counterparties: tuple[str, ...] = ()
    reference_types: tuple[str, ...] = ()
    metadata_keys: tuple[str, ...] = ()

    @property
    def has_window(self) -> bool:
        return bool(self.day_offset or self.window_seconds)

    def hash(self) -> str:
        return sha256(canonical_json(self)).hexdigest()

    def covers(self, account: str, currency: str) -> bool:
        return (
            self.currency in ("", currency)
            and (not self.accounts or matches(self.accounts, account))
            and not matches(self.except_accounts, account)
        )

    def window_start(self, time: datetime) -> datetime:
        """Returns the earliest time at which a record still counts towards the limit at `time`."""
        if self.window_seconds:
            return time - timedelta(seconds=self.window_seconds, microseconds=-1)
        offset = timedelta(hours=int(self.day_offset[1:3]), minutes=int(self.day_offset[4:]))
        offset = -offset if self.day_offset[0] == "-" else offset
        return (time + offset).replace(hour=0, minute=0, second=0, microsecond=0) - offset

    def validate(self) -> None:
        limits.check_size("criteria", len(canonical_json(self)), CRITERIA_BYTES, "bytes")
        self._check_parameters()
        self._check_window()
        if self.count < 0:
            raise InvalidArgument("count must be more than zero", field="count")
        if self.effect is RuleEffect.EXCLUDE and not self.accounts:
            raise InvalidArgument(
                "an exclusion trigger needs accounts, or it could exclude the ledger's own",
                field="accounts",
            )
        for field in ("accounts", "except_accounts", "counterparties", "reference_types"):
            for pattern in getattr(self, field):
                if "*" in pattern[:-1]:
                    raise InvalidArgument(
                        f'{field} may have a "*" only at the end: {quoted(pattern)}', field=field
                    )

    def _check_parameters(self) -> None:
        groups = REQUIRED_FIELDS[self.check]
        for group in groups:
            if not any(getattr(self, name) for name in group):
                raise InvalidArgument(f"{self.check} needs {' or '.join(group)}", field=group[0])
        for name in sorted(_PARAMETERS.difference(["currency"], *groups)):
            if getattr(self, name):
                raise InvalidArgument(f"{self.check} takes no {name}", field=name)

    def _check_window(self) -> None:
        if self.day_offset and self.window_seconds:
            raise InvalidArgument("give day_offset or window_seconds, not both", field="day_offset")
        if self.day_offset and not _OFFSET.fullmatch(self.day_offset):
            raise InvalidArgument(
                f'day_offset must be like "+00:00" or "-05:00", not {quoted(self.day_offset)}',
                field="day_offset",
            )
        if not 0 <= self.window_seconds <= LONGEST_WINDOW.total_seconds():
            raise InvalidArgument(
                f"window_seconds must be from 1 second to {LONGEST_WINDOW.days} days",
                field="window_seconds",
            )


def matches(patterns: tuple[str, ...], name: str) -> bool:
    """Says whether any pattern matches. A pattern is a name, or a prefix followed by `*`."""
    for pattern in patterns:
        if name.startswith(pattern[:-1]) if pattern[-1] == "*" else name == pattern:
            return True
    return False
