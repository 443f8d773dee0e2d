"""Puts rules in force through a server's API."""

from datetime import UTC, datetime
from functools import partial

from tests.support.api import refused

denied = partial(refused, "DENIED_BY_RULE")


def criteria(check, effect="deny", side="debit", **fields):
    return {
        "check": f"RULE_CHECK_{check.upper()}",
        "effect": f"RULE_EFFECT_{effect.upper()}",
        "side": f"RULE_SIDE_{side.upper()}",
    } | fields


def activate(api, rule, *kind, **fields):
    draft = api.CreateRule(rule=rule, criteria=criteria(*kind, **fields)).rule
    return api.ActivateRule(rule=rule, version=draft.version).rule


def limit_amount(api, amount, rule="largest", **fields):
    return activate(api, rule, "max_amount", amount=amount, currency="USD", **fields)


def limit_daily_total(api, amount):
    """Limits what Alice may spend in a day."""
    fields = {"accounts": ["alice"], "day_offset": midday_offset()}
    return activate(api, "daily", "max_total", amount=amount, currency="USD", **fields)


def midday_offset():
    """Returns a UTC offset at which it is about noon, so that no test runs into the next day."""
    return f"{12 - datetime.now(UTC).hour:+03d}:00"
