"""What currency exchange adds to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.exchange import handlers
from counterfoil_service.features.exchange.model import Exchanged
from counterfoil_service.features.exchange.queries import answer_latest_rate
from counterfoil_service.features.exchange.rates import LatestRate, RateRecorded, RateRow
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[Exchanged, RateRecorded],
    rows=[RateRow],
    questions={LatestRate: answer_latest_rate},
    routes=[
        Route(handlers.record_rate, POST),
        Route(handlers.get_rate, READ),
        Route(handlers.list_rates, READ),
        Route(handlers.post_exchange, POST),
        Route(handlers.get_exchange, READ),
    ],
)
