"""The `counterfoil-server` command. Each module of this package registers its subcommands.

Imports wait until they are needed, because worker processes load this module too.
"""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cyclopts import App


def main() -> None:
    import asyncpg

    from counterfoil_service.domain.chain.errors import Refusal
    from counterfoil_service.runtime.errors import OperatorError
    from counterfoil_service.runtime.logs import configure_logs

    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its own lines would break the JSON log.
    # Its fork handlers can crash the child in which root starts the embedded Postgres again.
    os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
    configure_logs("auto", "warning")
    try:
        make_app()()
    except (asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        sys.exit(f"counterfoil-server: the database said: {error}")
    except (OperatorError, Refusal, OSError) as error:
        sys.exit(f"counterfoil-server: {error}")


def make_app() -> "App":
    from cyclopts import App, Parameter, config

    from counterfoil_service.domain.chain.registry import import_modules

    app = App(
        name="counterfoil-server",
        help="Runs and administers a Counterfoil ledger service.",
        config=config.Env("COUNTERFOIL_", command=False),
        default_parameter=Parameter(negative=()),
    )
    for module in import_modules(sys.modules[__name__]):
        module.register(app)
    return app
