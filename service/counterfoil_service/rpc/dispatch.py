"""Serves the routes, and does around each handler what every call needs."""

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
from counterfoil_service.rpc.overload import bounded
from counterfoil_service.rpc.permissions import ANYONE, PUBLIC, check_call
from counterfoil_service.rpc.readiness import when_ready
from counterfoil_service.rpc.receiving import Receiver
from counterfoil_service.rpc.request_memory import RequestMemory
from counterfoil_service.rpc.routes import Route, by_service
from counterfoil_service.runtime import metrics
from counterfoil_service.runtime.tracing import Trace

_REQUEST_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)
_LEDGER_NAME = re.compile(r"[\w.-]{1,63}", re.ASCII)
_DENIALS = ("UNAUTHENTICATED", "PERMISSION_DENIED")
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


class _Exchange:
    """What is known of one call so far, for its log line, metrics, span and error."""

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
    """Messages cross as bytes, so that one that cannot be parsed gets a proper error too.

    To gRPC each request is a stream, or it would read the whole request before calling us. Callers
    see no difference.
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
        self._handle = bounded(route, when_ready(route))

    def handler(self) -> "grpc.RpcMethodHandler[Any, Any]":
        if self._streams:
            return grpc.stream_stream_rpc_method_handler(self._stream)
        return grpc.stream_unary_rpc_method_handler(self._unary)

    async def _unary(self, _: object, context: Context) -> bytes:
        exchange = _Exchange(self._backend, context)
        try:
            await self._admit(exchange)
            reply: Message = await self._handle(exchange.call, exchange.request)
        except Exception as error:
            await self._fail(exchange, error)
        except asyncio.CancelledError:
            self._end(exchange, _why_cancelled(context))
            raise
        finally:
            self._release(exchange)
        self._end(exchange, "OK")
        return reply.SerializeToString()

    async def _stream(self, _: object, context: Context) -> None:
        exchange = _Exchange(self._backend, context)
        try:
            await self._admit(exchange)
            async with (
                self._authenticator.while_in_force(exchange.credential),
                aclosing(self._handle(exchange.call, exchange.request)) as replies,
            ):
                async for reply in replies:
                    await _send(context, reply)
        except Exception as error:
            await self._fail(exchange, error)
        except asyncio.CancelledError:
            self._end(exchange, _why_cancelled(context))
            raise
        finally:
            self._release(exchange)
        self._end(exchange, "OK")

    async def _admit(self, exchange: _Exchange) -> None:
        """Who is calling, then whether they may, and only then whether the request is sound."""
        call, authenticator = exchange.call, self._authenticator
        if self._requirement is not PUBLIC:
            if digests := authenticator.digests(
                exchange.headers.get("authorization"), call.context
            ):
                exchange.credential = await authenticator.find(digests)
                call.caller = caller_of(exchange.credential)
                authenticator.check(exchange.credential)
            else:
                call.caller = ANYONE
        with suppress(DecodeError):
            exchange.request = await self._receive(exchange)
        if exchange.credential:
            check_call(call.caller, self._name, self._requirement, exchange.request)
        if exchange.request is None:
            name = self._request_type.DESCRIPTOR.name
            raise InvalidArgument(f"the request is not a well-formed {name}")

    async def _receive(self, exchange: _Exchange) -> Message | None:
        data = await self._receiver.receive(exchange.call.context)
        if data is None:  # Most likely the call was cancelled, which gRPC tells us a moment later.
            await asyncio.sleep(_CANCELLATION_SECONDS)
            return None
        return await self._memory.parse(exchange, self._request_type, data)

    def _release(self, exchange: _Exchange) -> None:
        exchange.request = None
        self._memory.release(exchange)

    async def _fail(self, exchange: _Exchange, error: Exception) -> NoReturn:
        ledger_name, refusal = getattr(exchange.request, "ledger", ""), as_refusal(error)
        if exchange.call.may_see(ledger_name):
            refusal = await with_suggestion(self._backend, ledger_name, refusal)
        news = refusal.code not in _DENIALS or self._count(exchange.call, ledger_name, refusal)
        self._end(exchange, refusal.code, news, reason=refusal.reason)
        status = status_of(refusal, exchange.request_id)
        # gRPC keeps the error in a cycle, and its frames would keep the request until a collection.
        error.__traceback__ = error.__context__ = None
        await exchange.call.context.abort(
            status.code, status.details, tuple(status.trailing_metadata)
        )

    def _count(self, call: Call, ledger_name: str, refusal: Refusal) -> bool:
        """Returns whether a denial is news. A flood fills neither the audit log nor this one."""
        ledger = ledger_name if _LEDGER_NAME.fullmatch(ledger_name) else ""
        host = call.peer.rpartition(":")[0]
        denial = Denial(call.principal, host, self._name, ledger, refusal.reason)
        return self._denials.count(denial, call.peer, refusal.message)

    def _end(self, exchange: _Exchange, code: str, logged: bool = True, **details: str) -> None:
        seconds, principal = time.perf_counter() - exchange.started, exchange.call.principal
        metrics.calls_of(self._name, code).inc()
        if not self._streams:
            metrics.call_seconds_of(self._name).observe(seconds)
        if self._trace:
            told = {"request_id": exchange.request_id, "principal": principal, **details}
            self._trace(self._path, exchange.headers.get("traceparent"), seconds, code, told)
        if logged:
            log.info(
                "call",
                method=self._name,
                principal=principal,
                code=code,
                elapsed_ms=round(seconds * 1000, 2),
                **details,
            )


def _why_cancelled(context: Context) -> str:
    """A caller whose deadline passes cancels the call, a moment before it passes here."""
    remaining = context.time_remaining()
    late = remaining is not None and remaining < _DEADLINE_SLACK_SECONDS
    return "DEADLINE_EXCEEDED" if late else "CANCELLED"


async def _send(context: Context, reply: Message) -> None:
    try:
        await context.write(reply.SerializeToString())
    except grpc.aio.BaseError:  # The caller has gone.
        raise asyncio.CancelledError from None
