"""How a feature says what it adds to a server."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from counterfoil_service.domain.chain.book import Question
from counterfoil_service.domain.chain.records import Event, Row
from counterfoil_service.integrity.core import Job
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.rpc.routes import Route
from counterfoil_service.store.queries.loader import Answer


@dataclass(frozen=True, kw_only=True)
class Feature:
    events: Sequence[type[Event]] = ()
    """The kinds of record that it writes."""
    rows: Sequence[type[Row]] = ()
    """One class for each of its tables."""
    questions: Mapping[type[Question[Any]], Answer] = field(default_factory=dict)
    """What its pure code asks of the stored rows, each with the query that answers it."""
    routes: Sequence[Route] = ()
    """Its RPCs, each with its handler and the permission that a caller needs."""
    jobs: Callable[[Backend], Sequence[Job]] = lambda backend: ()
    """Returns the work that it repeats in the background while a server serves."""
    on_stop: Callable[[Backend], None] = lambda backend: None
    """Runs when a server begins to stop, to end calls that would otherwise go on for ever."""
