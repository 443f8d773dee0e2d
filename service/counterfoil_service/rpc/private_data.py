"""Takes private data from requests, and shows it in replies to callers who have the right.

Every reply gets its private data here, so this is the one place that checks that right.
"""

from collections.abc import Iterable
from typing import Any

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Command, Outcome
from counterfoil_service.domain.chain.private_data import PrivateData, PrivateDataState
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name
from counterfoil_service.rpc.permissions import Permission
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.private_data import read_remains


def private_data_field(request: Any) -> PrivateData | None:
    if not request.HasField("private_data"):
        return None
    return PrivateData(request.private_data.subject, dict(request.private_data.fields))


async def show_private_data(
    call: Call, connection: Connection, ledger: Ledger, pairs: Iterable[tuple[Any, Record[Any]]]
) -> None:
    """Fills each message with the private data of the record that it is paired with.

    Values that do not match the hash in their record are never shown.
    """
    carriers = [(message, record) for message, record in pairs if record.content.private_data_hash]
    stored = await read_remains(connection, ledger, [record for _, record in carriers])
    keyring = call.backend.keyring
    if any(
        each.dropped and each.dropped.key_id not in keyring.record_keys for each in stored.values()
    ):
        keyring.try_reload()
    for message, record in carriers:
        remains = stored[record.position]
        state = remains.state(record, keyring.record_keys)
        if remains.row and state is PrivateDataState.PRESENT:
            show_given_private_data(call, message, remains.row.data())
        else:
            message.private_data_state = enum_name(state)


async def show_written_private_data(
    call: Call, ledger: Ledger, written: Iterable[tuple[Any, Command, Outcome]]
) -> None:
    """Fills the replies to writes. Only a replay reads the database, as its data may be erased."""
    replays = []
    for message, command, outcome in written:
        if not outcome.replayed:
            show_given_private_data(call, message, command.private_data)
        elif outcome.record.content.private_data_hash:
            replays.append((message, outcome.record))
    if replays:
        async with call.connection() as connection:
            await show_private_data(call, connection, ledger, replays)


def show_given_private_data(call: Call, message: Any, data: PrivateData | None) -> None:
    if data is None:
        return
    message.private_data_state = enum_name(PrivateDataState.PRESENT)
    if Permission.READ_PRIVATE in call.caller.permissions:
        message.private_data.subject = data.subject
        message.private_data.fields.update(data.fields)
