"""Detecting a login that has gained write access through membership of a role.

Postgres cannot tell whether a membership is intended, so the server accepts three kinds:

- those that a database has when a server first connects to it;
- those that a login has when a server first connects with it;
- those that an operator accepts with `counterfoil-server accept-login`.

The accepted memberships are kept in the data directory, so a restart accepts no others. The login
that Citus makes for as long as it moves a shard is passed over.
"""

from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path

import msgspec
import structlog

from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.citus import logins_moving_shards
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.guards import GuardLocation, guard_locations
from counterfoil_service.store.postgres.roles import (
    SERVICE_ROLE,
    Membership,
    privileged_memberships,
)
from counterfoil_service.store.writer.clock import Clock

ROTATION_TIME = timedelta(days=1)
"""How long a new member of the service's role may go unused before it opens an incident.

It may be the login that the servers are about to switch to, as in a password rotation.
"""

log = structlog.get_logger()


class _Note(msgspec.Struct, frozen=True):
    """Some memberships of one database, as they are stored in the data directory."""

    database: str
    memberships: tuple[Membership, ...]
    accepted: bool
    """False if the note only records when a membership was first seen."""
    time: datetime


class Memberships:
    def __init__(self, data_dir: Path, clock: Clock) -> None:
        self.warnings: list[str] = []
        """A warning for each new service login that was still unused at the last review."""
        self._data_dir = data_dir
        self._clock = clock
        self._files = Spool(data_dir / "roles", _Note)
        self._notes: dict[str, _Note] = {}

    async def review(self, connection: Connection) -> list[Membership]:
        """Returns the unaccepted memberships, except new service logins within `ROTATION_TIME`."""
        own_login = await connection.fetchval("SELECT session_user::text")
        widened, unused = [], []
        movers = await logins_moving_shards(connection)
        for place in await guard_locations(connection):
            database, found = await self._unaccepted(place, own_login)
            for each in found:
                may_be_rotation = each.role == SERVICE_ROLE and each.login != own_login
                if may_be_rotation and await self._age(database, each) < ROTATION_TIME:
                    unused.append(each)
                else:
                    widened.append(each)
        self.warnings = [
            f"{each}, and no server has used it yet. That opens an incident after a day"
            for each in dict.fromkeys(unused)
        ]
        if widened:  # A move may have begun in the meantime.
            movers |= await logins_moving_shards(connection)
        return [each for each in widened if each.login not in movers]

    async def accept(self, connection: Connection, login: str) -> list[Membership]:
        """Accepts a login's current memberships, and returns those that were not yet accepted."""
        accepted: list[Membership] = []
        for place in await guard_locations(connection):
            database, found = await self._unaccepted(place, own_login="")
            if own := tuple(each for each in found if each.login == login):
                note = _Note(database, own, True, self._clock.now())
                await self._files.put(_file_name(note), note)
                accepted += own
        return accepted

    async def accept_at_startup(self, connection: Connection) -> None:
        """Accepts the memberships of a database or a server login that is new to the directory."""
        await self._unaccepted(connection, await connection.fetchval("SELECT session_user::text"))

    async def _unaccepted(
        self, place: GuardLocation, own_login: str
    ) -> tuple[str, list[Membership]]:
        """Returns the database's id, and its memberships that are not accepted.

        If the database or `own_login` has not been seen before, it first accepts their memberships.
        """
        database, found = await privileged_memberships(place)
        self._notes |= self._files.read()
        # If the data directory is missing, there is no telling what was accepted.
        if not (self._data_dir / "keys").is_dir():
            return database, []
        notes = [
            note for note in self._notes.values() if note.database == database and note.accepted
        ]
        accepted = {each for note in notes for each in note.memberships}
        own = [each for each in found if each.login == own_login]
        is_new_login = own and own[0].login_id not in {each.login_id for each in accepted}
        if not notes or is_new_login:
            trusted = own if notes else found
            log.info("accepted the logins that can write", memberships=list(map(str, trusted)))
            await self._save(_Note(database, tuple(trusted), True, self._clock.now()))
            accepted.update(trusted)
        return database, [each for each in found if each not in accepted]

    async def _age(self, database: str, membership: Membership) -> timedelta:
        """Returns how long ago any replica first saw a membership, and notes a new one."""
        note = _Note(database, (membership,), False, self._clock.now())
        if _file_name(note) not in self._notes:
            log.warning("a new login can append to the ledger", membership=str(membership))
            await self._save(note)
        return note.time - self._notes[_file_name(note)].time

    async def _save(self, note: _Note) -> None:
        """Keeps a note in memory, and on disk if it can. A full disk must not stop a startup."""
        self._notes[_file_name(note)] = note
        try:
            await self._files.add(_file_name(note), note)
        except OSError as error:
            log.error("logins not kept in the data directory", error=str(error))


def _file_name(note: _Note) -> str:
    """Returns a note's file name, which is the same on every replica that notes the same fact."""
    return sha256(canonical_json([note.database, note.memberships, note.accepted])).hexdigest()[:32]
