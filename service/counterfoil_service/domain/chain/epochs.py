"""Epochs. A ledger starts a new one when an admin accepts that records were lost.

Checkpoints name their epoch, so the server never signs two histories under the same name.
"""

from datetime import UTC, datetime, timedelta
from typing import Self

from counterfoil.proof.checkpoints import FIRST_EPOCH
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal
from counterfoil_service.domain.chain.ledgers import CreateLedger
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.settings import Setting

EPOCH_SETTING = "epoch"

_EPOCH = Setting(EPOCH_SETTING, int, default=FIRST_EPOCH)

CLOCK_START = datetime(2025, 1, 1, tzinfo=UTC)
"""When an epoch takes its number from the clock, the number is the seconds since this time."""
LAST_EPOCH = 999_999_999
"""Checkers read nine digits of an epoch's number. Numbers from the clock reach this in 2056."""


class NoEpochNumber(Refusal):
    """No safe number can be found for a new epoch, since the server's clock is wrong. Set it."""

    code = "FAILED_PRECONDITION"


class EpochStarted(Event, frozen=True, tag="epoch_started"):
    epoch: int
    abandoned_checkpoint: str
    """The last signed checkpoint of the lost history, or empty if it could not be read."""
    reason: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.epoch <= _EPOCH.get(book):
            raise BrokenRecord("an epoch must have a higher number than the one before it")
        _EPOCH.put(book, record.position, self.epoch)


class AcceptRollback(Command, frozen=True, tag="accept_rollback"):
    allowed_during_incident = True

    reason: str
    abandoned_checkpoint: str = ""
    abandoned_epoch: int = FIRST_EPOCH
    is_newest: bool = False
    """True if the stored checkpoint shows that no later epoch was ever signed."""
    clock_time: datetime = CLOCK_START
    """What the server's clock reads. Record time will not do, as a restored head may be ahead."""

    def validate(self) -> None:
        limits.check_reason(self.reason, required=True)

    def fingerprint(self) -> str:
        """Leaves out the fields that the server filled in, because they differ at a retry."""
        asked = AcceptRollback(self.reason, idempotency_key=self.idempotency_key, actor=self.actor)
        return Command.fingerprint(asked)

    def decide(self, book: Book, writer: RecordWriter) -> EpochStarted:
        if created := CreateLedger().decide(book, writer):  # The whole ledger was lost.
            writer.write(created)
        return EpochStarted(self._number(_EPOCH.get(book)), self.abandoned_checkpoint, self.reason)

    def _number(self, on_chain: int) -> int:
        """Returns a number that no earlier epoch can have had.

        If an epoch may have been lost without a trace, the next number may already have been used.
        The number then comes from the clock, which has passed every number that was given out
        before.
        """
        following = max(self.abandoned_epoch, on_chain) + 1
        if self.is_newest and self.abandoned_epoch >= on_chain:
            return following
        seconds = (self.clock_time - CLOCK_START) // timedelta(seconds=1)
        if not FIRST_EPOCH < seconds < LAST_EPOCH:
            raise NoEpochNumber(
                f"the new epoch takes its number from the server's clock, which says "
                f"{self.clock_time:%Y-%m-%d}; set the clock, and try again"
            )
        return max(following, seconds)
