"""Lists the subcommands, runs one, and turns its outcome into an exit code."""

import io
import os
import re
import shlex
import sys
from itertools import pairwise
from typing import Annotated

from cyclopts import App, Parameter, config

import counterfoil
from counterfoil import errors
from counterfoil.cli import (
    account_files,
    accounts,
    archives,
    audit,
    balances,
    changes,
    checking,
    clock,
    decisions,
    disputes,
    exchange,
    importing,
    integrity,
    invoices,
    ledgers,
    month_ends,
    packets,
    payments,
    periods,
    policies,
    posting,
    private_data,
    proofs,
    reconciliation,
    refunds,
    reports,
    transactions,
    transfers,
    verification,
    watch,
)
from counterfoil.cli.frame import display, exits
from counterfoil.cli.frame.session import Options, Session

# Each of these adds its subcommands in a `register` function. `account_files` and `decisions` add
# to the `accounts` group, so they must come after `accounts`.
_COMMAND_MODULES = (
    accounts,
    account_files,
    archives,
    audit,
    balances,
    changes,
    checking,
    clock,
    decisions,
    disputes,
    exchange,
    importing,
    integrity,
    invoices,
    ledgers,
    month_ends,
    packets,
    payments,
    periods,
    policies,
    posting,
    private_data,
    proofs,
    reconciliation,
    refunds,
    reports,
    transactions,
    transfers,
    verification,
    watch,
)


def run(tokens: list[str]) -> exits.Exit:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    launch = _Launch()
    try:
        _refuse_help_as_a_value(tokens)
        launch.app.meta(tokens)
    except (Exception, KeyboardInterrupt) as error:
        return launch.report(error)
    finally:
        launch.session.close()
    return exits.Exit.DONE


def _refuse_help_as_a_value(tokens: list[str]) -> None:
    """Refuses -h or --help where it may have been meant as the value of a flag.

    Otherwise `post --description "$TEXT"` could print the help, exit with 0 and post nothing.
    """
    for flag, value in pairwise(tokens):
        if value in ("-h", "--help") and re.fullmatch(r"--[\w-]+", flag) and flag != "--json":
            raise exits.Failure(
                f"To use {value} as the value, write {flag}={value}. To see the help, put {value} "
                f"before {flag}."
            )


class _Launch:
    """One run of the command, from parsing its arguments to reporting an error."""

    def __init__(self) -> None:
        self.session = Session(Options())
        self.app = App(
            name="counterfoil",
            help="Keeps books on a Counterfoil server, and checks its evidence.",
            help_epilogue=(
                "Every flag can also be set through an environment variable. For example, the "
                "variable for `--tls-ca` is `COUNTERFOIL_TLS_CA`."
            ),
            version_flags=(),  # This leaves subcommands free to have their own --version flag.
            config=config.Env("COUNTERFOIL_", command=False, show=False),
            default_parameter=Parameter(
                negative=(),
                json_list=False,
                json_dict=False,
                # A variable has one value on each line, because names may contain spaces.
                env_var_split=lambda _, text, **__: text.splitlines(),
            ),
            print_error=False,
            exit_on_error=False,
            suppress_keyboard_interrupt=False,
            result_action="return_value",
        )
        self.app.meta.suppress_keyboard_interrupt = False
        self.app.meta.default(self.dispatch)
        self.app.command(_version, name="--version")
        for module in _COMMAND_MODULES:
            module.register(self.app)

    def dispatch(
        self,
        *tokens: Annotated[str, Parameter(show=False, allow_leading_hyphen=True)],
        options: Options = Options(),  # noqa: B008
    ) -> None:
        self.session = Session(options)
        command, bound, injected = self.app.parse_args(tokens)
        ledger = bound.kwargs.get("ledger")
        flags = {name: self.session.in_zone(value, ledger) for name, value in bound.kwargs.items()}
        command(*bound.args, **flags, **dict.fromkeys(injected, self.session))

    def report(self, error: BaseException) -> exits.Exit:
        code = exits.exit_code(error)
        if code is exits.Exit.OUTPUT_CLOSED:
            # Without this, Python prints an error when it flushes standard output at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        lines = exits.explain(error, self.session.options.server)
        key = self.session.idempotency_key if code in exits.UNCERTAIN else None
        if key:
            lines.append(
                "The write may have happened. It is safe to repeat the command with "
                f"--idempotency-key {shlex.quote(key)}"
            )
        if lines and self.session.options.json:
            self.session.note(display.as_json({"error": _error_fields(error, code, lines, key)}))
        else:
            for number, line in enumerate(lines):
                self.session.note(f"  {line}" if number else f"counterfoil: {line}")
        return code


def _version() -> None:
    """Show the version."""
    print(counterfoil.__version__)


def _error_fields(
    error: BaseException, code: exits.Exit, lines: list[str], key: str | None
) -> dict[str, object]:
    client_error = error if isinstance(error, errors.CounterfoilError) else None
    return {
        "reason": client_error.reason if client_error else code.name,
        "message": "\n".join(lines),
        "metadata": client_error.metadata if client_error else {},
        "idempotency_key": key,
    }
