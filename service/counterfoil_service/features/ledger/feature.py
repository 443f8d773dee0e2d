"""What the kernel adds to a server.

The events and rows of credentials are listed here too, because they belong to the audit chain.
"""

from counterfoil_service.access.model import CredentialGranted, CredentialRevoked, CredentialRow
from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.changes import (
    AccountChanged,
    AccountOpened,
    AccountUpdated,
)
from counterfoil_service.domain.accounts.currencies import CurrencyDeclared, CurrencyRow
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import ExpiredHolds, HoldRow
from counterfoil_service.domain.accounts.periods import PeriodChanged, TimeZoneSet
from counterfoil_service.domain.accounts.schedules import StoredSchedule
from counterfoil_service.domain.chain.alerts import AlertAttempted, AlertRow, AttemptRow
from counterfoil_service.domain.chain.audit import AuditEvent, AuditRow
from counterfoil_service.domain.chain.book import RecordAt
from counterfoil_service.domain.chain.epochs import EpochStarted
from counterfoil_service.domain.chain.ledgers import FreezeChanged, LedgerCreated, LedgerRow
from counterfoil_service.domain.chain.lifecycles import GatewayReferenceRow
from counterfoil_service.domain.chain.private_data import ErasureRow, StoredPrivateRows
from counterfoil_service.domain.chain.records import RecordRow
from counterfoil_service.domain.chain.settings import SettingRow
from counterfoil_service.domain.chain.tree import TreeNodeRow
from counterfoil_service.domain.posting.annotations import AnnotationRow, TransactionAnnotated
from counterfoil_service.domain.posting.minimums import OverrideRow
from counterfoil_service.domain.posting.transactions import ReferenceRow, ReversalRow, Transaction
from counterfoil_service.feature import Feature
from counterfoil_service.features.ledger import (
    account_batch_handlers,
    account_handlers,
    allocation_handlers,
    audit_handlers,
    balance_handlers,
    bulk_handlers,
    ledger_handlers,
    period_handlers,
    posting_handlers,
    transaction_handlers,
    verify_handlers,
)
from counterfoil_service.features.ledger.overrides import override_jobs
from counterfoil_service.rpc.permissions import (
    ADMINISTER,
    AUDIT_FILTERED,
    POST,
    READ,
    READ_FILTERED,
)
from counterfoil_service.rpc.routes import Route
from counterfoil_service.store.queries.holds import answer_expired_holds
from counterfoil_service.store.queries.loader import answer_record_at
from counterfoil_service.store.queries.private_data import answer_stored_private_rows
from counterfoil_service.store.queries.schedules import answer_stored_schedule

FEATURE = Feature(
    events=[
        CredentialGranted,
        CredentialRevoked,
        AccountOpened,
        AccountUpdated,
        AccountChanged,
        CurrencyDeclared,
        TimeZoneSet,
        PeriodChanged,
        AlertAttempted,
        AuditEvent,
        EpochStarted,
        LedgerCreated,
        FreezeChanged,
        Transaction,
        TransactionAnnotated,
    ],
    rows=[
        CredentialRow,
        AccountRow,
        CurrencyRow,
        EntryRow,
        HoldRow,
        AlertRow,
        AttemptRow,
        AuditRow,
        LedgerRow,
        GatewayReferenceRow,
        RecordRow,
        SettingRow,
        TreeNodeRow,
        ReferenceRow,
        ReversalRow,
        OverrideRow,
        AnnotationRow,
        ErasureRow,
    ],
    questions={
        RecordAt: answer_record_at,
        ExpiredHolds: answer_expired_holds,
        StoredSchedule: answer_stored_schedule,
        StoredPrivateRows: answer_stored_private_rows,
    },
    routes=[
        Route(ledger_handlers.create_ledger, ADMINISTER),
        Route(ledger_handlers.get_ledger, READ),
        Route(ledger_handlers.list_ledgers, READ_FILTERED),
        Route(ledger_handlers.freeze_ledger, ADMINISTER),
        Route(ledger_handlers.unfreeze_ledger, ADMINISTER),
        Route(ledger_handlers.declare_currency, ADMINISTER),
        Route(account_handlers.create_account, POST),
        Route(account_batch_handlers.create_accounts, POST),
        Route(account_handlers.update_account, ADMINISTER),
        Route(account_handlers.close_account, POST),
        Route(account_handlers.reopen_account, POST),
        Route(account_handlers.freeze_account, ADMINISTER),
        Route(account_handlers.unfreeze_account, ADMINISTER),
        Route(account_handlers.get_account, READ),
        Route(account_handlers.list_accounts, READ),
        Route(balance_handlers.get_balance, READ),
        Route(balance_handlers.list_entries, READ),
        Route(bulk_handlers.get_balances, READ),
        Route(bulk_handlers.get_balance_totals, READ),
        Route(bulk_handlers.list_daily_balances, READ),
        Route(posting_handlers.post_transaction, POST, reads_database=False),
        Route(posting_handlers.post_transactions, POST, reads_database=False, has_own_queue=True),
        Route(allocation_handlers.post_allocation, POST, reads_database=False),
        Route(posting_handlers.reverse, POST),
        Route(posting_handlers.correct, POST),
        Route(transaction_handlers.get_transaction, READ),
        Route(transaction_handlers.list_transactions, READ),
        Route(transaction_handlers.annotate_transaction, POST),
        Route(verify_handlers.verify, READ_FILTERED),
        Route(verify_handlers.stream_verify, READ_FILTERED),
        Route(verify_handlers.verify_transaction, READ),
        Route(audit_handlers.list_audit_events, AUDIT_FILTERED),
        Route(audit_handlers.record_audit_event, POST),
        Route(period_handlers.set_time_zone, ADMINISTER),
        Route(period_handlers.close_period, ADMINISTER),
        Route(period_handlers.reopen_period, ADMINISTER),
        Route(period_handlers.get_periods, READ),
        Route(period_handlers.list_period_changes, READ),
    ],
    jobs=override_jobs,
)
