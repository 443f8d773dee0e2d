"""What refunds add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.refunds import handlers, policy_handlers
from counterfoil_service.features.refunds.events import RefundChanged, RefundRequested
from counterfoil_service.features.refunds.model import ApprovalRow, RefundRow
from counterfoil_service.features.refunds.policy import RefundPolicySet
from counterfoil_service.features.refunds.returned_payments import PaymentReturned
from counterfoil_service.rpc.permissions import (
    ADMINISTER,
    APPROVE_AS_PERSON,
    POST,
    POST_AS_PERSON,
    READ,
)
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[RefundRequested, RefundChanged, RefundPolicySet, PaymentReturned],
    rows=[RefundRow, ApprovalRow],
    routes=[
        Route(handlers.return_payment, POST),
        Route(handlers.refund_payment, POST),
        Route(handlers.request_refund, POST_AS_PERSON),
        Route(handlers.approve_refund, APPROVE_AS_PERSON),
        Route(handlers.reject_refund, APPROVE_AS_PERSON),
        Route(handlers.cancel_refund, POST),
        Route(handlers.process_refund, POST),
        Route(handlers.complete_refund, POST),
        Route(handlers.fail_refund, POST),
        Route(handlers.retry_refund, POST),
        Route(handlers.get_refund, READ),
        Route(handlers.list_refunds, READ),
        Route(policy_handlers.set_refund_policy, ADMINISTER),
        Route(policy_handlers.get_refund_policy, READ),
        Route(handlers.get_refund_timeliness, READ),
    ],
)
