"""The tables in which a ledger has rows."""

from counterfoil_service.domain.chain.private_data import PRIVATE_ROWS
from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.store.postgres.tables import table

TABLES = {table(kind).name: kind for kind in (*row_types(), *PRIVATE_ROWS)}
"""The class of each table's rows, by the table's name with its schema."""
