"""`counterfoil-server accept-login`."""

import uvloop
from cyclopts import App

from counterfoil_service.assembly import open_backend
from counterfoil_service.commands.keys import require_keys
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Storage


def register(app: App) -> None:
    app.command(accept_login)


def accept_login(
    login: str,
    /,
    *,
    reason: str,
    actor: str = "",
    storage: Storage = Storage(),  # noqa: B008
) -> None:
    """Accept that a Postgres login can write to the ledger through the roles that it has now.

    Parameters
    ----------
    login
        The login's name, as shown in the incident or the integrity status.
    reason
        Why the login is accepted. This is recorded in the audit log.
    actor
        The person who made this decision.
    """
    limits.require_text("reason", reason, limits.DESCRIPTION_CHARACTERS)
    if actor:
        limits.require_text("actor", actor)
    uvloop.run(_accept(storage, login, reason, actor))


async def _accept(storage: Storage, login: str, reason: str, actor: str) -> None:
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        async with backend.database.readers.acquire() as connection:
            accepted = await backend.monitor.guards.memberships.accept(connection, login)
        if not accepted:
            raise OperatorError(f"there is no login {quoted(login)} with a role to accept")
        for each in dict.fromkeys(accepted):
            details = {"login": each.login, "role": each.role}
            event = AuditEvent("integrity", "login_accepted", reason, metadata=details)
            await backend.audit.record(event, actor=actor)
            print(f"Accepted: {each}.")
