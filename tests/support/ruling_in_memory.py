"""Puts rules in force in a `MemoryLedger`, and reads their decisions."""

from functools import partial

import msgspec

from counterfoil_service.domain.rules.criteria import Criteria
from counterfoil_service.domain.rules.decisions import DecisionRow
from counterfoil_service.domain.rules.judging import Inputs
from counterfoil_service.domain.rules.policies import ChangeRule, DraftRule, RuleAction
from tests.support.memory_ledger import refused

denied = partial(refused, "DENIED_BY_RULE")


def criteria(check, effect="deny", side="debit", **fields):
    return msgspec.convert({"check": check, "effect": effect, "side": side} | fields, Criteria)


def activate(ledger, rule, *kind, **fields):
    draft = ledger.write(DraftRule, rule, criteria(*kind, **fields))
    return ledger.write(ChangeRule, rule, draft.event.version, RuleAction.ACTIVATE)


def last_inputs(ledger):
    """Returns what the rules were given for the newest decision."""
    return msgspec.json.decode(ledger.rows(DecisionRow)[-1].inputs, type=Inputs)


def last_usage(ledger):
    """Returns the totals and counts of the newest decision, in the order of the rules' names."""
    return [usage.used for usage in last_inputs(ledger).usage]
