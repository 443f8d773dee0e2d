"""What disputes add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.disputes import handlers
from counterfoil_service.features.disputes.model import (
    BreachRow,
    DisputeChanged,
    DisputeOpened,
    DisputeRow,
)
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[DisputeOpened, DisputeChanged],
    rows=[DisputeRow, BreachRow],
    routes=[
        Route(handlers.open_dispute, POST),
        Route(handlers.review_dispute, POST),
        Route(handlers.win_dispute, POST),
        Route(handlers.lose_dispute, POST),
        Route(handlers.get_dispute, READ),
        Route(handlers.list_disputes, READ),
    ],
)
