"""What transfers add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.transfers import handlers
from counterfoil_service.features.transfers.alerts import ClearingMismatch
from counterfoil_service.features.transfers.clearing_check import ClearingCheck
from counterfoil_service.features.transfers.model import (
    TransferHeld,
    TransferReceived,
    TransferRefused,
    TransferReleased,
    TransferRow,
    TransferSettled,
)
from counterfoil_service.features.transfers.saga import Recovery
from counterfoil_service.integrity.core import Job
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

RECOVERY_SECONDS = 1
CLEARING_SECONDS = 2


def _jobs(backend: Backend) -> list[Job]:
    """Every replica runs both, so none waits for a lease, and each status shows a mismatch."""
    return [
        Job("finish transfers", Recovery(backend).round, RECOVERY_SECONDS),
        Job("check clearing accounts", ClearingCheck(backend).round, CLEARING_SECONDS),
    ]


FEATURE = Feature(
    events=[
        TransferHeld,
        TransferReceived,
        TransferRefused,
        TransferSettled,
        TransferReleased,
        ClearingMismatch,
    ],
    rows=[TransferRow],
    routes=[
        Route(handlers.create_transfer, POST),
        Route(handlers.get_transfer, READ),
        Route(handlers.list_transfers, READ),
    ],
    jobs=_jobs,
)
