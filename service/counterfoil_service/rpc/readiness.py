"""What must hold around a handler: the server has every key, and shows only what is durable."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any

from google.protobuf.descriptor import MethodDescriptor

from counterfoil_service.rpc.calls import Call, Handler
from counterfoil_service.rpc.permissions import RULES

_STATUS = "GetIntegrityStatus"
"""It is how an operator learns which key is missing."""
_MONITOR = "IntegrityService"
"""It has to answer while the standby is away."""
_NEED_NO_CONFIRMATION = ("GetVerifierKeys", "Subscribe")
"""The first reads no ledger. The second confirms each page once, for all who share it."""


def when_ready(method: MethodDescriptor, handle: Handler) -> Handler:
    if method.name == _STATUS:
        return handle
    rule = RULES.get(method.name)
    is_exempt = method.name in _NEED_NO_CONFIRMATION or method.containing_service.name == _MONITOR
    shows_reads = not (rule is None or rule.writes or is_exempt)
    confirmed = _confirmed_stream if method.server_streaming else _confirmed_reply

    def handle_if_ready(call: Call, request: Any) -> Any:
        call.backend.keyring.check_complete()
        if rule and shows_reads and call.backend.standby.is_configured:
            # A `ledger` that is only a filter does not say which chain was read.
            ledger_name = "" if rule.filters else getattr(request, "ledger", "")
            return confirmed(handle, call, request, ledger_name)
        return handle(call, request)

    return handle_if_ready


async def _confirmed_reply(handle: Handler, call: Call, request: Any, ledger_name: str) -> Any:
    reply = await handle(call, request)
    await _confirm(call, ledger_name)
    return reply


async def _confirmed_stream(
    handle: Handler, call: Call, request: Any, ledger_name: str
) -> AsyncIterator[Any]:
    async with aclosing(handle(call, request)) as replies:
        async for reply in replies:
            await _confirm(call, ledger_name)
            yield reply


async def _confirm(call: Call, ledger_name: str) -> None:
    await call.backend.standby.confirm_read(await call.chain(ledger_name) if ledger_name else None)
