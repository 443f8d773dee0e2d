"""Notices: small signed values that servers share through the database.

They hold working state, such as the progress of a sweep. A database administrator can remove a
notice, but cannot forge one.
"""

import hmac
from typing import Generic, TypeVar

import msgspec

from counterfoil_service.domain.chain.records import RecordKey, canonical_json
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.store.postgres.database import Connection, Pool

T = TypeVar("T")

MAX_NOTICES = 1_000
"""The most notices that one read returns."""


class Notices(Generic[T]):
    """Reads and writes the notices of one topic, each under a name."""

    def __init__(
        self, database: Pool | Connection, keyring: Keyring, topic: str, kind: type[T]
    ) -> None:
        self._database = database
        self._keyring = keyring
        self._topic = topic
        self._decode = msgspec.json.Decoder(kind).decode

    async def read(self, names: list[str] | None = None) -> dict[str, T]:
        """Returns the notices with these names, or all, leaving out any with a bad signature."""
        rows = await self._database.fetch(
            "SELECT name, key_id, signature, body FROM bookkeeping.notices WHERE topic = $1 "
            f"AND ($2::text[] IS NULL OR name = ANY($2)) ORDER BY name LIMIT {MAX_NOTICES}",
            self._topic,
            names,
        )
        if any(row["key_id"] not in self._keyring.record_keys for row in rows):
            self._keyring.try_reload()
        return {
            name: self._decode(body)
            for name, key_id, signature, body in rows
            if (key := self._keyring.record_keys.get(key_id))
            and hmac.compare_digest(signature, self._sign(key, name, body))
        }

    async def post(self, name: str, value: T, key: RecordKey | None = None) -> None:
        """Stores or replaces a notice, signed with `key` or else with the newest record key."""
        key, body = key or self._keyring.signing_key(), canonical_json(value)
        await self._database.execute(
            "INSERT INTO bookkeeping.notices VALUES ($1, $2, $3, $4, $5) ON CONFLICT (topic, name) "
            "DO UPDATE SET key_id = $3, signature = $4, body = $5",
            self._topic,
            name,
            key.id,
            self._sign(key, name, body),
            body,
        )

    async def remove(self, name: str) -> None:
        query = "DELETE FROM bookkeeping.notices WHERE topic = $1 AND name = $2"
        await self._database.execute(query, self._topic, name)

    def _sign(self, key: RecordKey, name: str, body: bytes) -> bytes:
        """Signs a message that is longer than a hash, so no record can reuse the signature."""
        return key.sign(canonical_json(["counterfoil/notice/1", self._topic, name, body]))
