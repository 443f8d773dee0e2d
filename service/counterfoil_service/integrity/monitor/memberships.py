"""Noticing a login that has come to be able to write, through membership of a role.

Postgres cannot say whether a membership is meant. So those that a database has when it is first
seen are accepted, and so are those of a login when a server first uses it, and those that an
operator accepts. They are kept in the data directory, so a restart accepts nothing more.
"""

from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path

import msgspec
import structlog

from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.guards import Place, places
from counterfoil_service.store.postgres.roles import SERVICE_ROLE, Membership, strong_memberships
from counterfoil_service.store.writer.clock import Clock

ROTATION_TIME = timedelta(days=1)
"""How long a new member of the service's role, which may be the next login, can go unused."""

log = structlog.get_logger()


class _Note(msgspec.Struct, frozen=True):
    database: str
    memberships: tuple[Membership, ...]
    accepted: bool
    """False if they were only seen."""
    time: datetime


class Memberships:
    def __init__(self, data_dir: Path, clock: Clock) -> None:
        self.warnings: list[str] = []
        """About the logins that have yet to be used, as of the last review."""
        self._data_dir = data_dir
        self._clock = clock
        self._files = Spool(data_dir / "roles", _Note)
        self._notes: dict[str, _Note] = {}

    async def review(self, connection: Connection) -> list[Membership]:
        """The memberships that nobody has accepted, but for those of a rotation under way."""
        own_login = await connection.fetchval("SELECT session_user::text")
        widened, unused = [], []
        for place in await places(connection):
            database, found = await self._unaccepted(place, own_login)
            for each in found:
                may_be_next = each.role == SERVICE_ROLE and each.login != own_login
                if may_be_next and await self._age(database, each) < ROTATION_TIME:
                    unused.append(each)
                else:
                    widened.append(each)
        self.warnings = [
            f"{each}, and no server has used it yet. That opens an incident after a day"
            for each in dict.fromkeys(unused)
        ]
        return widened

    async def accept(self, connection: Connection, login: str) -> list[Membership]:
        """Accepts what a login is a member of now, and returns what was new."""
        accepted: list[Membership] = []
        for place in await places(connection):
            database, found = await self._unaccepted(place, own_login="")
            if own := tuple(each for each in found if each.login == login):
                note = _Note(database, own, True, self._clock.now())
                await self._files.put(_name(note), note)
                accepted += own
        return accepted

    async def learn(self, connection: Connection) -> None:
        """At a start: accepts a database that is seen for the first time, and a new own login."""
        await self._unaccepted(connection, await connection.fetchval("SELECT session_user::text"))

    async def _unaccepted(self, place: Place, own_login: str) -> tuple[str, list[Membership]]:
        database, found = await strong_memberships(place)
        self._notes |= self._files.read()
        if not (self._data_dir / "keys").is_dir():  # Without the directory, nothing can be told.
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
            await self._keep(_Note(database, tuple(trusted), True, self._clock.now()))
            accepted.update(trusted)
        return database, [each for each in found if each not in accepted]

    async def _age(self, database: str, membership: Membership) -> timedelta:
        """How long ago any replica first saw it."""
        note = _Note(database, (membership,), False, self._clock.now())
        if _name(note) not in self._notes:
            log.warning("a new login can append to the ledger", membership=str(membership))
            await self._keep(note)
        return note.time - self._notes[_name(note)].time

    async def _keep(self, note: _Note) -> None:
        """A full disk keeps no server from starting, and this one still knows what it saw."""
        self._notes[_name(note)] = note
        try:
            await self._files.add(_name(note), note)
        except OSError as error:
            log.error("logins not kept in the data directory", error=str(error))


def _name(note: _Note) -> str:
    """The same on every replica that notes the same."""
    return sha256(canonical_json([note.database, note.memberships, note.accepted])).hexdigest()[:32]
