"""What proofs add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.proofs import handlers
from counterfoil_service.rpc.permissions import ADMINISTER, READ, READ_FILTERED
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    routes=[
        Route(handlers.get_checkpoint, READ),
        Route(handlers.get_receipt, READ),
        Route(handlers.list_records, READ),
        Route(handlers.get_inclusion_proof, READ),
        Route(handlers.get_consistency_proof, READ),
        # The keys come from the keyring, so there is no ledger data for a standby to confirm.
        Route(handlers.get_verifier_keys, READ_FILTERED, waits_for_standby=False),
        Route(handlers.accept_rollback, ADMINISTER),
    ],
)
