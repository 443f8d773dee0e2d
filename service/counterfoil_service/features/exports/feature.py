"""What exports add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.exports import handlers
from counterfoil_service.rpc.permissions import AUDIT
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    routes=[
        Route(handlers.export, AUDIT),
    ],
)
