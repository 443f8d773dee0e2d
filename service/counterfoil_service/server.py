"""Starts a server, serves, and stops without dropping an accepted write."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import grpc
import structlog
from grpc_health.v1 import health
from grpc_health.v1.health_pb2 import HealthCheckResponse
from grpc_reflection.v1alpha import reflection

from counterfoil_service.assembly import open_backend
from counterfoil_service.domain.chain import limits
from counterfoil_service.feature_list import FEATURES, ROUTES
from counterfoil_service.metrics_server import export_metrics
from counterfoil_service.rpc.access import Access, open_access
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.dispatch import add_services
from counterfoil_service.rpc.health import keep_health, set_health
from counterfoil_service.rpc.receiving import Receiver
from counterfoil_service.rpc.routes import by_service
from counterfoil_service.rpc.standard_services import REQUEST_BYTES, add_health, add_reflection
from counterfoil_service.runtime import metrics
from counterfoil_service.runtime.gc_tuning import collect_less_often
from counterfoil_service.runtime.listening import Listener, bind
from counterfoil_service.runtime.settings import Settings
from counterfoil_service.runtime.tracing import Trace, open_tracing
from counterfoil_service.store.postgres.poolers import check_sessions
from counterfoil_service.store.writer.clock import Clock

GRACE_SECONDS = 10
"""When the server stops, calls in progress get this long to finish."""
STOP_SECONDS = 110
"""The time limit for stopping. asyncpg would wait far longer for a database that is silent."""
CALLS_PER_CONNECTION = 5_000
"""Further calls wait in the caller's gRPC. This exceeds the limits on reads and subscribers."""
LIVENESS = "counterfoil.liveness"
"""A health service that ignores the database, since restarting the server would not fix that."""

_NO_LIMIT = 2**31 - 1
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # Otherwise a second server would silently share the port.
    ("grpc.http2.bdp_probe", 0),  # Otherwise gRPC buffers 4 MiB or more of each unread request.
    # Otherwise each connection that has sent a large request keeps a buffer of 1 or 2 MB.
    ("grpc.experimental.tcp_max_read_buffer_size", 64 * 2**10),
    ("grpc.max_concurrent_streams", CALLS_PER_CONNECTION),
    # Beyond these limits, gRPC would end calls that are waiting for the event loop with CANCELLED.
    ("grpc.server.max_pending_requests", _NO_LIMIT),
    ("grpc.server.max_pending_requests_hard_limit", _NO_LIMIT),
    ("grpc.server_max_unrequested_time_in_server", _NO_LIMIT),
]

log = structlog.get_logger()


class _Health(health.aio.HealthServicer):
    """The standard health service, which also reports the overall status as a metric."""

    async def set(self, service: str, status: int) -> None:
        await super().set(service, status)
        if not service:
            metrics.SERVING.set(status == HealthCheckResponse.SERVING)


async def serve(settings: Settings, clock: Clock) -> None:
    """Serves until SIGTERM or SIGINT."""
    stopping = _stop_on_signals()
    listener = Listener(settings)
    status = _Health()
    await set_health(status, [""], serving=False)
    await set_health(status, [LIVENESS], serving=True)
    async with AsyncExitStack() as stack:
        trace = stack.enter_context(open_tracing(settings.trace_url))
        if settings.health_listen:
            await stack.enter_async_context(_serve_health(settings.health_listen, status))
        if settings.database_url:
            await check_sessions(settings.database_url)
        backend = await stack.enter_async_context(
            open_backend(settings, may_lack_keys=True, clock=clock)
        )
        access = await stack.enter_async_context(
            open_access(backend, required=settings.authenticates)
        )
        if settings.metrics_listen:
            stack.enter_context(export_metrics(settings.metrics_listen, backend))
        await _serve_until(stopping, backend, access, listener, status, trace)
    log.info("stopped")


def _stop_on_signals() -> asyncio.Event:
    stopping, loop = asyncio.Event(), asyncio.get_running_loop()

    def stop() -> None:
        stopping.set()
        loop.call_later(STOP_SECONDS, _exit_now)

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    return stopping


def _exit_now() -> None:
    """Exits at once. That is as safe as `kill -9`, as no unfinished write was acknowledged."""
    log.error("gave up stopping in good order", seconds=STOP_SECONDS)
    os._exit(1)


def new_server(request_bytes: int) -> grpc.aio.Server:
    return grpc.aio.server(options=[*_OPTIONS, ("grpc.max_receive_message_length", request_bytes)])


@asynccontextmanager
async def _serve_health(address: str, status: health.aio.HealthServicer) -> AsyncIterator[None]:
    """Serves health on a plain port, for probes that cannot use TLS or have no certificate."""
    server = new_server(REQUEST_BYTES)
    add_health(server, Receiver(), status)
    address = bind(server, "--health-listen", address)
    await server.start()
    log.info("serving health", address=address)
    try:
        yield
    finally:
        await server.stop(None)


async def _serve_until(
    stopping: asyncio.Event,
    backend: Backend,
    access: Access,
    listener: Listener,
    status: health.aio.HealthServicer,
    trace: Trace | None,
) -> None:
    server, receiver = new_server(limits.MESSAGE_BYTES), Receiver()
    add_services(server, ROUTES, receiver, backend, access, trace)
    names = [service.full_name for service in by_service(ROUTES)]
    add_health(server, receiver, status)
    add_reflection(server, receiver, [*names, health.SERVICE_NAME, reflection.SERVICE_NAME])
    address = listener.bind(server)
    await set_health(status, ["", *names], serving=not backend.problems.outage())
    collect_less_often()
    await server.start()
    async with asyncio.TaskGroup() as group:
        jobs = [group.create_task(keep_health(status, ["", *names], backend))]
        jobs += [group.create_task(job.run(backend.problems)) for job in backend.jobs]
        log.info("serving", address=address)
        await stopping.wait()
        log.info("stopping")
        await status.enter_graceful_shutdown()
        for feature in FEATURES:
            feature.on_stop(backend)
        await server.stop(GRACE_SECONDS)
        for job in jobs:
            job.cancel()
