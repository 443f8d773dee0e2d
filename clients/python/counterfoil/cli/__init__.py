'''The `counterfoil` command.

To add subcommands, write a module like this one in this package, and add it to `_COMMAND_MODULES`
in `frame/launcher.py`:

    from counterfoil.cli.frame import App, IdempotencyKey, LedgerName, Session, group

    def register(app: App) -> None:
        group(app, "accounts", "Open, list and close accounts.", close)  # or app.command(close)

    def close(
        account: str, /, *, ledger: LedgerName, idempotency_key: IdempotencyKey = None,
        session: Session,
    ) -> None:
        """Close an account whose balance is zero."""
        key = session.key(idempotency_key)
        session.show(session.client.close_account(ledger, account, idempotency_key=key))

`counterfoil.cli.frame` has everything that a subcommand needs:

- `session.client` connects on first use, so a command that never uses it works offline.
- `session.show(value, *columns)` prints any client value, mapping, list or iterator, as text or as
  JSON. `session.follow` does the same for a stream that waits between items. `session.say` and
  `session.note` print a sentence, and `session.progress` shows a progress bar. All of them escape
  control characters. Text that is printed in any other way must first go through `printable`.
- A command that writes also takes `actor: Actor = None`. The types `Time`, `AsOf` and `Day` parse
  times and dates. A `Metadata` flag takes KEY=VALUE, and `pairs` turns it into a dict. Amounts are
  passed as `str`. Every flag can also be set through its COUNTERFOIL_* environment variable.
- To fail, let a client error or an OSError propagate, or raise `Failure(message, Exit.X)`. Use
  `Exit.DOES_NOT_HOLD` only when evidence or a ledger fails a check.

Tests run the command with `tests/support/command.py`.
'''

import os
import sys


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC reads this as it is imported.
    from counterfoil.cli.frame.launcher import run

    sys.exit(run(sys.argv[1:]))
