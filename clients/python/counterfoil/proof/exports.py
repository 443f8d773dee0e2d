"""Writes and reads the lines of an export. docs/reference/export-format.md is the specification."""

import gzip
import re
import zlib
from collections.abc import Iterator
from datetime import datetime
from io import BufferedIOBase, BufferedReader
from typing import Annotated

import msgspec

from counterfoil.proof import records
from counterfoil.proof.attestations import follow_handovers, open_attestation
from counterfoil.proof.checkpoints import Checkpoint, open_checkpoint
from counterfoil.proof.documents import HexHash, convert, parse_json
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import Span, check_consistency, leaf_hash, node_hash
from counterfoil.proof.notes import Keys, to_base64
from counterfoil.proof.private_data import private_data_hash

FORMAT = "counterfoil-export/1"
PURPOSE = "export/1"
GZIP_MAGIC = b"\x1f\x8b"
PLAIN_MAGIC = b'{"format":"counterfoil-export/'
MAX_HEADER_BYTES = 2**20
MAX_LINE_BYTES = 4 * 2**20

_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}\.[0-9]{6}Z"
_LINE = re.compile(
    rb'\{"position":([1-9][0-9]{0,18}),"time":"(%b)","hash":"([0-9a-f]{64})","content":(.+)\}\r?\n'
    % _TIME.encode()
)
_PRIVATE_LINE = re.compile(rb'\{"private_data":(.+)\}\r?\n')

_Time = Annotated[str, msgspec.Meta(pattern=rf"\A{_TIME}\Z")]
_Position = Annotated[int, msgspec.Meta(ge=1, lt=2**63 - 1)]


class Header(
    msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    format: str
    first_position: _Position
    last_position: _Position
    start_time: _Time | None
    end_time: _Time | None
    issue_time: _Time
    previous_hash: HexHash
    last_hash: HexHash
    earlier: list[HexHash]
    """The hashes of the `earlier_spans` subtrees, which cover the records before the first."""
    root: HexHash
    """The root of the Merkle tree that ends with the last exported record."""
    consistency: list[HexHash]
    """The proof that the checkpoint's tree extends that tree."""
    checkpoint: str
    attestation: str
    handovers: tuple[str, ...] = ()

    def line(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"

    def attested_lines(self, checkpoint: Checkpoint) -> list[str]:
        """Returns the lines that the server signs.

        Without the signature, anyone could cut records off the end of a file and still prove the
        rest.
        """
        return [
            f"checkpoint {checkpoint.origin} {checkpoint.size} {to_base64(checkpoint.root)}",
            f"records {self.first_position} {self.last_position}",
            f"hashes {self.previous_hash} {self.last_hash}",
            f"times {self.start_time or '-'} {self.end_time or '-'}",
            f"issued {self.issue_time}",
        ]


class ExportedRecord(msgspec.Struct, frozen=True, gc=False):
    position: int
    time: datetime
    previous_hash: bytes
    content_hash: bytes
    hash: bytes
    content: bytes
    kind: str
    private_data: bytes = b""
    """The content of the record's private data, if the export includes it."""

    def __repr__(self) -> str:
        return f"ExportedRecord({self.position}, {self.kind!r})"


class Frontier:
    """A Merkle tree that grows one leaf at a time, and keeps only its complete subtrees' roots."""

    def __init__(self, size: int, subtrees: list[bytes]) -> None:
        if len(subtrees) != size.bit_count():
            raise DoesNotHold("the header does not have the hashes of the earlier records")
        self._size = size
        self._subtrees = list(subtrees)

    def add(self, record_hash: bytes) -> None:
        node, carries = leaf_hash(record_hash), self._size
        while carries & 1:
            node, carries = node_hash(self._subtrees.pop(), node), carries >> 1
        self._subtrees.append(node)
        self._size += 1

    def root(self) -> bytes:
        *others, root = self._subtrees
        for left in reversed(others):
            root = node_hash(left, root)
        return root


class ExportReader:
    """Checks the header when it is created, and checks each record as it is read."""

    def __init__(self, file: BufferedReader, keys: Keys) -> None:
        self._lines = _decompressed(file)
        self.header = header = _parse_header(self._lines)
        keys = follow_handovers(keys, header.handovers)
        self.checkpoint = checkpoint = open_checkpoint(header.checkpoint, keys)
        if open_attestation(header.attestation, keys, PURPOSE) != header.attested_lines(checkpoint):
            raise DoesNotHold("the header is not what the server signed")
        if header.last_position < header.first_position:
            raise DoesNotHold("the header's range of records is empty")
        if header.first_position == 1 and header.previous_hash != records.NO_PREVIOUS_HASH.hex():
            raise DoesNotHold("the header gives a previous hash for the ledger's first record")
        root, proof = bytes.fromhex(header.root), [*map(bytes.fromhex, header.consistency)]
        check_consistency(header.last_position, root, checkpoint.size, checkpoint.root, proof)

    def records(self) -> Iterator[ExportedRecord]:
        """Yields the records. None of them is proved until the iterator finishes without error."""
        header = self.header
        tree = Frontier(header.first_position - 1, [*map(bytes.fromhex, header.earlier)])
        hash, time = bytes.fromhex(header.previous_hash), records.EPOCH
        for position in range(header.first_position, header.last_position + 1):
            record = self._read_record(position, hash)
            if record.time < time:
                raise DoesNotHold(f"record {position} is older than the one before it")
            hash, time = record.hash, record.time
            tree.add(hash)
            yield record
        if _read_line(self._lines, 1, "its end"):
            raise DoesNotHold(
                f"the file has more data after record {header.last_position}, which should be its "
                "last"
            )
        if (hash.hex(), tree.root().hex()) != (header.last_hash, header.root):
            raise DoesNotHold("the records are not those that the checkpoint covers")

    def _read_record(self, position: int, previous_hash: bytes) -> ExportedRecord:
        what = f"record {position}"
        line, private = _read_whole_line(self._lines, MAX_LINE_BYTES, what), b""
        if match := _PRIVATE_LINE.fullmatch(line):
            line, private = _read_whole_line(self._lines, MAX_LINE_BYTES, what), match[1]
        if not (match := _LINE.fullmatch(line)):
            raise DoesNotHold(f"the line of {what} is not well formed")
        if int(match[1]) != position:
            raise DoesNotHold(f"{what} is missing or out of order")
        content, uid = match[4], self.checkpoint.origin.uid
        try:
            time = datetime.fromisoformat(match[2].decode())
            kind, digest = kind_and_entries_digest(content, time)
        except (ValueError, OverflowError, RecursionError) as error:
            raise DoesNotHold(f"{what} cannot be read: {error!s:.200}") from None
        content_hash = records.content_hash(content)
        hash = records.record_hash(uid, position, time, previous_hash, content_hash, digest)
        if hash.hex() != match[3].decode():
            raise DoesNotHold(f"{what} was changed: it does not match its hash")
        if private and private_data_hash(private) != _decode_content(content).private_data_hash:
            raise DoesNotHold(f"the private data of {what} was changed: it does not match its hash")
        return ExportedRecord(
            position, time, previous_hash, content_hash, hash, content, kind, private
        )


def read_header(file: BufferedReader) -> Header:
    """Returns a file's header without checking its signature or proofs."""
    return _parse_header(_decompressed(file))


def record_line(position: int, time: datetime, hash: bytes, content: bytes) -> bytes:
    place = f'{{"position":{position},"time":"{records.time_text(time)}","hash":"{hash.hex()}"'
    return b'%b,"content":%b}\n' % (place.encode(), content)


def private_data_line(content: bytes) -> bytes:
    """Returns the line that goes before a record's own. Removing it leaves the export valid."""
    return b'{"private_data":%b}\n' % content


def earlier_spans(size: int) -> list[Span]:
    """Returns the complete subtrees that make up a tree, largest first.

    There is one subtree for each bit that is set in `size`.
    """
    spans = []
    while size:
        start = size & (size - 1)
        spans.append((start, size))
        size = start
    return spans[::-1]


class _Content(msgspec.Struct, gc=False):
    version: int
    salt: str
    event: msgspec.Raw
    private_data_hash: str = ""


class _Event(msgspec.Struct, gc=False):
    kind: str


class _Transaction(msgspec.Struct, gc=False):
    entries: list[records.Entry]
    effective_time: Annotated[datetime, msgspec.Meta(tz=True)] | None = None
    description: str = ""


_decode_content = msgspec.json.Decoder(_Content).decode
_decode_event = msgspec.json.Decoder(_Event).decode
_decode_transaction = msgspec.json.Decoder(_Transaction).decode


def kind_and_entries_digest(encoded: bytes, time: datetime) -> tuple[str, bytes]:
    content = _decode_content(encoded)
    if content.version != records.FORMAT_VERSION:
        raise ValueError("its version is not one that this program knows")
    kind = _decode_event(content.event).kind
    if kind != "transaction":
        return kind, records.NO_ENTRIES_DIGEST
    event = _decode_transaction(content.event)
    commitments = records.commitments(
        content.salt, event.entries, event.effective_time or time, event.description
    )
    return kind, records.entries_digest(commitments)


def _decompressed(file: BufferedReader) -> BufferedIOBase:
    return gzip.GzipFile(fileobj=file) if file.peek().startswith(GZIP_MAGIC) else file


def _parse_header(lines: BufferedIOBase) -> Header:
    if _read_line(lines, len(PLAIN_MAGIC), "its header") != PLAIN_MAGIC:
        raise DoesNotHold("the file is not an export")
    line = PLAIN_MAGIC + _read_whole_line(lines, MAX_HEADER_BYTES - len(PLAIN_MAGIC), "its header")
    fields = parse_json(line.decode(errors="replace"), "the header")
    if fields["format"] != FORMAT:
        raise DoesNotHold(
            f"this version of the program does not know the format {fields['format'][:80]!r}"
        )
    return convert(fields, Header, "the header")


def _read_whole_line(lines: BufferedIOBase, limit: int, what: str) -> bytes:
    line = _read_line(lines, limit, what)
    if line.endswith(b"\n"):
        return line
    if len(line) == limit:
        raise DoesNotHold(f"the line of {what} is longer than any that a server writes")
    raise DoesNotHold(f"the file is cut off at {what}")


def _read_line(lines: BufferedIOBase, limit: int, what: str) -> bytes:
    """Never decompresses much more than `limit` bytes, however well the file is compressed."""
    try:
        return lines.readline(limit)
    except EOFError:
        raise DoesNotHold(f"the file is cut off at {what}") from None
    except (gzip.BadGzipFile, zlib.error):
        raise DoesNotHold(f"the compressed data is damaged at {what}") from None
