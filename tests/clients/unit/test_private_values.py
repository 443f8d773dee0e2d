"""Private data is read from files, and never shows in a repr or an error of the client."""

import io
import pprint
import traceback

import pytest

from counterfoil import Client, Posting, PrivateData, errors, values, wire
from counterfoil.cli.frame import Exit, Failure
from counterfoil.cli.private_files import MAX_FILE_BYTES, read_private_data, read_subject
from counterfoil.v1 import ledger_pb2
from tests.support.command import Command

SECRET = "Lovelace"
FILE = '{\r\n"subject": "Zoë", "fields": {"name": "Ада", "phone": 4917012345678901234567.50}}\r\n'


def give_input(monkeypatch, content):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))


def test_no_way_of_printing_a_value_shows_its_private_data():
    private = {"subject": SECRET, "fields": {SECRET: SECRET * 50}}
    sent = ledger_pb2.Transaction(private_data=private)
    transaction = wire.decoder(values.Transaction, sent.DESCRIPTOR)(sent)
    assert transaction.private_data == PrivateData(**private)
    for value in (transaction, Posting([], private_data=PrivateData(**private))):
        assert SECRET not in f"{value} {value!r} {pprint.pformat(value)}"


@pytest.mark.parametrize("bad", [f"{SECRET}\ud800", SECRET.encode(), [SECRET], 1815.1210])
def test_an_error_and_its_causes_never_quote_a_private_value(dead_address, bad):
    with Client(dead_address, attempts=1) as client:
        for call in (
            lambda: client.post("books", [], private_data=PrivateData(bad, {"name": "x"})),
            lambda: client.post_batch(
                "books", [Posting([], private_data=PrivateData("x", {"name": bad}))]
            ),
            lambda: client.erase_subject("books", bad, idempotency_key="k", reason="asked"),
            lambda: client.list_private_data("books", bad),
        ):
            with pytest.raises(errors.InvalidArgumentError, match="valid Unicode text") as caught:
                call()
            error, said = caught.value, "".join(traceback.format_exception(caught.value))
            while error:
                said += repr(error)
                error = error.__cause__ or error.__context__
            assert SECRET not in said
            assert "1815.121" not in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_or_standard_input_is_read_as_editors_save_it(tmp_path, monkeypatch, encoding):
    expected = PrivateData("Zoë", {"name": "Ада", "phone": "4917012345678901234567.50"})
    (file := tmp_path / "private.json").write_bytes(FILE.encode(encoding))
    give_input(monkeypatch, FILE.encode(encoding))
    assert read_private_data(str(file)) == read_private_data("-") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b'{"subject": "@ \xe9"}', "Save it as UTF-8"),
        (b'{"subject": "@",\n "fields": {"@": @}}', "not JSON, at line 2, column 25"),
        (b'[{"subject": "@", "fields": {"@": "@"}}]', "must be one object"),
        (b'{"subject": "@", "fields": {"@": "@"}, "@": "@"}', "and no others"),
        (b'{"subject": null, "fields": {"@": "@"}}', 'text as its "subject"'),
        (b'{"subject": "@", "fields": {}}', "at least one key"),
        (b'{"subject": "@", "fields": {"a": "@", "@": {"@": "@"}}}', "value of field 2"),
        (b'{"subject": "@", "fields": {"@": NaN}}', "value of field 1"),
        (b'{"subject": "@", "fields": {"@": "1", "@": "2"}}', "the same key twice"),
        pytest.param(b"[" * MAX_FILE_BYTES, "nested too deeply", id="deep"),
        pytest.param(b" " * MAX_FILE_BYTES + b"@", "is longer than", id="long"),
    ],
)
def test_a_bad_file_is_explained_without_being_quoted(monkeypatch, content, message):
    give_input(monkeypatch, content.replace(b"@", SECRET.encode()))
    with pytest.raises(Failure, match=f"^Standard input .*{message}") as caught:
        read_private_data("-")
    assert SECRET not in caught.value.message


@pytest.mark.parametrize("name", ["", f'{{"subject": "{SECRET}"}}'])
def test_data_or_nothing_in_place_of_a_file_name_is_refused(dead_address, name):
    post = ("post", "--debit", "cash=1", "--credit", "income=1", "--private-data-file", name)
    said = Command(dead_address, "books")(*post, code=Exit.BAD_INPUT).stderr
    assert "takes the name of a file" in said
    assert SECRET not in said


def test_a_subject_is_one_exact_line_of_standard_input(monkeypatch):
    give_input(monkeypatch, " Zoë \r\n".encode("utf-8-sig"))
    assert read_subject("-") == " Zoë "
    give_input(monkeypatch, b"ada\nbob\n")
    with pytest.raises(Failure, match="several lines"):
        read_subject("-")
