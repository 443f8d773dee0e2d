"""What payments add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.payments import handlers
from counterfoil_service.features.payments.captures import PaymentSettled
from counterfoil_service.features.payments.expiry import expiry_jobs
from counterfoil_service.features.payments.holding import (
    PaymentAdjusted,
    PaymentChanged,
    PaymentCreated,
    PaymentExpired,
)
from counterfoil_service.features.payments.model import PaymentRow
from counterfoil_service.features.payments.references import FailureReported
from counterfoil_service.features.payments.shares import ShareRow
from counterfoil_service.features.payments.sources import SourceRow
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[
        PaymentCreated,
        PaymentChanged,
        PaymentAdjusted,
        PaymentSettled,
        PaymentExpired,
        FailureReported,
    ],
    rows=[PaymentRow, ShareRow, SourceRow],
    routes=[
        Route(handlers.create_payment, POST),
        Route(handlers.process_payment, POST),
        Route(handlers.adjust_payment, POST),
        Route(handlers.settle_payment, POST),
        Route(handlers.fail_payment, POST),
        Route(handlers.get_payment, READ),
        Route(handlers.list_payments, READ),
    ],
    jobs=expiry_jobs,
)
