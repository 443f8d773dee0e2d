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
    """The events, rows and questions of all features.

    A server pickles its catalogue for its worker processes. So they replay with the same list,
    and import only the modules that it names, which leaves out gRPC and the handlers.
    """

    events: Sequence[type[Event]]
    rows: Sequence[type[Row]]
    questions: Mapping[type[Question[Any]], loader.Answer]

    def install(self) -> None:
        """Each process calls this once, before it touches a ledger."""
        registry.install(self.events, self.rows)
        loader.ANSWERS.update(self.questions)
