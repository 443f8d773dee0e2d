"""gRPC's standard health and reflection services, which use the same `Receiver` as the API."""

from collections.abc import AsyncIterator, Iterable
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_reflection.v1alpha import reflection
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest

from counterfoil_service.rpc.calls import Context
from counterfoil_service.rpc.receiving import Receiver
from counterfoil_service.store.writer.writer import Overloaded

REQUEST_BYTES = 2_048
"""The size limit of their requests, which hold only a name and which anyone may send."""

M = TypeVar("M", bound=Message)
_Methods = dict[str, "grpc.RpcMethodHandler[Any, Any]"]


def add_health(
    server: grpc.aio.Server, receiver: Receiver, status: health.aio.HealthServicer
) -> None:
    async def check(_: object, context: Context) -> Any:
        return await status.Check(
            await _only_request(receiver, context, HealthCheckRequest), context
        )

    async def watch(_: object, context: Context) -> None:
        await status.Watch(await _only_request(receiver, context, HealthCheckRequest), context)

    methods: _Methods = {
        "Check": grpc.stream_unary_rpc_method_handler(check, response_serializer=_serialize),
        "Watch": grpc.stream_stream_rpc_method_handler(watch, response_serializer=_serialize),
    }
    # gRPC gives a registered method its own queue, so a probe does not wait behind other calls.
    server.add_registered_method_handlers(health.SERVICE_NAME, methods)


def add_reflection(server: grpc.aio.Server, receiver: Receiver, names: Iterable[str]) -> None:
    servicer: Any = reflection.aio.ReflectionServicer(names)

    async def requests(context: Context) -> AsyncIterator[ServerReflectionRequest]:
        while request := await _next_request(receiver, context, ServerReflectionRequest):
            yield request

    async def describe(_: object, context: Context) -> None:
        async for reply in servicer.ServerReflectionInfo(requests(context), context):
            await context.write(reply)

    methods: _Methods = {
        "ServerReflectionInfo": grpc.stream_stream_rpc_method_handler(
            describe, response_serializer=_serialize
        )
    }
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(reflection.SERVICE_NAME, methods)]
    )


async def _only_request(receiver: Receiver, context: Context, kind: type[M]) -> M:
    return await _next_request(receiver, context, kind) or kind()


async def _next_request(receiver: Receiver, context: Context, kind: type[M]) -> M | None:
    try:
        return _parse(kind, await receiver.receive(context))
    except Overloaded as refusal:
        code, details = grpc.StatusCode.RESOURCE_EXHAUSTED, refusal.message
    except DecodeError:
        code = grpc.StatusCode.INVALID_ARGUMENT
        details = f"the request is not a well-formed {kind.DESCRIPTOR.name}"
    # Abort outside `except`, or the error that `abort` raises would keep the request in memory.
    return await context.abort(code, details)


def _parse(kind: type[M], data: bytes | None) -> M | None:
    if data is None:
        return None
    if len(data) > REQUEST_BYTES:
        raise Overloaded(f"the request has {len(data):,} bytes; the limit is {REQUEST_BYTES:,}")
    return kind.FromString(data)


def _serialize(reply: Message) -> bytes:
    return reply.SerializeToString()
