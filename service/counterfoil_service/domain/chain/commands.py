"""Commands, and the `RecordWriter` that turns each one into signed records exactly once."""

import os
from datetime import datetime
from hashlib import sha256
from typing import Any, ClassVar, TypeVar

import msgspec
from msgspec.structs import replace

from counterfoil.proof import records as format
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.private_data import (
    PrivateData,
    PrivateRow,
    repeats_private_data,
)
from counterfoil_service.domain.chain.records import (
    REVISION,
    Content,
    Event,
    Record,
    RecordKey,
    RecordRow,
    canonical_json,
)
from counterfoil_service.domain.chain.true_time import CORRECTIONS, record_time_at, true_time

E = TypeVar("E", bound=Event)

SERVER_KEY_PREFIX = "counterfoil/"


class IdempotencyKeyReused(Refusal):
    """The key was used for a request that meant something else. Use a new key.

    The metadata has the `position`, the `kind` and any `id` of the record that used it.
    """

    code = "ALREADY_EXISTS"


class RecordedRefusal(Refusal):
    """A refusal that is itself recorded, although all else that its request did is undone."""

    def record(self, book: Book, writer: "RecordWriter") -> None:
        """Writes the refusal's records, which use no idempotency key. It may run more than once."""
        raise NotImplementedError


class Command(
    msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="command", gc=False
):
    """What a caller asks for, normalised, but before any default is filled in.

    The tag and the field names go into the command's fingerprint, so they are part of the stored
    format. Adding a field with a default changes no existing fingerprint.
    """

    needs_key: ClassVar[bool] = True
    """False for a command that is safe to repeat without a key, such as opening an account."""
    allowed_during_incident: ClassVar[bool] = False
    """True for a command that is accepted even while the ledger has an open incident."""

    idempotency_key: str = ""
    actor: str = ""
    private_data: PrivateData | None = None

    def __post_init__(self) -> None:
        if self.needs_key or self.idempotency_key:
            limits.require_text("idempotency_key", self.idempotency_key)
        if self.actor:
            limits.require_text("actor", self.actor)
        self.validate()

    def validate(self) -> None:
        """Refuses a command that would be wrong on any ledger."""

    def decide(self, book: Book, writer: "RecordWriter") -> Event | None:
        """Returns the event to record, or None if the ledger is already as the caller wants it.

        Events that must come before that one are written with `writer.write`. This method runs
        again whenever the book turns out to lack a row.
        """
        raise NotImplementedError

    def account_names(self) -> list[str]:
        """Names the accounts that `decide` will read, so that one query can load them all."""
        return []

    def fingerprint(self) -> str:
        """Returns a hash of the command. It stays for ever, so it leaves out private data."""
        public = replace(self, private_data=None) if self.private_data else self
        return "1:" + sha256(canonical_json(public)).hexdigest()[:32]

    def is_retry_of(self, book: Book, first: Record[Event], principal: str) -> bool:
        """Compares what the fingerprint leaves out with the request that used the key first."""
        return repeats_private_data(book, first, self.private_data, principal)


def check_key_not_reserved(command: Command) -> None:
    """Refuses an idempotency key that is reserved for the server.

    A caller who used such a key first could keep the server from making a month-end report.
    """
    if command.idempotency_key.startswith(SERVER_KEY_PREFIX):
        raise InvalidArgument(
            f'idempotency keys that start with "{SERVER_KEY_PREFIX}" are the server\'s own',
            field="idempotency_key",
        )


def check_same_request(key: str, fingerprint: str, first: Record[Event]) -> None:
    """Refuses an idempotency key that comes again with another request than that of its record."""
    if fingerprint != first.content.fingerprint:
        raise _key_reused(key, first)


def _key_reused(key: str, first: Record[Event]) -> IdempotencyKeyReused:
    kind, prefix = first.event.__struct_config__.tag, first.event.id_prefix
    id = {"id": first.id(prefix)} if prefix else {}
    return IdempotencyKeyReused(
        f"idempotency key {quoted(key)} was already used for a different request, by record "
        f"{first.position} ({id.get('id', kind)})",
        position=first.position,
        kind=kind,
        **id,
    )


class Outcome(msgspec.Struct, frozen=True, gc=False):
    written: Record[Any] | None
    """The command's last record. It is None if a command without a key had nothing to write."""
    replayed: bool

    @property
    def record(self) -> Record[Any]:
        """The command's last record, which holds its key. Its other records come just before."""
        assert self.written is not None
        return self.written


class RecordWriter:
    """Writes the records of one group of commands into a book, with one time and signing key."""

    def __init__(
        self, book: Book, clock_time: datetime, key: RecordKey, used_keys: dict[str, Record[Event]]
    ) -> None:
        self.clock_time = clock_time
        self.now = self._record_time = clock_time
        """The time as the present command sees it. Only a correction of the clock moves it back."""
        self.principal = ""
        self.idempotency_key = ""
        self._actor = ""
        self._private_data: PrivateData | None = None
        self._book = book
        self._key = key
        self._used_keys = used_keys

    def run(self, command: Command, principal: str) -> Outcome:
        """Decides one command. If this raises, the book must be rolled back."""
        key = command.idempotency_key
        fingerprint = command.fingerprint() if key else ""
        if first := self._used_keys.get(key):
            check_same_request(key, fingerprint, first)
            if not command.is_retry_of(self._book, first, principal):
                raise _key_reused(key, first)
            return Outcome(first, replayed=True)
        self.principal, self._actor, self.idempotency_key = principal, command.actor, key
        self._private_data = command.private_data
        self._set_time()
        event = command.decide(self._book, self)
        if event is None:
            return Outcome(None, replayed=True)
        record = self.write(event, key, fingerprint, takes_private_data=True)
        if key:
            self._book.remember(self._used_keys, key, record)
        return Outcome(record, replayed=False)

    def write(
        self,
        event: E,
        idempotency_key: str = "",
        fingerprint: str = "",
        *,
        takes_private_data: bool = False,
    ) -> Record[E]:
        """Hashes and signs an event as the next record, and applies it to the book.

        A command's last record carries its private data, unless an earlier one has taken it.
        """
        book, now, salt = self._book, self._record_time, os.urandom(16).hex()
        private_data_hash = self._put_private_data() if takes_private_data else ""
        if self.now != now:
            event = event.with_effective_time(self.now)
        content = Content(
            format.FORMAT_VERSION,
            salt,
            event,
            self.principal,
            self._actor,
            idempotency_key,
            fingerprint,
            event.decision_to_record(book, self.now),
            REVISION,
            private_data_hash,
        )
        encoded = canonical_json(content)
        limits.check_size("the record", len(encoded), limits.RECORD_BYTES, "bytes")
        position, previous_hash = book.head.position + 1, book.head.hash
        content_hash, digest = format.content_hash(encoded), event.entries_digest(salt, now)
        hash = format.record_hash(
            book.ledger.uid, position, now, previous_hash, content_hash, digest
        )
        record = Record(position, now, hash, content)
        earlier_rows = len(book.rows)
        book.apply(record)
        if content.decision:
            event.check_was_judged(book.rows[earlier_rows:])
        book.put(
            RecordRow(
                position,
                now,
                previous_hash,
                content_hash,
                hash,
                self._key.sign(hash),
                self._key.id,
                idempotency_key or None,
                encoded,
            )
        )
        return record

    def _put_private_data(self) -> str:
        """Stores the command's private data beside the next record, and returns its hash."""
        if self._private_data is None:
            return ""
        row = PrivateRow.salted(self._book.head.position + 1, self._private_data)
        self._book.put(row)
        self._private_data = None
        return row.hash()

    def _set_time(self) -> None:
        """Runs before each command, since the previous one may have corrected the clock."""
        corrections = CORRECTIONS.get(self._book)
        self._record_time = max(record_time_at(corrections, self.clock_time), self._book.head.time)
        self.now = true_time(corrections, self._record_time)
