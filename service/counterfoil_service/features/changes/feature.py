"""What the change stream adds to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.changes import handlers
from counterfoil_service.features.changes.feeds import Feeds
from counterfoil_service.rpc.permissions import READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    routes=[
        # The handler itself waits for the standby, once for all who share a page.
        Route(handlers.subscribe, READ, waits_for_standby=False),
    ],
    on_stop=lambda backend: backend.shared(Feeds).close(),
)
