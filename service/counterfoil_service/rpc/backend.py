"""The long-lived parts of a server."""

from dataclasses import dataclass
from functools import cached_property

from counterfoil_service.integrity.checkpoints import Checkpoints
from counterfoil_service.integrity.conditions import Conditions
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.monitor import Monitor
from counterfoil_service.integrity.revocations import Revocations
from counterfoil_service.rpc.feeds import Feeds


@dataclass(frozen=True)
class Backend(Core):
    checkpoints: Checkpoints
    monitor: Monitor
    conditions: Conditions
    revocations: Revocations

    @cached_property
    def feeds(self) -> Feeds:
        return Feeds(self.database)
