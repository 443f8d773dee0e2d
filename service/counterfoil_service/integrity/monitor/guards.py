"""Checking the triggers and privileges that keep the ledger's tables append-only."""

from pathlib import Path

from counterfoil_service.integrity.monitor.incident_model import DATABASE
from counterfoil_service.integrity.monitor.memberships import Memberships
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.guards import (
    Fault,
    guard_faults,
    guard_locations,
    privilege_faults,
)
from counterfoil_service.store.postgres.roles import excess_privileges, own_roles
from counterfoil_service.store.writer.clock import Clock


class Guards:
    """Finds guards that were changed, and privileges that were widened.

    The rights that the server's own login had at startup are the operator's choice, and the server
    warned of any excess then. Any right that the login gains later is a fault.
    """

    def __init__(
        self, accepted_privileges: list[str], accepted_roles: list[str], memberships: Memberships
    ) -> None:
        self.memberships = memberships
        self._accepted_privileges = accepted_privileges
        self._accepted_roles = accepted_roles

    @classmethod
    async def at_startup(cls, connection: Connection, data_dir: Path, clock: Clock) -> "Guards":
        """Returns a `Guards` that accepts the rights which the server's login has now."""
        excess, memberships = await excess_privileges(connection), Memberships(data_dir, clock)
        await memberships.accept_at_startup(connection)
        return cls(excess, await own_roles(connection) if excess else [], memberships)

    async def faults(self, connection: Connection) -> list[tuple[Damage, Fault]]:
        changed, widened = [], []
        for place in await guard_locations(connection):
            changed += [(Damage.GUARD_CHANGED, fault) for fault in await guard_faults(place)]
            widened += await privilege_faults(place, self._accepted_roles)
        gained = [
            Fault("", f"the server's login has gained a right: {right}", "")
            for right in await excess_privileges(connection)
            if right not in self._accepted_privileges
        ]
        members = [Fault("", str(each), "") for each in await self.memberships.review(connection)]
        rights = [*(widened or gained), *dict.fromkeys(members)]
        return changed + [(Damage.PRIVILEGE_WIDENED, fault) for fault in rights]

    async def findings(self, connection: Connection) -> list[Finding]:
        faults = await self.faults(connection)
        return [Finding(DATABASE, 0, damage, str(fault)) for damage, fault in faults]
