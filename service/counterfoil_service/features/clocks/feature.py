"""What correcting the clock adds to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.clocks import handlers
from counterfoil_service.features.clocks.model import ClockCorrected
from counterfoil_service.rpc.permissions import ADMINISTER
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[ClockCorrected],
    routes=[
        Route(handlers.accept_clock, ADMINISTER),
        Route(handlers.correct_clock, ADMINISTER),
    ],
)
