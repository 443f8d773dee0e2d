"""The list of features. A server has the records, tables, RPCs and jobs that these name."""

from importlib import import_module

from counterfoil_service.feature import Feature
from counterfoil_service.store.catalogue import Catalogue

NAMES = [
    "ledger",
    "clocks",
    "exchange",
    "payments",
    "invoices",
    "refunds",
    "disputes",
    "transfers",
    "erasure",
    "rules",
    "reports",
    "reconciliation",
    "proofs",
    "exports",
    "packets",
    "incidents",
    "changes",
]
"""Each is a folder of `features`, whose feature.py says what it adds."""

FEATURES: list[Feature] = [
    import_module(f"counterfoil_service.features.{name}.feature").FEATURE for name in NAMES
]

ROUTES = [route for feature in FEATURES for route in feature.routes]

CATALOGUE = Catalogue(
    events=[event for feature in FEATURES for event in feature.events],
    rows=[row for feature in FEATURES for row in feature.rows],
    questions={kind: answer for feature in FEATURES for kind, answer in feature.questions.items()},
)
