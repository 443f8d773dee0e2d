"""Keeps a read from showing a write that a failover could still lose."""

from enum import Enum, auto

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.postgres.durability import CommitUnconfirmed, wait_for_standby

WAIT_SECONDS = 5
REMEMBERED_LEDGERS = 20_000

_HEAD_HASH = "SELECT hash FROM ledger.records WHERE ledger_id = $1 ORDER BY position DESC LIMIT 1"


class StandbyState(Enum):
    NOT_CONFIGURED = auto()
    ANSWERING = auto()
    SILENT = auto()


class Standby:
    """What this server knows of the synchronous standby. Without one, it makes no queries."""

    def __init__(self, pool: Pool) -> None:
        self.state = StandbyState.NOT_CONFIGURED
        """The database's health probe keeps this up to date."""
        self._pool = pool
        self._confirmed_heads: dict[Ledger, bytes] = {}

    @property
    def is_configured(self) -> bool:
        return self.state is not StandbyState.NOT_CONFIGURED

    def note_commit(self, book: Book) -> None:
        """Marks a book's head as confirmed, since the writer's commit waited for the standby."""
        self._remember(book.ledger, book.head.hash)

    async def confirm_read(self, ledger: Ledger | None) -> None:
        """Waits until the standby has what was just read. Call it before showing the result.

        Pass None if the read may have covered several ledgers.
        """
        if not self.is_configured:
            return
        async with self._pool.acquire() as connection:
            head = await connection.fetchval(_HEAD_HASH, ledger.id) if ledger else None
            if ledger and self._confirmed_heads.get(ledger) == head:
                return
            if self.state is StandbyState.SILENT:
                raise CommitUnconfirmed("the synchronous standby does not answer")
            await wait_for_standby(connection, ledger, WAIT_SECONDS)
        if ledger and head:
            self._remember(ledger, head)

    def _remember(self, ledger: Ledger, head: bytes) -> None:
        if self.is_configured:
            self._confirmed_heads.pop(ledger, None)
            if len(self._confirmed_heads) >= REMEMBERED_LEDGERS:
                del self._confirmed_heads[next(iter(self._confirmed_heads))]
            self._confirmed_heads[ledger] = head
