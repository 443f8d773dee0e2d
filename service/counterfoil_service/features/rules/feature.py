"""What rules add to a server."""

from counterfoil_service.domain.rules.decisions import DecisionRow, Denied, Excluded
from counterfoil_service.domain.rules.policies import RuleChanged, RuleDrafted, RuleRow, VersionRow
from counterfoil_service.domain.rules.usage import (
    CountRow,
    EntryAt,
    PositionBefore,
    TransactionCount,
)
from counterfoil_service.feature import Feature
from counterfoil_service.features.rules import decision_handlers, handlers
from counterfoil_service.rpc.permissions import ADMINISTER, AUDIT, READ
from counterfoil_service.rpc.routes import Route
from counterfoil_service.store.queries.usage import (
    answer_entry_at,
    answer_position_before,
    answer_transaction_count,
)

FEATURE = Feature(
    events=[Denied, Excluded, RuleDrafted, RuleChanged],
    rows=[DecisionRow, RuleRow, VersionRow, CountRow],
    questions={
        PositionBefore: answer_position_before,
        EntryAt: answer_entry_at,
        TransactionCount: answer_transaction_count,
    },
    routes=[
        Route(handlers.create_rule, ADMINISTER),
        Route(handlers.update_rule, ADMINISTER),
        Route(handlers.activate_rule, ADMINISTER),
        Route(handlers.deprecate_rule, ADMINISTER),
        Route(handlers.archive_rule, ADMINISTER),
        Route(handlers.get_rule, READ),
        Route(handlers.list_rules, READ),
        Route(decision_handlers.try_rule, AUDIT),
        Route(handlers.get_policy_snapshot, READ),
        Route(handlers.list_policy_snapshots, READ),
        Route(decision_handlers.explain, READ),
        Route(decision_handlers.list_decisions, READ),
        Route(handlers.lift_exclusion, ADMINISTER),
    ],
)
