"""The operations of ChangeService."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from counterfoil import wire
from counterfoil.calls import Stream
from counterfoil.frozen_map import FrozenMap
from counterfoil.invoice_values import InvoiceState
from counterfoil.operations import Feature, TransportT, iteration
from counterfoil.payment_values import Dispute, Payment, Refund
from counterfoil.policy_values import RuleVersion
from counterfoil.proofs import Epoch
from counterfoil.transfer_values import Transfer
from counterfoil.v1 import change_pb2 as pb
from counterfoil.values import AccountState, AccountType, Annotation, Transaction


@dataclass(frozen=True, slots=True)
class ChangedAccount:
    """An account without its balance."""

    name: str
    type: AccountType
    currency: str
    owner: str
    min_balance: Decimal | None
    state: AccountState
    debits_frozen: bool = False
    metadata: Mapping[str, str] = field(default_factory=FrozenMap)


@dataclass(frozen=True, slots=True)
class ChangedInvoice:
    """An invoice without its lines or texts. `change` is what the record added to `owed`."""

    id: str
    number: int
    state: InvoiceState
    customer: str
    currency: str
    total: Decimal
    owed: Decimal
    change: Decimal


@dataclass(frozen=True, slots=True)
class Event:
    """One record, with each thing that it changed as that stood just after the record."""

    position: int
    hash: str
    record_time: datetime
    kind: str
    principal: str
    actor: str
    idempotency_key: str
    action: str
    reason: str
    transaction: Transaction | None
    account: ChangedAccount | None
    payment: Payment | None
    refund: Refund | None
    dispute: Dispute | None
    epoch: Epoch | None
    invoices: tuple[ChangedInvoice, ...]
    rule: RuleVersion | None
    decision_id: str | None
    transfer: Transfer | None = None
    annotation: Annotation | None = None
    erased_positions: tuple[int, ...] = ()
    """The records whose private data this one erased. Erase your own copies of that data too."""


class Changes(Feature[TransportT]):
    @iteration
    def subscribe(
        self,
        ledger: str,
        *,
        after_position: int | None = None,
        after_hash: str | None = None,
        from_head: bool = False,
    ) -> Stream[Event]:
        """Yields an event for each record, in order, and waits for more.

        After the server's first reply, the client reconnects as often as needed. It neither
        repeats nor skips an event.
        """
        request = wire.build(
            pb.SubscribeRequest,
            ledger=ledger,
            after_position=wire.optional(after_position),
            after_hash=wire.optional(after_hash),
            from_head=from_head,
        )
        return Stream(request, Event, each="events", resume=_resume_after)


def _resume_after(request: pb.SubscribeRequest, reply: pb.SubscribeResponse) -> None:
    request.after_position, request.after_hash = reply.position, reply.hash
    request.from_head = False
