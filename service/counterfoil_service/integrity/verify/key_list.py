"""The list of the installation's keys, which tells a missing key from a forged key id.

The list is stored as notices in the database, and holds no secrets. Each entry is signed with the
oldest record key, because no server can start without that one.
"""

from contextlib import suppress

import asyncpg
import msgspec

from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.records import Event, Record, RecordRow
from counterfoil_service.integrity.keys.keyring import KeyKind, KeyMissing, Keyring
from counterfoil_service.integrity.keys.notices import Notices
from counterfoil_service.integrity.verify.findings import Damage
from counterfoil_service.integrity.verify.seals import Faults, check_seal
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.records import read_row

# Rotations from before the audit chain was restored are skipped. They name the keys of the
# installation that it came from.
_ROTATIONS = f"""
    SELECT position FROM ledger.audit_events
    WHERE ledger_id = $1 AND category = 'keys' AND event_type = 'key_rotated' AND position > (
        SELECT coalesce(max(position), 0) FROM ledger.audit_events
        WHERE ledger_id = $1 AND category = 'integrity' AND event_type = 'ledger_restored'
            AND ledger = '{AUDIT_CHAIN}'
    )
    ORDER BY position DESC LIMIT 100
"""


class ListedKey(msgspec.Struct, frozen=True):
    file_name: str
    stored: bool = True
    """False while a rotation has announced the key but has not yet written its file."""


class KeyList:
    def __init__(self, keyring: Keyring, connection: Connection) -> None:
        self._keyring = keyring
        self._connection = connection
        self._notices = Notices(connection, keyring, "keys", ListedKey)

    async def bring_up_to_date(self) -> None:
        """Sets `Keyring.missing_keys`. If none is missing, adds this server's keys to the list."""
        listed = await self._read()
        self._keyring.missing_keys = self._lacking(
            {id: key for id, key in listed.items() if key.stored}
        )
        for id, file_name in list(self._keyring.file_names.items()):
            if not self._keyring.missing_keys and listed.get(id) != ListedKey(file_name):
                await self._post(id, ListedKey(file_name))

    async def raise_if_key_missing(self) -> None:
        """Raises `KeyMissing` if this server lacks any key on the list.

        Call this on meeting a key that is not in the keyring, before treating it as forged.
        """
        if lacking := self._lacking(await self._read()):
            raise KeyMissing(lacking)

    async def rotate(self, kind: KeyKind) -> str:
        """Creates a new key and returns its id. It is listed before any server can sign with it."""
        with self._keyring.locked():
            key = self._keyring.generate(kind)
            await self._post(key.id, ListedKey(key.file_name, stored=False))
            try:
                self._keyring.store(key)
            except OSError:
                await self._notices.remove(key.id)
                raise
        await self._post(key.id, ListedKey(key.file_name))
        return key.id

    async def forget(self, id: str) -> None:
        """Removes a permanently lost key from the list."""
        if id in self._keyring.file_names:
            raise OperatorError(f"that key is not lost: it is {self._keyring.file_names[id]}")
        listed = await self._read()
        if id not in listed:
            raise OperatorError(f"the installation has no key {quoted(id)}")
        for other, key in listed.items():
            # So far, the other keys may be named only in the audit log.
            await self._post(other, key)
        for own, file_name in list(self._keyring.file_names.items()):
            await self._post(own, ListedKey(file_name))
        await self._notices.remove(id)

    async def _read(self) -> dict[str, ListedKey]:
        if listed := await self._notices.read():
            return listed
        # A damaged audit chain must not keep a server, or `repair`, from starting.
        with suppress(Refusal, asyncpg.SyntaxOrAccessError, ValueError, OverflowError):
            return await self._rotations_in_the_audit_log()
        return {}

    async def _rotations_in_the_audit_log(self) -> dict[str, ListedKey]:
        """Returns the keys that rotations in the audit log name, for a database without a list.

        Release 0.1.0 kept no list. This is used until a server that has every key writes one.
        """
        chain = await find_ledger(self._connection, AUDIT_CHAIN)
        if chain is None:
            return {}
        positions = [position for (position,) in await self._connection.fetch(_ROTATIONS, chain.id)]
        keys, events = self._keyring.record_keys, []
        for position in positions:
            if row := await read_row(self._connection, chain, position):
                record, faults = check_seal(chain, row, keys)
                # The record may be signed with the missing key itself. Any other fault is damage,
                # so the key that such a record names is not believed.
                if record and all(damage is Damage.UNKNOWN_KEY for damage, _ in faults):
                    events.append(record.event)
        rotations = [event.metadata or {} for event in events if isinstance(event, AuditEvent)]
        return {each["key"]: ListedKey("") for each in rotations if "key" in each}

    def _lacking(self, listed: dict[str, ListedKey]) -> list[str]:
        """Returns a description of each listed key that is not in the keyring."""
        self._keyring.try_reload()
        return [
            f"key {quoted(id)}" + (f" ({key.file_name})" if key.file_name else "")
            for id, key in listed.items()
            if id not in self._keyring.file_names
        ]

    async def _post(self, id: str, key: ListedKey) -> None:
        await self._notices.post(id, key, next(iter(self._keyring.record_keys.values())))


async def check_seal_with_keyring(
    keyring: Keyring, connection: Connection, ledger: Ledger, row: RecordRow
) -> tuple[Record[Event] | None, Faults]:
    """Runs `check_seal`, but first raises `KeyMissing` if a missing key may explain the row."""
    if row.key_id not in keyring.record_keys:
        await KeyList(keyring, connection).raise_if_key_missing()
    return check_seal(ledger, row, keyring.record_keys)
