"""What reports add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.reports import handlers
from counterfoil_service.rpc.permissions import READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    routes=[
        Route(handlers.get_report, READ),
        Route(handlers.get_account_statement, READ),
        Route(handlers.export_journal, READ),
    ],
)
