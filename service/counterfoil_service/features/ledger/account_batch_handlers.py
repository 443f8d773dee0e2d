"""The RPC that opens many accounts in one commit."""

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.changes import CreateAccount
from counterfoil_service.domain.chain.commands import Outcome
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.features.ledger.account_handlers import account_messages, parse_new_account
from counterfoil_service.features.ledger.bulk_handlers import check_account_count, named_accounts
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.paging import REPLY_BYTES


async def create_accounts(
    call: Call, request: pb.CreateAccountsRequest
) -> pb.CreateAccountsResponse:
    check_account_count(len(request.accounts))
    commands = [_parse_item(request, index) for index in range(len(request.accounts))]
    ledger = await call.ledger(request.ledger)
    outcomes = await call.backend.writer.submit(ledger, commands, call.principal, atomic=True)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        rows = await named_accounts(
            connection, ledger, [each.account for each in commands], position
        )
        accounts = await account_messages(call, connection, ledger, rows, position, call.now())
    by_name = {account.name: account for account in accounts}
    reply = pb.CreateAccountsResponse()
    for command, outcome in zip(commands, outcomes, strict=True):
        assert isinstance(outcome, Outcome)  # An atomic write raises its refusal.
        reply.results.add(account=by_name[command.account], replayed=outcome.replayed)
    if reply.ByteSize() > REPLY_BYTES:
        _shorten(reply)
    return reply


def _parse_item(request: pb.CreateAccountsRequest, index: int) -> CreateAccount:
    item = request.accounts[index]
    try:
        if item.ledger and item.ledger != request.ledger:
            raise InvalidArgument("a batch opens accounts in one ledger only", field="ledger")
        return parse_new_account(item)
    except Refusal as refusal:
        raise refusal.in_batch(index) from None


def _shorten(reply: pb.CreateAccountsResponse) -> None:
    """Makes the reply small enough for any client, which could otherwise never see it succeed."""
    reply.brief = True
    for result in reply.results:
        result.account.ClearField("metadata")
        result.account.ClearField("private_data")
