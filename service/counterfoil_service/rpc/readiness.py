"""Refuses calls while a signing key is missing, and delays replies until they are durable."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any

from counterfoil_service.rpc.calls import Call, Handler
from counterfoil_service.rpc.routes import Route


def when_ready(route: Route) -> Handler:
    """Wraps a route's handler in the checks that `needs_every_key` and `waits_for_standby` set."""
    handle, requirement = route.handler, route.requirement
    waits_for_standby = route.waits_for_standby and not requirement.writes
    confirmed = _confirmed_stream if route.method.server_streaming else _confirmed_reply

    def handle_if_ready(call: Call, request: Any) -> Any:
        if route.needs_every_key:
            call.backend.keyring.check_complete()
        if waits_for_standby and call.backend.standby.is_configured:
            # If `ledger` is only a filter, the handler may have read some other chain.
            ledger_name = "" if requirement.filtered else getattr(request, "ledger", "")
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
