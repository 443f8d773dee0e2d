"""Oversized, deeply nested and highly compressed files are refused within a memory cap."""

import gzip
import json
import subprocess
import sys
import zlib
from random import Random

import pytest

from counterfoil.proof.attestations import hand_over
from counterfoil.proof.exports import PLAIN_MAGIC
from counterfoil.proof.notes import Signer
from tests.support.harness import REPOSITORY, TIMEOUT_SECONDS
from tests.support.packing import documented_example
from tests.support.workbooks import MAIN, with_parts, write_workbook

MIB = 2**20
SIGNER = Signer("counterfoil", bytes(32))


def refusal(*arguments):
    command = [sys.executable, "-m", "tests.fuzz.capped", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=REPOSITORY, capture_output=True, text=True, timeout=TIMEOUT_SECONDS
    )
    assert (done.returncode, done.stderr[-500:]) == (0, "")
    return done.stdout


def pdf(content):
    stream = b"<</Type/EmbeddedFile/Filter/FlateDecode>>stream\n" + zlib.compress(content, 1)
    return b"%PDF-1.7\n" + stream + b"\nendstream\n%%EOF\n"


def many_handovers():
    note = hand_over(SIGNER, SIGNER.key)
    note += note.splitlines(keepends=True)[-1] * 99
    packet = json.loads(documented_example("packet-format.md")[0])
    return json.dumps(packet | {"handovers": [note] * 1001}).encode()


EVIDENCE = {
    "deep arrays": (lambda: b"[" * MIB, "nested"),
    "tiny values": (lambda: pdf(b"[" + b"[]," * 20 * MIB + b"[]]"), "values"),
    "wide characters": (lambda: pdf(' ["😀'.encode() + b"x" * 63 * MIB + b'"] '), "not a receipt"),
    "a long number": (lambda: b"[" + b"9" * 8 * MIB + b"]", "number"),
    "a large attachment": (lambda: pdf(bytes(65 * MIB)), "too large"),
    "attachments that never start": (
        lambda: b"%PDF-" + b"/Type/EmbeddedFile " * 3 * MIB + b"%%EOF",
        "exactly one",
    ),
    "a large file": (lambda: b" " * 65 * MIB, "too large"),
    "a note of many lines": (lambda: pdf(b"counterfoil/\n\n" + b"ab\n" * 20 * MIB), "signed note"),
    "many signatures": (many_handovers, "handovers"),
    "an endless line": (
        lambda: gzip.compress(PLAIN_MAGIC) + gzip.compress(b"x" * 8 * MIB) * 1000,
        "longer than",
    ),
}


@pytest.mark.parametrize("name", EVIDENCE)
def test_evidence(tmp_path, name):
    make, words = EVIDENCE[name]
    (path := tmp_path / "evidence").write_bytes(make())
    said = refusal(path, SIGNER.key)
    path.unlink()
    assert words in said, said


def sheet(rows, before=""):
    return f"<worksheet {MAIN}>{before}<sheetData>{rows}</sheetData></worksheet>"


def corner(address):
    return f'<row><c><v>1</v></c></row><row><c r="{address}"><v>1</v></c></row>'


BOOKS, STRINGS = "xl/worksheets/Books.xml", "xl/sharedStrings.xml"
NOISE = Random(0).randbytes(200_000).hex()
"""Random text, which keeps a workbook under the limit on its compression ratio."""
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
ELSEWHERE = '<Relationships><Relationship Id="Books" Type="a/worksheet" Target="worksheets/b"/>'

WORKBOOKS = {
    "a corner with a padded row": {BOOKS: sheet(corner("CU00000000001000000"))},
    "a corner in a part of another name": {
        "xl/_rels/workbook.xml.rels": ELSEWHERE + "</Relationships>",
        "xl/worksheets/b": sheet(corner("CU1000000")),
    },
    "a long text in many cells": {
        STRINGS: f"<sst><si><t>{NOISE}</t></si></sst>",
        BOOKS: sheet('<row><c t="s"><v>0</v></c></row>' * 20_000),
    },
    "a false count of texts": {STRINGS: '<sst uniqueCount="9999999999"><si><t>a</t></si></sst>'},
    "a false dimension": {BOOKS: sheet("", '<dimension ref="A1:XFD1048576"/>')},
    "deep elements": {BOOKS: sheet("<a>" * 8 * MIB), STRINGS: f"<sst>{NOISE}</sst>"},
    "entities": {BOOKS: f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]>' + sheet("&e10;")},
}


@pytest.mark.parametrize("name", WORKBOOKS)
def test_workbooks(tmp_path, name):
    path = with_parts(write_workbook(tmp_path / "b.xlsx", Books=[]), WORKBOOKS[name])
    assert "b.xlsx" in refusal(path)


@pytest.mark.parametrize("mark", ["(", ",", '"'])
def test_text_files(tmp_path, mark):
    (path := tmp_path / "b.csv").write_text(f"{mark * 99_000}\n" * 5)
    assert "b.csv" in refusal(path)
