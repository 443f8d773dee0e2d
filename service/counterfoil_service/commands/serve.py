"""`counterfoil-server serve` and `migrate`."""

import uvloop
from cyclopts import App

from counterfoil_service import server
from counterfoil_service.runtime.logs import configure_logs
from counterfoil_service.runtime.settings import Settings
from counterfoil_service.store.postgres import migrations
from counterfoil_service.store.writer.clock import Clock


def register(app: App) -> None:
    app.command(serve)
    app.command(migrate)


def serve(*, settings: Settings = Settings()) -> None:  # noqa: B008
    """Serve the ledger over gRPC, until SIGTERM or Ctrl-C."""
    configure_logs(settings.log_format, settings.log_level)
    uvloop.run(server.serve(settings, Clock()))


def migrate(*, database_url: str) -> None:
    """Bring a database's schema up to date. It is safe to repeat, even concurrently.

    Parameters
    ----------
    database_url
        The database's URL, with the login that is to own the tables.
    """
    applied = uvloop.run(migrations.migrate(database_url))
    print("\n".join(f"applied {name}" for name in applied) or "the schema is up to date")
