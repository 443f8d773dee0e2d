"""What reconciliation adds to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.reconciliation import handlers
from counterfoil_service.features.reconciliation.model import (
    ItemsReconciled,
    MatchRow,
    Reconciled,
    ReconciliationRow,
    StoredEntries,
)
from counterfoil_service.features.reconciliation.queries import answer_stored_entries
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[ItemsReconciled, Reconciled],
    rows=[ReconciliationRow, MatchRow],
    questions={StoredEntries: answer_stored_entries},
    routes=[
        Route(handlers.reconcile, POST),
        Route(handlers.get_reconciliation, READ),
        Route(handlers.list_reconciliations, READ),
        Route(handlers.list_reconciliation_items, READ),
    ],
)
