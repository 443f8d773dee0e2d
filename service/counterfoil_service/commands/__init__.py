"""The `counterfoil-server` command.

Imports are inside the functions, because worker processes load this module too and need none of
them.
"""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cyclopts import App


def main() -> None:
    # gRPC reads these two variables when it is first imported.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC's lines would break the JSON log.
    # When root starts the embedded Postgres again, gRPC's fork handlers can crash the child
    # process.
    os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"

    import asyncpg

    from counterfoil_service.domain.chain.errors import Refusal
    from counterfoil_service.feature_list import CATALOGUE
    from counterfoil_service.runtime.errors import OperatorError
    from counterfoil_service.runtime.logs import configure_logs

    CATALOGUE.install()
    configure_logs("auto", "warning")
    try:
        make_app()()
    except (asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        sys.exit(f"counterfoil-server: the database said: {error}")
    except (OperatorError, Refusal, OSError) as error:
        sys.exit(f"counterfoil-server: {error}")


def make_app() -> "App":
    from importlib import metadata

    from cyclopts import App, Parameter, config

    from counterfoil_service.commands import keys, logins, repair, restore, rollbacks, serve, tokens

    app = App(
        name="counterfoil-server",
        version=lambda: metadata.version("counterfoil"),
        help="Runs and administers a Counterfoil ledger service.",
        config=config.Env("COUNTERFOIL_", command=False),
        default_parameter=Parameter(negative=()),
    )
    for module in (keys, logins, repair, restore, rollbacks, serve, tokens):
        module.register(app)
    return app
