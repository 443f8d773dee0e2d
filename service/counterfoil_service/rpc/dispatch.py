"""Serves the routes, and wraps each handler in authentication, error handling and telemetry."""

import asyncio
import os
import re
import time
from collections.abc import Iterable
from contextlib import aclosing, suppress
from typing import Any, NoReturn

import grpc
import structlog
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from counterfoil_service.access.credentials import Credential
from counterfoil_service.access.denials import Denial
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.rpc.access import Access
from counterfoil_service.rpc.authentication import caller_of
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.calls import Call, Context
from counterfoil_service.rpc.errors import as_refusal, status_of, with_suggestion
from counterfoil_service.rpc.overload import with_read_limit
from counterfoil_service.rpc.permissions import PUBLIC, UNRESTRICTED, check_call
from counterfoil_service.rpc.readiness import when_ready
from counterfoil_service.rpc.receiving import Receiver
from counterfoil_service.rpc.request_memory import RequestMemory
from counterfoil_service.rpc.routes import Route, by_service
from counterfoil_service.runtime import metrics
from counterfoil_service.runtime.tracing import Trace

_REQUEST_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)
_LEDGER_NAME = re.compile(r"[\w.-]{1,63}", re.ASCII)
_DENIAL_CODES = ("UNAUTHENTICATED", "PERMISSION_DENIED")
_DEADLINE_SLACK_SECONDS = 0.1
_CANCELLATION_SECONDS = 1

log = structlog.get_logger()


def add_services(
    server: grpc.aio.Server,
    routes: Iterable[Route],
    receiver: Receiver,
    backend: Backend,
    access: Access,
    trace: Trace | None = None,
) -> None:
    memory = RequestMemory()
    for service, its_routes in by_service(routes).items():
        handlers, with_own_queue = {}, {}
        for route in its_routes:
            name = route.method.name
            handlers[name] = _Method(receiver, memory, backend, access, trace, route).handler()
            if route.has_own_queue:
                with_own_queue[name] = handlers[name]
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service.full_name, handlers)]
        )
        if with_own_queue:  # gRPC gives each registered method a queue of its own.
            server.add_registered_method_handlers(service.full_name, with_own_queue)


class _CallState:
    """What is known about one call so far, for its log line, metrics, span and error."""

    __slots__ = ("call", "credential", "headers", "request", "request_id", "started")

    def __init__(self, backend: Backend, context: Context) -> None:
        self.headers = dict(context.invocation_metadata() or ())
        self.started = time.perf_counter()
        self.call = Call(backend, context)
        self.credential: Credential | None = None
        self.request: Message | None = None
        given = self.headers.get("x-request-id")
        usable = isinstance(given, str) and _REQUEST_ID.fullmatch(given)
        self.request_id = usable[0] if usable else os.urandom(8).hex()
        structlog.contextvars.bind_contextvars(request_id=self.request_id)


class _Method:
    """Serves one RPC.

    gRPC passes the messages as bytes, so that a request that cannot be parsed gets a proper error
    too. Every method is registered as taking a stream of requests, because otherwise gRPC would
    read the whole request before calling this code. Callers see no difference.
    """

    def __init__(
        self,
        receiver: Receiver,
        memory: RequestMemory,
        backend: Backend,
        access: Access,
        trace: Trace | None,
        route: Route,
    ) -> None:
        method = route.method
        self._receiver = receiver
        self._memory = memory
        self._backend = backend
        self._authenticator = access.authenticator
        self._denials = access.denials
        self._trace = trace
        self._name = method.name
        self._path = f"{method.containing_service.full_name}/{method.name}"
        self._streams = method.server_streaming
        self._requirement = route.requirement
        self._request_type = GetMessageClass(method.input_type)
        self._handle = with_read_limit(route, when_ready(route))

    def handler(self) -> "grpc.RpcMethodHandler[Any, Any]":
        if self._streams:
            return grpc.stream_stream_rpc_method_handler(self._stream)
        return grpc.stream_unary_rpc_method_handler(self._unary)

    async def _unary(self, _: object, context: Context) -> bytes:
        state = _CallState(self._backend, context)
        try:
            await self._authorize_and_parse(state)
            reply: Message = await self._handle(state.call, state.request)
        except Exception as error:
            await self._fail(state, error)
        except asyncio.CancelledError:
            self._report(state, _cancellation_code(context))
            raise
        finally:
            self._release(state)
        self._report(state, "OK")
        return reply.SerializeToString()

    async def _stream(self, _: object, context: Context) -> None:
        state = _CallState(self._backend, context)
        try:
            await self._authorize_and_parse(state)
            async with (
                self._authenticator.while_active(state.credential),
                aclosing(self._handle(state.call, state.request)) as replies,
            ):
                async for reply in replies:
                    await _send(context, reply)
        except Exception as error:
            await self._fail(state, error)
        except asyncio.CancelledError:
            self._report(state, _cancellation_code(context))
            raise
        finally:
            self._release(state)
        self._report(state, "OK")

    async def _authorize_and_parse(self, state: _CallState) -> None:
        """Authenticates the caller, and then receives the request.

        A caller without permission is told so even if its request is malformed.
        """
        call, authenticator = state.call, self._authenticator
        if self._requirement is not PUBLIC:
            if digests := authenticator.digests(state.headers.get("authorization"), call.context):
                state.credential = await authenticator.find(digests)
                call.caller = caller_of(state.credential)
                authenticator.check(state.credential)
            else:
                call.caller = UNRESTRICTED
        with suppress(DecodeError):
            state.request = await self._receive(state)
        if state.credential:
            check_call(call.caller, self._name, self._requirement, state.request)
        if state.request is None:
            name = self._request_type.DESCRIPTOR.name
            raise InvalidArgument(f"the request is not a well-formed {name}")

    async def _receive(self, state: _CallState) -> Message | None:
        data = await self._receiver.receive(state.call.context)
        if data is None:  # The call was probably cancelled, which gRPC reports a moment later.
            await asyncio.sleep(_CANCELLATION_SECONDS)
            return None
        return await self._memory.parse(state, self._request_type, data)

    def _release(self, state: _CallState) -> None:
        state.request = None
        self._memory.release(state)

    async def _fail(self, state: _CallState, error: Exception) -> NoReturn:
        ledger_name, refusal = getattr(state.request, "ledger", ""), as_refusal(error)
        if state.call.may_see(ledger_name):
            refusal = await with_suggestion(self._backend, ledger_name, refusal)
        should_log = refusal.code not in _DENIAL_CODES or self._count_denial(
            state.call, ledger_name, refusal
        )
        self._report(state, refusal.code, should_log, reason=refusal.reason)
        status = status_of(refusal, state.request_id)
        # gRPC keeps the error in a reference cycle. Its traceback would then keep the request in
        # memory until the next garbage collection.
        error.__traceback__ = error.__context__ = None
        await state.call.context.abort(status.code, status.details, tuple(status.trailing_metadata))

    def _count_denial(self, call: Call, ledger_name: str, refusal: Refusal) -> bool:
        """Counts a denied call, and returns whether to log it.

        Repeats are only counted, so that a flood fills neither the audit log nor the server's log.
        """
        ledger = ledger_name if _LEDGER_NAME.fullmatch(ledger_name) else ""
        host = call.peer.rpartition(":")[0]
        denial = Denial(call.principal, host, self._name, ledger, refusal.reason)
        return self._denials.count(denial, call.peer, refusal.message)

    def _report(self, state: _CallState, code: str, logged: bool = True, **details: str) -> None:
        """Reports a finished call to the metrics, the trace and the log."""
        seconds, principal = time.perf_counter() - state.started, state.call.principal
        metrics.calls_of(self._name, code).inc()
        if not self._streams:
            metrics.call_seconds_of(self._name).observe(seconds)
        if self._trace:
            attributes = {"request_id": state.request_id, "principal": principal, **details}
            self._trace(self._path, state.headers.get("traceparent"), seconds, code, attributes)
        if logged:
            log.info(
                "call",
                method=self._name,
                principal=principal,
                code=code,
                elapsed_ms=round(seconds * 1000, 2),
                **details,
            )


def _cancellation_code(context: Context) -> str:
    """Returns DEADLINE_EXCEEDED if the call was cancelled at its deadline, or else CANCELLED.

    A caller cancels a call when its deadline passes, which is a moment before it passes here.
    """
    remaining = context.time_remaining()
    late = remaining is not None and remaining < _DEADLINE_SLACK_SECONDS
    return "DEADLINE_EXCEEDED" if late else "CANCELLED"


async def _send(context: Context, reply: Message) -> None:
    try:
        await context.write(reply.SerializeToString())
    except grpc.aio.BaseError:  # The caller has gone.
        raise asyncio.CancelledError from None
