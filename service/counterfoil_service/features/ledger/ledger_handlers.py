"""The RPCs that create, freeze and read ledgers, and that declare currencies."""

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.currencies import DeclareCurrency, normal_currency
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.ledgers import ChangeFreeze, CreateLedger, check_ledger_name
from counterfoil_service.domain.chain.settings import FROZEN
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries import ledgers
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import head_position, read_head


async def create_ledger(call: Call, request: pb.CreateLedgerRequest) -> pb.CreateLedgerResponse:
    check_ledger_name(request.ledger)
    command = CreateLedger(actor=request.actor)
    ledger, existed = await call.backend.ledgers.create(request.ledger, command, call.principal)
    async with call.connection() as connection:
        return pb.CreateLedgerResponse(
            ledger=await _ledger_message(connection, ledger), replayed=existed
        )


async def get_ledger(call: Call, request: pb.GetLedgerRequest) -> pb.GetLedgerResponse:
    ledger = await call.chain(request.ledger)
    async with call.connection() as connection:
        return pb.GetLedgerResponse(ledger=await _ledger_message(connection, ledger))


async def list_ledgers(call: Call, request: pb.ListLedgersRequest) -> pb.ListLedgersResponse:
    page = Page(request, start="")
    async with call.connection() as connection:
        if call.caller.ledgers is None:
            found = await ledgers.list_ledgers(connection, page.after, page.limit, audit=False)
        else:
            permitted = await permitted_ledgers(call, connection)
            found = [ledger for ledger in permitted if ledger.name > page.after][: page.limit]
        messages = [await _ledger_message(connection, ledger) for ledger in found]
    messages, token = page.fill(found, messages, lambda ledger: ledger.name)
    return pb.ListLedgersResponse(ledgers=messages, next_page_token=token)


async def freeze_ledger(call: Call, request: pb.FreezeLedgerRequest) -> pb.FreezeLedgerResponse:
    ledger, replayed = await _change_freeze(call, request, frozen=True)
    return pb.FreezeLedgerResponse(ledger=ledger, replayed=replayed)


async def unfreeze_ledger(
    call: Call, request: pb.UnfreezeLedgerRequest
) -> pb.UnfreezeLedgerResponse:
    ledger, replayed = await _change_freeze(call, request, frozen=False)
    return pb.UnfreezeLedgerResponse(ledger=ledger, replayed=replayed)


async def declare_currency(
    call: Call, request: pb.DeclareCurrencyRequest
) -> pb.DeclareCurrencyResponse:
    if not request.HasField("scale"):
        raise InvalidArgument("scale is required", field="scale")
    currency = normal_currency("currency", request.currency)
    command = DeclareCurrency(currency, request.scale, actor=request.actor)
    outcome = await call.write(await call.ledger(request.ledger), command)
    return pb.DeclareCurrencyResponse(
        currency=currency, scale=request.scale, replayed=outcome.replayed
    )


async def permitted_ledgers(call: Call, connection: Connection) -> list[Ledger]:
    """Returns the existing ledgers that the caller is limited to, sorted by name."""
    names = sorted(call.caller.ledgers or ())
    return [ledger for name in names if (ledger := await ledgers.find_ledger(connection, name))]


async def position_to_read(connection: Connection, ledger: Ledger, at_position: int = 0) -> int:
    """Returns the position to read at: `at_position` if the request gives one, or else the head."""
    head = await head_position(connection, ledger)
    if not 0 <= at_position <= head:
        raise InvalidArgument(
            f"at_position must be from 1 to the head, {head}, not {at_position}",
            field="at_position",
        )
    return at_position or head


async def _change_freeze(
    call: Call, request: pb.FreezeLedgerRequest | pb.UnfreezeLedgerRequest, *, frozen: bool
) -> tuple[pb.Ledger, bool]:
    command = ChangeFreeze(
        frozen, request.reason, idempotency_key=request.idempotency_key, actor=request.actor
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    async with call.connection() as connection:
        return await _ledger_message(connection, ledger, outcome.record.position), outcome.replayed


async def _ledger_message(
    connection: Connection, ledger: Ledger, position: int = END_OF_CHAIN
) -> pb.Ledger:
    first = await read_head(connection, ledger, 1)
    head = await read_head(connection, ledger, position)
    return pb.Ledger(
        name=ledger.name,
        uid=ledger.uid.hex(),
        create_time=timestamp(first.time),
        head=pb.Head(position=head.position, hash=head.hash.hex()),
        frozen=await read_state(connection, ledger, head.position, FROZEN.get),
    )
