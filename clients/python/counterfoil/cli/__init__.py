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

All that a subcommand needs is in `counterfoil.cli.frame`:

- `session.client` connects on first use, so a command that leaves it alone works offline.
- `session.show(value, *columns)` prints any client value, mapping, list or iterator, for people
  or as JSON. `session.follow` is for streams that wait between items. `session.say` and
  `session.note` print a sentence, and `session.progress` a bar. All make users' text harmless;
  anything printed in another way must go through `printable`.
- A write also takes `actor: Actor = None`. `Time`, `AsOf` and `Day` read times, and `Metadata`
  with `pairs` reads KEY=VALUE. Amounts are `str`. Every flag gets its COUNTERFOIL_* variable.
- To fail, let a client error or an OSError through, or raise `Failure(message, Exit.X)`.
  `Exit.DOES_NOT_HOLD` is only for evidence or a ledger that does not hold.

Tests run the command with `tests/support/command.py`.
'''

import os
import sys


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC reads this as it is imported.
    from counterfoil.cli.frame.launcher import run

    sys.exit(run(sys.argv[1:]))
