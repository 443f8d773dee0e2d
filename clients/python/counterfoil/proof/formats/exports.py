"""Checks an export in constant memory."""

from io import BufferedReader

from counterfoil.proof.exports import FORMAT, GZIP_MAGIC, PLAIN_MAGIC, ExportReader, Header
from counterfoil.proof.notes import Keys
from counterfoil.proof.records import time_text
from counterfoil.proof.verdicts import Verdict

MAGIC = (GZIP_MAGIC, PLAIN_MAGIC)


def check_stream(file: BufferedReader, keys: Keys) -> Verdict:
    export = ExportReader(file, keys)
    records = export.records()
    first = last = next(records)
    transactions, private = int(first.kind == "transaction"), int(bool(first.private_data))
    for last in records:
        transactions += last.kind == "transaction"
        private += bool(last.private_data)
    header, checkpoint = export.header, export.checkpoint
    origin, span = checkpoint.origin, f"{first.position:,} to {last.position:,}"
    whole = (first.position, last.position) == (1, checkpoint.size)
    return Verdict(
        format=FORMAT,
        headline="The export is genuine.",
        shown=[
            f"Ledger {origin.ledger}, records {span}. Transactions among them: {transactions:,}.",
            f"They were recorded from {time_text(first.time)} to {time_text(last.time)}.",
            *([f"It holds the private data of {private:,} of them."] if private else []),
        ],
        proved=[
            f"Key {checkpoint.key.label} signed the first {checkpoint.size:,} records of this "
            f"ledger, in epoch {origin.epoch}.",
            f"The file has {'all of them' if whole else f'records {span} of them'}, in order, "
            "with none changed, added or left out.",
        ],
        only_signed=_only_signed(header),
        not_shown=[
            "Whether the ledger has newer records, or still has these.",
            "Whether the records obey the ledger's rules. Restoring the export checks that.",
        ],
        checkpoint=checkpoint.note,
        facts={
            "ledger": origin.ledger,
            "epoch": origin.epoch,
            "size": checkpoint.size,
            "first_position": first.position,
            "last_position": last.position,
            "previous_hash": header.previous_hash,
            "last_hash": header.last_hash,
            "start_time": header.start_time,
            "end_time": header.end_time,
            "transactions": transactions,
            "private_data": private,
        },
    )


def _only_signed(header: Header) -> list[str]:
    lines = [f"The export was made at {header.issue_time}."]
    if header.start_time:
        lines.append(f"Every record before these was recorded before {header.start_time}.")
    if header.end_time:
        lines.append(
            "When the export was made, the ledger had no further record from before "
            f"{header.end_time}."
        )
    return lines
