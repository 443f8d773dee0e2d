"""What payments add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.payments import handlers
from counterfoil_service.features.payments.model import (
    PaymentChanged,
    PaymentCreated,
    PaymentRow,
    PaymentSettled,
)
from counterfoil_service.features.payments.shares import ShareRow
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[PaymentCreated, PaymentChanged, PaymentSettled],
    rows=[PaymentRow, ShareRow],
    routes=[
        Route(handlers.create_payment, POST),
        Route(handlers.process_payment, POST),
        Route(handlers.settle_payment, POST),
        Route(handlers.fail_payment, POST),
        Route(handlers.get_payment, READ),
        Route(handlers.list_payments, READ),
    ],
)
