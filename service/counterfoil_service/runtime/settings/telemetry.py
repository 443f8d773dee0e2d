"""The settings of metrics, traces and health probes."""

from dataclasses import dataclass, field
from typing import Annotated

from cyclopts import Parameter

_Optional = Annotated[str, Parameter(show_default=False)]


@dataclass(frozen=True, kw_only=True)
class TelemetrySettings:
    metrics_listen: _Optional = ""
    """HOST:PORT to serve Prometheus metrics on, without TLS or authentication."""
    health_listen: _Optional = ""
    """HOST:PORT to serve only gRPC health on, without TLS, for an orchestrator's probes."""
    trace_url: _Optional = field(default="", repr=False)
    """Where to send a span for each call, as OTLP over HTTP: http://HOST:4318/v1/traces."""
