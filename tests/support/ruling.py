"""Puts rules in force, for tests."""

from datetime import UTC, datetime


def criteria(check, effect="deny", side="debit", **fields):
    return {
        "check": f"RULE_CHECK_{check.upper()}",
        "effect": f"RULE_EFFECT_{effect.upper()}",
        "side": f"RULE_SIDE_{side.upper()}",
    } | fields


def activate(api, rule, *kind, **fields):
    draft = api.CreateRule(rule=rule, criteria=criteria(*kind, **fields)).rule
    return api.ActivateRule(rule=rule, version=draft.version).rule


def midday_offset():
    """Where it is about noon, so that no test runs into the next day."""
    return f"{12 - datetime.now(UTC).hour:+03d}:00"
