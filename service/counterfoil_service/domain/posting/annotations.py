"""Annotations: metadata that is added to a transaction later, each time by a record of its own."""

from typing import Self

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.metadata import check_merged_size, merge_metadata
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting.transactions import find_transaction


class AnnotationRow(Row, frozen=True):
    """All of a transaction's annotations, as one record left them."""

    table = "annotations"
    key = "transaction"

    transaction: int
    """The transaction's position."""
    metadata: str
    """A JSON object, or empty if every key has been removed."""


class TransactionAnnotated(Event, frozen=True, tag="transaction_annotated"):
    transaction_id: str
    metadata: dict[str, str]
    """The keys that are set, with an empty value for each that is removed."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        merged = merge_metadata(_annotations_of(book, self.transaction_id), self.metadata)
        book.put(AnnotationRow(record.position, position_of(self.transaction_id), merged))


class AnnotateTransaction(Command, frozen=True, tag="annotate_transaction"):
    transaction_id: str
    metadata: dict[str, str]

    def validate(self) -> None:
        limits.require_text("transaction_id", self.transaction_id)
        limits.check_metadata("metadata", self.metadata)
        if not self.metadata:
            raise InvalidArgument("metadata is required", field="metadata")

    def decide(self, book: Book, writer: RecordWriter) -> TransactionAnnotated:
        check_merged_size(_annotations_of(book, self.transaction_id), self.metadata)
        return TransactionAnnotated(self.transaction_id, self.metadata)


def _annotations_of(book: Book, id: str) -> str:
    row = book.get(AnnotationRow, find_transaction(book, id).position)
    return row.metadata if row else ""
