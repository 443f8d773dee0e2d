"""The worked example of the record format, computed from the docs and by the product."""

import json
import re
from datetime import timedelta
from hashlib import sha256

from counterfoil.proof import records
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.domain.chain.registry import content_decoder
from tests.support.harness import REPOSITORY

EXAMPLE = (REPOSITORY / "docs/reference/record-format.md").read_text().split("## Worked example")[1]
CONTENT = re.search(r"```json\n(.*)\n```", EXAMPLE)[1].encode()
VALUES = dict(re.findall(r"\| ([a-z 0-9]+) \| `(\w+)` \|", EXAMPLE))


def joined_hash(*parts):
    return sha256("\0".join(map(str, parts)).encode()).hexdigest()


def test_the_example_follows_from_the_documented_format():
    content = json.loads(CONTENT)
    event = content["event"]
    salts = [joined_hash("counterfoil/entry-salt/1", content["salt"], line) for line in (0, 1)]
    commitments = [
        joined_hash(
            "counterfoil/entry/1",
            salt,
            entry["account"],
            entry["number"],
            VALUES["time"],
            entry.get("debit") or "-" + entry["credit"],
            entry["currency"],
            entry.get("description", event["description"]),
        )
        for salt, entry in zip(salts, event["entries"], strict=True)
    ]
    assert salts[0] == VALUES["entry salt 0"]
    assert commitments == [VALUES["commitment 0"], VALUES["commitment 1"]]
    assert sha256(CONTENT).hexdigest() == VALUES["content hash"]
    assert sha256(bytes.fromhex("".join(commitments))).hexdigest() == VALUES["entries digest"]
    fields = VALUES["ledger uid"] + f"{int(VALUES['position']):016x}{int(VALUES['time']):016x}"
    fields += VALUES["previous hash"] + VALUES["content hash"] + VALUES["entries digest"]
    hashed = b"counterfoil/record/1\0" + bytes.fromhex(fields)
    assert sha256(hashed).hexdigest() == VALUES["record hash"]


def test_the_product_writes_and_hashes_the_example_alike():
    content = content_decoder()(CONTENT)
    time = records.EPOCH + timedelta(microseconds=int(VALUES["time"]))
    assert canonical_json(content) == CONTENT
    record_hash = records.record_hash(
        bytes.fromhex(VALUES["ledger uid"]),
        int(VALUES["position"]),
        time,
        bytes.fromhex(VALUES["previous hash"]),
        records.content_hash(CONTENT),
        content.event.entries_digest(content.salt, time),
    )
    assert record_hash.hex() == VALUES["record hash"]
