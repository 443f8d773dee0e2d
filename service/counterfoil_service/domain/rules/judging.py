"""Judging a movement. The result depends only on the rule and the inputs, so it can be repeated."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

import msgspec

from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.rules.criteria import (
    Criteria,
    RuleCheck,
    RuleEffect,
    RuleSide,
    matches,
)
from counterfoil_service.domain.rules.policies import Rule


class MovementKind(StrEnum):
    POSTING = "posting"
    REVERSAL = "reversal"
    PAYMENT = "payment"
    REFUND = "refund"
    SPLIT = "split"
    """The part of a settlement that goes to accounts which the payment's hold did not name."""


class RuleOutcome(StrEnum):
    SKIPPED = "skipped"
    PASSED = "passed"
    FAILED = "failed"


class Leg(msgspec.Struct, frozen=True, gc=False):
    """The total that a movement debits, or credits, to one account."""

    account: str
    side: RuleSide
    amount: str
    currency: str


class Usage(msgspec.Struct, frozen=True, gc=False):
    """An account's total or count in a rule's window, including the movement that is judged."""

    rule: str
    account: str
    used: str
    start_time: datetime


class Inputs(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    kind: MovementKind
    legs: tuple[Leg, ...]
    reference_type: str = ""
    reference_id: str = ""
    metadata_keys: tuple[str, ...] = ()
    """The keys of the movement's metadata whose values are not blank."""
    usage: tuple[Usage, ...] = ()


class Result(msgspec.Struct, frozen=True, gc=False):
    rule: Rule
    outcome: RuleOutcome
    accounts: tuple[str, ...] = ()
    """The accounts that break the rule."""
    message: str = ""
    """How the first of those accounts breaks it. This text is never stored."""

    @property
    def excludes(self) -> tuple[str, ...]:
        return self.accounts if self.rule.criteria.effect is RuleEffect.EXCLUDE else ()


def judge(rule: Rule, inputs: Inputs) -> Result:
    legs = legs_in_scope(rule.criteria, inputs)
    if not legs:
        return Result(rule, RuleOutcome.SKIPPED)
    if faults := dict(_violations(rule, inputs, legs)):
        account, fault = next(iter(faults.items()))
        return Result(rule, RuleOutcome.FAILED, tuple(faults), f"{quoted(account)} {fault}")
    return Result(rule, RuleOutcome.PASSED)


def legs_in_scope(criteria: Criteria, inputs: Inputs) -> list[Leg]:
    """Returns the legs that a rule applies to."""
    if not _applies(criteria, inputs.kind):
        return []
    return [
        leg
        for leg in inputs.legs
        if leg.side is criteria.side and criteria.covers(leg.account, leg.currency)
    ]


def _applies(criteria: Criteria, kind: MovementKind) -> bool:
    if kind is MovementKind.SPLIT:  # The payer's amount was judged when it was held.
        return criteria.side is RuleSide.CREDIT or bool(criteria.counterparties)
    if criteria.check is RuleCheck.REQUIRE:  # Only these two kinds take a reference and metadata.
        return kind in (MovementKind.POSTING, MovementKind.PAYMENT)
    return not (kind is MovementKind.REVERSAL and criteria.except_reversals)


def _violations(rule: Rule, inputs: Inputs, legs: list[Leg]) -> Iterator[tuple[str, str]]:
    criteria = rule.criteria
    match criteria.check:
        case RuleCheck.MAX_AMOUNT:
            amounts = {leg.account: leg.amount for leg in legs}
            yield from _amounts_over_limit(amounts, criteria.amount, f"{criteria.currency} at once")
        case RuleCheck.MAX_TOTAL | RuleCheck.MAX_COUNT:
            used = {each.account: each.used for each in inputs.usage if each.rule == rule.rule}
            unit = criteria.currency if criteria.amount else f"{criteria.side}s"
            period = "a day" if criteria.day_offset else f"{criteria.window_seconds:,} seconds"
            limit = criteria.amount or str(criteria.count)
            yield from _amounts_over_limit(used, limit, f"{unit} in {period}")
        case RuleCheck.ONLY_WITH | RuleCheck.NEVER_WITH:
            if fault := _wrong_counterparty(criteria, inputs):
                yield from ((leg.account, fault) for leg in legs)
        case RuleCheck.REQUIRE:
            if fault := _missing_field(criteria, inputs):
                yield from ((leg.account, fault) for leg in legs)


def _amounts_over_limit(values: dict[str, str], limit: str, unit: str) -> Iterator[tuple[str, str]]:
    for account, value in values.items():
        if Decimal(value) > Decimal(limit):  # Comparing is exact, whatever the precision.
            yield account, f"would reach {value} {unit}; the limit is {limit}"


def _wrong_counterparty(criteria: Criteria, inputs: Inputs) -> str:
    wanted = criteria.check is RuleCheck.ONLY_WITH
    for leg in inputs.legs:
        if (
            leg.side is not criteria.side
            and matches(criteria.counterparties, leg.account) != wanted
        ):
            verb = "pay" if criteria.side is RuleSide.DEBIT else "be paid by"
            return f"may not {verb} {quoted(leg.account)}"
    return ""


def _missing_field(criteria: Criteria, inputs: Inputs) -> str:
    types = criteria.reference_types
    reference_id = unicode_14.strip(inputs.reference_id)
    if types and not (reference_id and matches(types, inputs.reference_type)):
        return f"needs a reference of type {quoted(' or '.join(types))}"
    for key in criteria.metadata_keys:
        if key not in inputs.metadata_keys:
            return f"needs the metadata key {quoted(key)}"
    return ""
