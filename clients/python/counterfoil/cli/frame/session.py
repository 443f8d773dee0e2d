"""One run of the command: its global options, its client and its output."""

import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

from cyclopts import Group, Parameter, validators

from counterfoil.cli.frame import display
from counterfoil.cli.frame.parameters import BareDate
from counterfoil.proof.days import load_zone
from counterfoil.settings import DEFAULT_SERVER, Tls

if TYPE_CHECKING:
    from counterfoil.client import Client

T = TypeVar("T")

# How many rows are read before the widths of a table's columns are chosen.
_LOOK_AHEAD_ROWS = 1000
_MAX_TIMEOUT_SECONDS = 365 * 86_400


@Parameter(name="*", group=Group("Global options", sort_key=9))
@dataclass(frozen=True, kw_only=True)
class Options:
    server: Annotated[str, Parameter(metavar="HOST:PORT")] = DEFAULT_SERVER
    """The server to call."""
    token: str | None = field(default=None, repr=False)
    """A bearer token. Prefer COUNTERFOIL_TOKEN, since other users can see a command's flags."""
    json: bool = False
    """Print JSON for scripts: one line for a value, or for each item of a list."""
    timeout: Annotated[
        float | None,
        Parameter(metavar="SECONDS", validator=validators.Number(gt=0, lte=_MAX_TIMEOUT_SECONDS)),
    ] = None
    """The time limit for each call. The default is 30, or no limit for streams and long checks."""
    tls: bool = False
    """Connect with TLS. Any of the other TLS flags also turns it on."""
    tls_ca: Path | None = None
    """The certificate authority that signed the server's certificate, if it is a private one."""
    tls_client_cert: Path | None = None
    """This client's certificate, for mutual TLS."""
    tls_client_key: Path | None = None
    """The private key for this client's certificate."""
    allow_plaintext_token: bool = False
    """Allow the token to leave this machine without TLS, as in a service mesh that encrypts."""


@Parameter(parse=False)
class Session:
    """A subcommand's client and output. To get one, declare a keyword parameter of this type."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.idempotency_key: str | None = None

    def in_zone(self, value: T, ledger: str | None) -> T:
        """Puts a naive time or a `BareDate` in the ledger's zone, or in UTC if no ledger is named.

        The machine's own time zone is never used. Any other value is returned unchanged.
        """
        if isinstance(value, BareDate):
            return cast(T, value.instant(self._zone(ledger)))
        if isinstance(value, datetime) and not value.tzinfo:
            return cast(T, value.replace(tzinfo=self._zone(ledger)))
        return value

    def _zone(self, ledger: str | None) -> tzinfo:
        if not ledger or ledger == "_audit":
            return UTC
        return load_zone(self.client.reports.get_periods(ledger).time_zone)

    @cached_property
    def client(self) -> "Client":
        # Importing the gRPC stubs is slow, and offline commands do not need them.
        from counterfoil.client import Client

        options = self.options
        files = (options.tls_ca, options.tls_client_cert, options.tls_client_key)
        client = Client(
            options.server,
            token=options.token,
            tls=Tls(*files) if options.tls or any(files) else None,
            allow_plaintext_token=options.allow_plaintext_token,
            attempts=6,  # This gives up after about two seconds, since a person is waiting.
        )
        return client.with_timeout(options.timeout) if options.timeout else client

    def key(self, given: str | None) -> str:
        """Returns the given idempotency key, or a random one.

        The key is remembered, so that it can be printed if the write's outcome is unknown.
        """
        self.idempotency_key = str(uuid.uuid4()) if given is None else given
        return self.idempotency_key

    def close(self) -> None:
        if "client" in vars(self):
            self.client.close()

    def show(self, value: Any, *columns: str) -> None:
        """Prints a value, or each item of a list or iterator.

        `columns`, such as "name", "balance.posted" and "id=transaction_id", choose the columns of a
        table. One that ends in "?" is left out if no row needs it. JSON output always has every
        field.
        """
        if isinstance(value, Iterator | list | tuple):
            self._show_items(value, columns, _LOOK_AHEAD_ROWS)
        else:
            _print_lines([display.as_json(value)] if self.options.json else display.describe(value))

    def follow(self, stream: Iterable[object], *columns: str) -> None:
        """Works like `show`, but prints each item as soon as it arrives."""
        self._show_items(stream, columns, 1)

    def _show_items(
        self, items: Iterable[object], columns: tuple[str, ...], look_ahead: int
    ) -> None:
        json = self.options.json
        if not _print_lines(
            map(display.as_json, items) if json else display.tabulate(items, columns, look_ahead)
        ):
            self.note("None found.")

    def say(self, sentence: str, value: object = None) -> None:
        """Prints a sentence for people. With --json it prints `value` instead, if there is one."""
        if not self.options.json:
            _print_lines([display.printable(sentence)])
        elif value is not None:
            _print_lines([display.as_json(value)])

    def note(self, sentence: str) -> None:
        """Prints a remark on standard error, so that scripts do not take it for output."""
        print(display.printable(sentence), file=sys.stderr)

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[int, int | None], None]]:
        """Yields a function of (done, total) that updates a progress bar.

        The bar is drawn only if standard error is a terminal.
        """
        from rich import console, progress

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        ) as bar:
            task = bar.add_task(display.printable(label), total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_lines(lines: Iterable[str]) -> bool:
    """Returns whether it printed anything."""
    printed = False
    for line in lines:
        print(line, flush=True)
        printed = True
    return printed
