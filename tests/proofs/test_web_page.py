"""The checking page, clients/web/check.html, in a real browser."""

import json
import secrets
from contextlib import suppress
from datetime import datetime, timedelta

import pytest

from counterfoil.proof.attestations import MAX_HANDOVERS, hand_over
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Signer, to_base64
from tests.support import month_ends
from tests.support.api import Api, day
from tests.support.browser import PAGE, checking_page
from tests.support.days import ODD_DAYS
from tests.support.packing import (
    LIES,
    MARCH,
    alterations,
    check,
    content,
    documented_example,
    forged,
    keep_books,
    signer_of,
    statement,
)

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="document.title=1"></td><script>document.title=2</script>&amp;'


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with checking_page(tmp_path_factory.mktemp("chromium")) as page:
        yield page


@pytest.fixture
def show(page, server, tmp_path):
    """Checks a file in the page. After the test, asserts that it fetched and raised nothing."""

    def show(file, key=None):
        path = tmp_path / secrets.token_hex(4)
        path.write_bytes(file if isinstance(file, bytes) else json.dumps(file).encode())
        return page.check(path, key or signer_of(server).key)

    yield show
    happened = [(event["method"], event["params"]) for event in page.events]
    fetched = {e["request"]["url"] for name, e in happened if name == "Network.requestWillBeSent"}
    assert fetched == {PAGE.as_uri()}
    assert not [event for name, event in happened if name == "Runtime.exceptionThrown"]


@pytest.fixture(scope="module")
def books(server):
    api = Api(server.address, f"test-{secrets.token_hex(6)}").set_up()
    keep_books(api)
    return api


@pytest.fixture(scope="module")
def march(books):
    return statement(books, "alice", **MARCH)


def receipt(api, transaction):
    return json.loads(api.GetReceipt(transaction_id=transaction.id).receipt)


@pytest.mark.parametrize("doc", ["evidence-format.md", "packet-format.md"])
def test_the_worked_example_holds(show, doc):
    example, key = documented_example(doc)
    outcome, text = show(example.encode(), key)
    assert (outcome, "März" in text) == ("holds", True)


def test_a_key_vouches_for_the_one_that_it_handed_over_to(show, server, march):
    older = Signer("counterfoil", bytes(32))
    handover = hand_over(older, signer_of(server).key)
    assert show(march | {"handovers": [handover]}, older.key)[0] == "holds"
    self_made = hand_over(signer_of(server), signer_of(server).key)
    assert show(march | {"handovers": [self_made]}, older.key)[0] == "fails"


def test_a_receipt_carries_handovers_too(show, server, api):
    paid, older = receipt(api, api.post("cash", "income", "5")), Signer("counterfoil", bytes(32))
    for signer, outcome in [(older, "holds"), (signer_of(server), "fails")]:
        handovers = [hand_over(signer, signer_of(server).key)]
        assert show(paid | {"handovers": handovers}, older.key)[0] == outcome


def test_the_page_and_the_command_read_notes_as_c2sp_specifies(show, server, api):
    def holds_for_the_command(document):
        with suppress(DoesNotHold):
            return bool(check(server, document))
        return False

    paid, sign = receipt(api, api.post("cash", "income", "5")), signer_of(server).sign
    note = paid["proof"]["checkpoint"]
    text, post_quantum = note.partition("\n\n")[0] + "\n", to_base64(bytes(5_000))
    cases = [
        (paid | {"proof": paid["proof"] | {"checkpoint": checkpoint}}, holds)
        for checkpoint, holds in [
            (sign(text + "an extension\n"), True),
            (sign(text + "\nafter an empty line\n"), False),
            (note + f"— witness {post_quantum}\n" * 15, True),
            (note + "— no\ufeffspace AAAAAAAA\n", True),
            (note + "— a\x85space AAAAAAAA\n", False),
        ]
    ]
    handover = hand_over(Signer("other", bytes(32)), signer_of(server).key)
    cases.append((paid | {"handovers": [handover] * (MAX_HANDOVERS + 1)}, False))
    for document, holds in cases:
        assert (show(document)[0] == "holds", holds_for_the_command(document)) == (holds, holds)


@pytest.mark.parametrize(("zone", "date", "start", "end"), ODD_DAYS)
def test_a_day_ends_where_the_next_begins(show, api, zone, date, start, end):
    api.SetTimeZone(time_zone=zone)
    start, end = map(datetime.fromisoformat, (start, end))
    for time in (start, start + timedelta(minutes=30), end - timedelta.resolution, end):
        api.post("cash", "income", "1", effective_time=time, description="Sale")
    outcome, text = show(statement(api, "cash", period=date))
    assert outcome == "holds"
    assert f"{date} to {date} ({zone})" in text
    assert text.count(f"{date}\tSale") == text.count("\tSale") == 3


def test_a_statement_is_shown_with_what_is_proved_and_what_is_signed(show, march):
    outcome, text = show(march)
    assert outcome == "holds"
    assert (
        "2026-03-01\tBackdated fee\t5\t5.50\t\t97.50\n2026-03-20\tWages\t2\t\t20.00\t117.50" in text
    )
    assert "2026-03-01 to 2026-03-31" in text
    proved, signed = text.split("Only signed")
    assert "Entries 2 to 5 have the dates, amounts and descriptions shown" in proved
    assert "no entry between them is left out" in proved
    assert "The opening, running and closing balances" in signed


def test_the_details_for_auditors_are_hidden_until_they_are_opened(show, page, march):
    details = ["has its own number", march["content_hash"]]
    _, text = show(march)
    assert "Details for auditors" in text and not any(detail in text for detail in details)
    page.evaluate("[...document.querySelectorAll('summary')].at(-1).click()")
    assert all(detail in page.evaluate("document.body.innerText") for detail in details)


def test_the_page_and_the_command_agree_on_which_balances_are_proved(show, server, books):
    periods = [{}, {"end_time": day("2026-03-01")}, {"start_time": day("2030-01-01")}]
    for period in [*periods, {"start_time": day("2026-02-11")}]:
        document = statement(books, "alice", **period)
        outcome, text = show(document)
        proved = check(server, document).facts["accounts"][0]["balances_proved"]
        assert (outcome, "as the account stood" in text) == ("holds", proved)


def test_a_receipt_is_shown_and_says_when_it_was_reversed(show, api):
    rent = api.post("cash", "income", "1250", description="Rent", effective_time=day("1969-07-20"))
    outcome, text = show(receipt(api, rent))
    assert (outcome, "USD\tcash\t1,250.00" in text) == ("holds", True)
    reversal = api.Reverse(transaction_id=rent.id, reason="Bounced").transaction
    outcome, text = show(receipt(api, rent))
    assert (outcome, f"reversed, by {reversal.id}" in text) == ("withdrawn", True)
    assert show(receipt(api, rent) | {"reversed_by": None})[0] == "fails"


def test_a_pdf_is_checked_by_its_attachment_and_a_void_shows(show, api):
    id = api.CreatePacket(accounts=["alice"]).packet.id
    api.VoidPacket(packet_id=id, reason="Wrong tenant")
    pdf = content(api.RenderPacket(packet_id=id))
    outcome, text = show(pdf)
    assert outcome == "withdrawn"
    assert "Wrong tenant" in text and "not its pages" in text
    start = pdf.index(b"stream", pdf.index(b"/EmbeddedFile/")) + 100
    for damaged in (pdf[:-2000], pdf + pdf, pdf[:start] + bytes(9) + pdf[start + 9 :]):
        assert show(damaged)[0] == "fails"
    document = json.loads(content(api.DownloadPacket(packet_id=id)))
    del document["withdrawal"]
    assert show(document)[0] == "fails"


def test_no_value_in_a_file_can_be_changed(show, api):
    paid = api.post("cash", "alice", "5", description="Rent")
    for document in (receipt(api, paid), statement(api, "alice")):
        assert show(document)[0] == "holds"
        for altered in [*alterations(document), document | {"remark": "Paid in full"}]:
            outcome, text = show(altered)
            assert (outcome, "Rent" in text) == ("fails", False), altered


def test_a_lie_does_not_hold_even_when_it_is_signed(show, server, march):
    for lie, answer in LIES.values():
        outcome, text = show(forged(server, march, lie))
        assert (outcome, answer in text) == ("fails", True), text


def test_a_file_that_is_cut_off_or_is_something_else_fails(show, march):
    whole = json.dumps(march).encode()
    twice = whole.replace(b'"debits"', b'"debits": "0.00", "debits"')
    for file, answer in [
        *((whole[:end], "cut off") for end in (1, len(whole) // 2, -1)),
        *((other, "not a receipt") for other in (b"", b"null", b"Dear landlord", b"\x89PNG\xff")),
        (twice, "given twice"),
        (b"%PDF-1.7 %%EOF", "no evidence attached"),
        (b"[" * 99 + b"]" * 99, "nested"),
    ]:
        outcome, text = show(file)
        assert (outcome, answer in text) == ("fails", True), text


def test_a_file_that_an_editor_saved_again_still_holds(show, march):
    text = json.dumps(march, indent=4, sort_keys=True, ensure_ascii=False).replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be"):
        assert show(text.encode(encoding))[0] == "holds"


def test_only_the_right_key_will_do(show, server, march):
    right, wrong = signer_of(server).key, Signer("counterfoil", bytes(32)).key
    outcome, text = show(march, wrong)
    assert (outcome, "not signed by the key that you gave" in text) == ("fails", True)
    assert show(march, str(right)[:-3])[0] == "unchecked"
    assert show(march, f"{wrong}\n  {right} \n")[0] == "holds"


def test_markup_and_odd_characters_stay_text(show, page, api):
    api.open(MARKUP, "liability", owner=MARKUP)
    description = f'{MARKUP} "\\ \x07\x7f\u2028\u202e 山田 🏠'
    paid = api.post("cash", MARKUP, "5", description=description, metadata={MARKUP: MARKUP})
    for document in (receipt(api, paid), statement(api, MARKUP)):
        outcome, text = show(document)
        assert (outcome, text.count(MARKUP) >= 3) == ("holds", True)
        assert "[U+202E] 山田 🏠" in text
        assert page.evaluate("document.querySelectorAll('img, main script').length") == 0
        assert page.evaluate("document.title") == "Check a receipt or statement"


def test_a_month_end_report_is_shown_and_its_lies_do_not_hold(show, server, api):
    month_ends.trade(api)
    report = month_ends.month_end(api)
    outcome, text = show(report)
    assert (outcome, "USD\tSettled payments\t2\t160.00\t160.00\t0\t2" in text) == ("holds", True)
    verdict, (proved, signed) = check(server, report), text.split("Only signed")
    assert all(claim in proved for claim in verdict.proved)
    assert all(claim in signed for claim in verdict.facts["only_signed"])
    for lie, answer in month_ends.LIES.values():
        outcome, text = show(forged(server, report, lie))
        assert (outcome, answer in text) == ("fails", True), text
    damaged = forged(server, report, lambda body: body["verification"].update(open_incident="i"))
    assert show(damaged)[0] == "differs"


def test_a_statement_has_the_dates_of_its_time_zone(show, api):
    api.SetTimeZone(time_zone="Pacific/Auckland")
    api.post("cash", "alice", "5", effective_time=day("2025-02-28T11:00"), description="Rent")
    _, text = show(statement(api, "alice", period="2025-03"))
    assert "2025-03-01 to 2025-03-31 (Pacific/Auckland)" in text and "2025-03-01\tRent" in text
