"""Exports a span for each call, in the caller's trace. OpenTelemetry is imported only if used."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from counterfoil_service.runtime.errors import OperatorError

EXPORT_TIMEOUT_SECONDS = 3
"""The time limit for exporting one batch of spans.

A silent collector delays the server's stop by this long for each of the few queued batches.
"""

Trace = Callable[[str, object, float, str, Mapping[str, str]], None]
"""Records a finished call from its method, `traceparent` header, seconds, code and details."""

_SERVER_FAULTS = ("UNKNOWN", "DEADLINE_EXCEEDED", "INTERNAL", "UNAVAILABLE", "DATA_LOSS")


@contextmanager
def open_tracing(url: str) -> Iterator[Trace | None]:
    """Yields the function that records a call, or None if `url` is empty.

    A thread sends the spans from a bounded queue, so no call waits for the collector.
    """
    if not url:
        yield None
        return
    _check_url(url)
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import OTELResourceDetector, Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
        from opentelemetry.trace import SpanKind, StatusCode
        from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
    except ImportError:
        raise OperatorError(
            "--trace-url needs OpenTelemetry. Install Counterfoil with its extra `tracing`."
        ) from None

    named = Resource.create({"service.name": "counterfoil"})
    provider = TracerProvider(resource=named.merge(OTELResourceDetector().detect()))
    exporter = OTLPSpanExporter(url, timeout=EXPORT_TIMEOUT_SECONDS)
    provider.add_span_processor(BatchSpanProcessor(exporter))
    tracer, propagator = provider.get_tracer("counterfoil"), TraceContextTextMapPropagator()

    def trace(
        method: str, parent: object, seconds: float, code: str, details: Mapping[str, str]
    ) -> None:
        end = time.time_ns()
        span = tracer.start_span(
            method,
            propagator.extract({"traceparent": parent} if isinstance(parent, str) else {}),
            SpanKind.SERVER,
            {"rpc.system.name": "grpc", "rpc.method": method, "rpc.response.status_code": code}
            | {f"counterfoil.{name}": value for name, value in details.items() if value},
            start_time=end - int(seconds * 1e9),
        )
        if code in _SERVER_FAULTS:
            span.set_status(StatusCode.ERROR)
        span.end(end)

    try:
        yield trace
    finally:
        provider.shutdown()


def _check_url(url: str) -> None:
    """Refuses a URL that is malformed or holds credentials, since the exporter may log it."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            if parts.username is None:
                return
            raise OperatorError("Give the collector's credentials in OTEL_EXPORTER_OTLP_HEADERS.")
    raise OperatorError("--trace-url takes a URL, such as http://127.0.0.1:4318/v1/traces")
