"""The long-lived parts of a server."""

from dataclasses import dataclass
from functools import cached_property

from counterfoil_service.features.changes.feeds import Feeds
from counterfoil_service.features.packets.shares.revocations import Revocations
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.health.conditions import Conditions
from counterfoil_service.integrity.monitor.monitor import Monitor


@dataclass(frozen=True)
class Backend(Core):
    checkpoints: Checkpoints
    monitor: Monitor
    conditions: Conditions
    revocations: Revocations

    @cached_property
    def feeds(self) -> Feeds:
        return Feeds(self.database)
