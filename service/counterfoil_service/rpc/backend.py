"""The long-lived parts of a server."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.health.checks import HealthChecks
from counterfoil_service.integrity.monitor.monitor import Monitor

T = TypeVar("T")


@dataclass(frozen=True)
class Backend(Core):
    checkpoints: Checkpoints
    monitor: Monitor
    health_checks: HealthChecks
    _shared: dict[Any, Any] = field(default_factory=dict)

    def shared(self, kind: Callable[["Backend"], T]) -> T:
        """Returns this server's one instance of a feature's class, and creates it on first use.

        This is where a feature keeps the state that its handlers and jobs share.
        """
        if kind not in self._shared:
            self._shared[kind] = kind(self)
        return cast(T, self._shared[kind])
