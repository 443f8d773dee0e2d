"""The three steps of a transfer. A caller asks for the first, and the server takes the others."""

from hashlib import sha256
from typing import Any

from counterfoil_service.domain.accounts.accounts import (
    AccountExists,
    AccountRow,
    AccountType,
    find_account,
)
from counterfoil_service.domain.accounts.changes import AccountOpened
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import (
    SERVER_KEY_PREFIX,
    Command,
    RecordedRefusal,
    RecordWriter,
)
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import from_minor, minor_in_field
from counterfoil_service.domain.chain.records import Record, canonical_json, position_of
from counterfoil_service.domain.posting import transactions, two_step
from counterfoil_service.domain.posting.posting import check_currency, check_labels, entries_for
from counterfoil_service.domain.posting.transactions import Transaction, Waiver
from counterfoil_service.features.transfers.model import (
    ID_PREFIX,
    METADATA_PREFIX,
    Citation,
    Terms,
    TransferHeld,
    TransferReceived,
    TransferRefused,
    TransferReleased,
    TransferSettled,
    clearing_account,
    find_outgoing,
)


class CreateTransfer(Command, frozen=True, tag="create_transfer"):
    """Holds the amount in the source ledger."""

    account: str
    destination_ledger: str
    destination_account: str
    amount: str
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        check_labels(self.description, self.reference_type, self.reference_id, self.metadata)
        if any(key.startswith(METADATA_PREFIX) for key in self.metadata or ()):
            raise InvalidArgument(
                f'metadata keys that start with "{METADATA_PREFIX}" are reserved for the transfer',
                field="metadata",
            )

    def decide(self, book: Book, writer: RecordWriter) -> TransferHeld:
        if self.destination_ledger == book.ledger.name:
            raise InvalidArgument(
                "destination_ledger is this ledger, so call PostTransaction instead",
                field="destination_ledger",
            )
        account = find_account(book, self.account)
        amount = minor_in_field("amount", self.amount, account.scale)
        _open_clearing_account(book, writer, self.destination_ledger, account.currency)
        terms = Terms(
            book.ledger.name,
            account.name,
            self.destination_ledger,
            self.destination_account,
            from_minor(amount, account.scale),
            account.currency,
            self.description,
            self.reference_type,
            self.reference_id,
            self.metadata,
        )
        return TransferHeld(terms)


class _ServerStep(Command, frozen=True):
    def fingerprint(self) -> str:
        """The key alone names the step. What it cites may differ if a ledger was rolled back."""
        return Command(idempotency_key=self.idempotency_key).fingerprint()


class AnswerTransfer(_ServerStep, frozen=True, tag="answer_transfer"):
    """Posts the amount in the destination ledger, or records why that was refused."""

    transfer_id: str
    terms: Terms
    hold: Citation
    is_settled: bool = False
    """True if the source has settled, so that this step runs only if a rollback lost the answer.

    A refusal is then not recorded, because it would be final and the source cannot take it back.
    """

    def decide(self, book: Book, writer: RecordWriter) -> TransferReceived | TransferRefused:
        start = book.savepoint()
        try:
            return self._receive(book, writer)
        except Refusal as refusal:
            # A damaged ledger cannot be trusted to refuse.
            if self.is_settled or refusal.code == "DATA_LOSS":
                raise
            book.roll_back(start)
            if isinstance(refusal, RecordedRefusal):
                refusal.record(book, writer)
            return TransferRefused(
                self.transfer_id, self.terms, self.hold, refusal.reason, refusal.message
            )

    def _receive(self, book: Book, writer: RecordWriter) -> TransferReceived:
        terms = self.terms
        account = find_account(book, terms.destination_account)
        # This comes first, because no clearing account can be opened in an unknown currency.
        check_currency(account, terms.currency, field="destination_account")
        _open_clearing_account(book, writer, terms.source_ledger, terms.currency)
        transaction = Transaction(
            entries_for(book, terms.incoming(book)),
            description=terms.description or f"Transfer from {terms.source_ledger}",
            reference_type=terms.reference_type,
            reference_id=terms.reference_id,
            metadata=(terms.metadata or {}) | self.hold.as_metadata(),
            belongs_to=self.transfer_id,
        )
        posted = writer.write(transaction)
        id = posted.id(transactions.ID_PREFIX)
        return TransferReceived(self.transfer_id, terms, self.hold, id, posted.hash.hex())


class EndTransfer(_ServerStep, frozen=True, tag="end_transfer"):
    """Settles or releases the source's hold, as the destination's answer says. Nothing stops it."""

    transfer_id: str
    answer: Citation
    refusal_reason: str = ""

    def decide(self, book: Book, writer: RecordWriter) -> TransferSettled | TransferReleased:
        if self.refusal_reason:
            return TransferReleased(self.transfer_id, self.answer, self.refusal_reason)
        _, terms = find_outgoing(book, self.transfer_id)
        transaction_id = two_step.post(
            book,
            writer,
            terms.outgoing(book),
            self.transfer_id,
            Waiver.TRANSFERRED,
            terms.description or f"Transfer to {terms.destination_ledger}",
            reference=(terms.reference_type, terms.reference_id),
            metadata=(terms.metadata or {}) | self.answer.as_metadata(),
        )
        return TransferSettled(self.transfer_id, self.answer, transaction_id)


def answer_to(
    source: Ledger, hold: Record[TransferHeld], *, is_settled: bool = False
) -> AnswerTransfer:
    """Returns the destination's step.

    Its key comes from the caller's request and not from the hold's record. So if the source loses
    the hold in a rollback, and the caller sends the request again, the destination posts only once.
    """
    request = [source.uid.hex(), hold.content.idempotency_key, hold.content.fingerprint]
    return AnswerTransfer(
        hold.id(ID_PREFIX),
        hold.event.terms,
        Citation(source.name, hold.position, hold.hash.hex()),
        is_settled,
        idempotency_key=f"{SERVER_KEY_PREFIX}transfer/{sha256(canonical_json(request)).hexdigest()}",
        actor=hold.content.actor,
    )


def ending_of(hold: Record[TransferHeld], answer: Record[Any]) -> EndTransfer:
    """Returns the source's last step, given the destination's answer."""
    id, ledger, event = hold.id(ID_PREFIX), hold.event.terms.destination_ledger, answer.event
    if isinstance(event, TransferReceived):
        position = position_of(event.transaction_id)
        cited, reason = Citation(ledger, position, event.transaction_hash), ""
    else:
        cited, reason = Citation(ledger, answer.position, answer.hash.hex()), event.reason
    key = f"{SERVER_KEY_PREFIX}transfer/{id}"
    return EndTransfer(id, cited, reason, idempotency_key=key, actor=hold.content.actor)


def _open_clearing_account(book: Book, writer: RecordWriter, other: str, currency: str) -> None:
    """Opens the account for transfers with another ledger, unless it already exists.

    It is an asset, whose balance is what the other ledger owes to this one.
    """
    name = clearing_account(other, currency)
    existing = book.get(AccountRow, name)
    if existing is None:
        writer.write(AccountOpened(name, AccountType.ASSET, currency, clears_with=other))
    elif existing.clears_with != other:
        raise AccountExists(
            f"transfers with ledger {other} need the name {quoted(name)}, which an ordinary "
            "account has",
            account=name,
        )
