"""Everything that a process must know in order to read and replay a ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from counterfoil_service.domain.chain import registry
from counterfoil_service.domain.chain.book import Question
from counterfoil_service.domain.chain.records import Event, Row
from counterfoil_service.store.queries import loader


@dataclass(frozen=True)
class Catalogue:
    """The event types, row types and questions of all features.

    A server pickles its catalogue and sends it to its worker processes, so that they replay records
    with the same list. A worker then imports only the modules that the catalogue names, and never
    loads gRPC or the handlers.
    """

    events: Sequence[type[Event]]
    rows: Sequence[type[Row]]
    questions: Mapping[type[Question[Any]], loader.Answer]

    def install(self) -> None:
        """Registers the catalogue. Each process calls this once, before it touches a ledger."""
        registry.install(self.events, self.rows)
        loader.ANSWERS.update(self.questions)
