"""The code that all subcommands share. `counterfoil.cli` explains how to add a subcommand."""

from collections.abc import Callable

from cyclopts import App

from counterfoil.cli.frame.display import printable
from counterfoil.cli.frame.exits import Exit, Failure
from counterfoil.cli.frame.parameters import (
    Actor,
    AsOf,
    Day,
    EffectiveTime,
    IdempotencyKey,
    LedgerName,
    Metadata,
    OverrideMinBalance,
    Reason,
    Time,
    pairs,
)
from counterfoil.cli.frame.session import Session

__all__ = [
    "Actor",
    "App",
    "AsOf",
    "Day",
    "EffectiveTime",
    "Exit",
    "Failure",
    "IdempotencyKey",
    "LedgerName",
    "Metadata",
    "OverrideMinBalance",
    "Reason",
    "Session",
    "Time",
    "group",
    "pairs",
    "printable",
]


def group(app: App, name: str, summary: str, *commands: Callable[..., None]) -> App:
    """Adds each function as `counterfoil NAME FUNCTION`. `list_` becomes `list`, and so on."""
    if name not in app:
        app.command(App(name=name, help=summary))
    for command in commands:
        app[name].command(command)
    return app[name]
