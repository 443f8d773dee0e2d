"""The operations of ArchiveService."""

from dataclasses import dataclass
from datetime import datetime

from counterfoil import wire
from counterfoil.calls import Stream
from counterfoil.operations import Feature, TransportT, iteration
from counterfoil.v1 import archive_pb2 as pb


@dataclass(frozen=True, slots=True)
class ExportPiece:
    """The next bytes of an export.

    The first and last positions, and the hash, describe the whole file. `sent_position` is that of
    the last record that has been sent in full.
    """

    data: bytes
    first_position: int
    last_position: int
    last_hash: str
    sent_position: int


class Archives(Feature[TransportT]):
    @iteration
    def export(
        self,
        ledger: str,
        *,
        after_position: int | None = None,
        after_hash: str | None = None,
        last_position: int | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        actor: str | None = None,
        include_private_data: bool = False,
    ) -> Stream[ExportPiece]:
        """Yields a ledger's export as pieces of one gzip file. After an error it is incomplete."""
        request = wire.build(
            pb.ExportRequest,
            ledger=ledger,
            after_position=wire.optional(after_position),
            after_hash=wire.optional(after_hash),
            last_position=wire.optional(last_position),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            actor=wire.optional(actor),
            include_private_data=include_private_data,
        )
        return Stream(request, ExportPiece)
