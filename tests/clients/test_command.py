"""The `counterfoil` command, as people and scripts use it."""

import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from counterfoil import __version__
from counterfoil.cli.frame import Exit
from tests.support.api import Api, tamper
from tests.support.command import Command
from tests.support.days import ODD_DAYS
from tests.support.harness import BIN, TIMEOUT_SECONDS, wait_until
from tests.support.relay import Relay

SALE = ("post", "--debit", "cash=10", "--credit", "income=10")


@pytest.fixture
def command(server, api):
    return Command(server.address, api.ledger)


def test_books_are_kept_from_start_to_finish(server, ledger_name):
    command = Command(server.address, ledger_name)
    command("ledgers", "create", ledger_name)
    assert ledger_name in command("ledgers", "list").stdout
    command("currencies", "declare", "btc", "--scale", "8")
    for name, *options in [("a=b c", "asset", "--min-balance", "-5"), ("own", "equity")]:
        command("accounts", "create", name, "--currency", "BTC", "--type", *options)
    wrong = command.json(
        *("post", "--debit", "a=b c=1", "--debit", "a=b c=0.5", "--credit", "own=1.5"),
        *("--metadata", "url=?a=b", "--reference-type", "order", "--reference-id", "7"),
        *("--expected-version", "a=b c=0", "--idempotency-key", "first", "--actor", "ada"),
    )["transaction"]["id"]
    shown = command.json("transactions", "show", "--idempotency-key", "first")
    assert (shown["id"], shown["metadata"], shown["actor"]) == (wrong, {"url": "?a=b"}, "ada")
    assert command.items("transactions", "list", "--reference-id", "7") == [shown]
    tiny = ("--debit", "a=b c=0.00000001", "--credit", "own=0.00000001")
    fixed = command.json("correct", wrong, "--reason", "typo", *tiny)["transaction"]["id"]
    assert command.json("balance", "own")["posted"] == "0.00000001"
    command("accounts", "close", "own", code=Exit.REFUSED)
    command("reverse", fixed, "--reason", "void")
    balances = [Decimal(entry["balance"]) for entry in command.items("entries", "own")]
    assert balances == [Decimal("1.5"), 0, Decimal("1e-8"), 0]
    command("accounts", "close", "own")
    command("accounts", "reopen", "own")
    history = command.json("accounts", "show", "own")["history"]
    assert [change["state"] for change in history] == ["open", "closed", "open"]
    assert command("verify").stdout.startswith("Valid.")


@pytest.mark.parametrize("group", ["accounts", "ledgers"])
def test_a_freeze_stops_postings_until_it_is_lifted(command, api, group):
    name = "cash" if group == "accounts" else api.ledger
    command(group, "freeze", name, "--reason", "inquiry")
    assert "FROZEN" in command(*SALE, code=Exit.REFUSED).stderr
    assert re.search(r"state +frozen|frozen +yes", command(group, "show", name).stdout)
    command(group, "unfreeze", name, "--reason", "cleared")
    command(*SALE)


def test_tables_align_amounts_and_never_cut_them(server, api):
    api.post("cash", "income", "9" * 36 + ".99")
    command = Command(server.address, api.ledger)
    command.env["COLUMNS"] = "20"
    heading, *rows = command("accounts", "list").stdout.splitlines()
    assert heading.split() == ["NAME", "TYPE", "STATE", "POSTED", "AVAILABLE", "CURRENCY"]
    assert rows[2].split()[3] == "9" * 36 + ".99"
    assert {row.index(".") + 3 for row in rows} == {heading.index("POSTED") + 6}


def test_stored_text_cannot_control_the_terminal(command, api):
    text = "\x1b[2J\x9b[bold]x[/nope] :smile:\r\nforged\u202e é"
    posted = api.post("cash", "income", "1", description=text, metadata={text: text})
    for output in [
        command("transactions", "show", posted.id).stdout,
        command("transactions", "list").stdout,
        command("entries", "cash").stdout,
    ]:
        assert r"\x1b[2J\x9b[bold]x[/nope] :smile:\r\nforged\u202e é" in output
        assert output.replace("\n", "").isprintable()
    assert "\x1b" not in command(text, code=Exit.BAD_INPUT).stderr
    assert command.json("transactions", "show", posted.id)["description"] == text


def test_global_options_go_before_or_after_the_subcommand_and_override_the_variables(server, api):
    with Relay(server.address) as gone:
        pass
    command, options = Command(gone.address, "other"), ("--server", server.address, "--json")
    asked = ("balance", "--ledger", api.ledger, "cash")
    assert command(*options, *asked) == command(*asked, *options)
    assert json.loads(Command(server.address, json="1")(*asked).stdout)["posted"] == "0.00"


def test_a_date_is_a_whole_day_in_utc(command):
    command(*SALE, "--effective-time", "2025-04-01T01:30:00+02:00")
    for as_of, posted in [("03-30", "0.00"), ("03-31", "10.00"), ("03-31T23:00", "0.00")]:
        assert command.json("balance", "cash", "--as-of", f"2025-{as_of}")["posted"] == posted
    (entry,) = command.items("entries", "cash", "--start-time", "2025-03-31")
    assert entry["effective_time"] == "2025-03-31T23:30:00Z"
    assert command.items("entries", "cash", "--end-time", "2025-03-31") == []


@pytest.mark.parametrize(("zone", "date", "start", "end"), ODD_DAYS)
def test_a_date_is_a_whole_day_however_the_clocks_changed(api, command, zone, date, start, end):
    api.SetTimeZone(time_zone=zone)
    start, end, tick = *map(datetime.fromisoformat, (start, end)), timedelta.resolution
    for amount, time in [("1", start - tick), ("20", start), ("300", end - tick), ("4000", end)]:
        api.post("cash", "income", amount, effective_time=time)
    assert command.json("balance", "cash", "--as-of", date)["posted"] == "321.00"
    assert [each["debit"] for each in command.items("entries", "cash", "--end-time", date)] == [
        "1.00"
    ]
    lines = command.json("reports", "income-statement", date)["lines"]
    assert [line["amount"] for line in lines if line["kind"] == "account"] == ["320.00"]


def test_the_last_date_there_is_gets_a_clear_error(command):
    refusal = command("balance", "cash", "--as-of", "9999-12-31", code=Exit.BAD_INPUT)
    assert "out of range" in refusal.stderr


def test_text_that_looks_like_something_else_stays_text(command):
    for text in ("none", "null", "[1]", "-h", "--json", "@file"):
        command(*SALE, f"--description={text}", f"--idempotency-key={text}")
        shown = command.json("transactions", "show", f"--idempotency-key={text}")
        assert (shown["description"], shown["idempotency_key"]) == (text, text)


def test_a_posting_is_repeated_only_without_an_idempotency_key(command, api):
    keyed = [command.json(*SALE, "--idempotency-key", "k")["replayed"] for _ in range(2)]
    command(*SALE)
    command(*SALE)
    assert (keyed, api.balance("cash")) == ([False, True], "30.00")


def test_failures_have_a_message_and_an_exit_code(command, api):
    head = api.head()
    for line, code, message in [
        ("balance", Exit.BAD_INPUT, "ACCOUNT"),
        ("balance cash --as-of 31/03/2025", Exit.BAD_INPUT, "2025-03-31"),
        ("balance cash --timeout 0", Exit.BAD_INPUT, "timeout"),
        ("balance cash --timeout nan", Exit.BAD_INPUT, "timeout"),
        ("balance cash --at-position 99999999999999999999", Exit.BAD_INPUT, "range"),
        ("balance \udcff", Exit.BAD_INPUT, "counterfoil: "),
        ("post --debit cash=1e3 --credit income=1e3", Exit.BAD_INPUT, "ACCOUNT=AMOUNT"),
        ("post --debit cash=1 --credit income=2", Exit.BAD_INPUT, "UNBALANCED"),
        ("post --debit cash=1 --credit income=1 --metadata a", Exit.BAD_INPUT, "KEY=VALUE"),
        ("post --debit cash=1 --credit income=1 --idempotency-key=", Exit.BAD_INPUT, "key"),
        ("post --debit cash=1 --credit income=1 --description -h", Exit.BAD_INPUT, "=-h"),
        ("verify --expected=", Exit.BAD_INPUT, "expected"),
        ("balance Cash", Exit.NOT_FOUND, "'cash'"),
        ("post --debit alice=1 --credit bob=1", Exit.REFUSED, "INSUFFICIENT_FUNDS"),
    ]:
        outcome = command(*line.split(), code=code)
        assert message in outcome.stderr and not outcome.stdout, outcome
    assert api.head() == head
    failed = command("--json", "balance", "nobody", code=Exit.NOT_FOUND)
    assert json.loads(failed.stderr)["error"]["reason"] == "ACCOUNT_NOT_FOUND"


def test_a_write_with_no_answer_says_how_to_repeat_it(command, server, api):
    with Relay(server.address) as relay:
        relay.hold_replies()
        slow = Command(relay.address, api.ledger, timeout="0.2")
        stderr = slow(*SALE, code=Exit.NO_ANSWER).stderr
    key = stderr.split()[-1]
    assert stderr.endswith(f"--idempotency-key {key}\n")
    command(*SALE, "--idempotency-key", key)
    assert api.balance("cash") == "10.00"


def test_verify_exits_1_and_names_the_record(start_server):
    server = start_server()
    api, command = Api(server.address, "books").set_up(), Command(server.address, "books")
    posted = api.post("cash", "income", "1")
    command("verify", "--expected", f"{posted.position}:{posted.hash}")
    command("verify", "--expected", f"{posted.position + 1}:{posted.hash}", code=1)
    assert command.json("verify", posted.id)["valid"]
    tamper(server.database, "UPDATE ledger.entries SET amount = amount * 2")
    output = Command(server.address)("verify", code=1, process=True).stdout
    assert re.search(rf"NOT VALID.*\nbooks +{posted.position} +ROW_CHANGED", output, re.DOTALL)
    assert not command.json("verify", code=1)["valid"]
    assert not command.json("verify", posted.id, code=1)["rows_valid"]


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(command):
    assert command("verify").stderr == ""
    screen, terminal = pty.openpty()
    env, drawn = command.env | {"TERM": "xterm"}, b""
    with subprocess.Popen([BIN / "counterfoil", "verify"], env=env, stderr=terminal):
        os.close(terminal)
        with suppress(OSError):
            while data := os.read(screen, 4096):
                drawn += data
    os.close(screen)
    assert b"Verifying" in drawn and re.search(rb"(\d+)/\1", drawn)


def test_a_closed_pipe_ends_the_command_quietly(command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [BIN / "counterfoil", "accounts", "list"]
    done = subprocess.run(arguments, env=command.env, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (Exit.OUTPUT_CLOSED, b"")


def test_ctrl_c_during_a_write_shows_its_key(server, api):
    with Relay(server.address) as relay:
        relay.hold_replies()
        env = Command(relay.address, api.ledger).env
        with subprocess.Popen([BIN / "counterfoil", *SALE], env=env, stderr=subprocess.PIPE) as run:
            wait_until(relay.connections)
            run.send_signal(signal.SIGINT)
            stderr = run.communicate(timeout=TIMEOUT_SECONDS)[1]
    assert run.returncode == Exit.INTERRUPTED
    assert b"--idempotency-key" in stderr


def test_the_version_and_every_help_page_need_no_server():
    command = Command()
    assert command("--version").stdout == f"{__version__}\n"
    names = re.findall(r"^│ ([a-z][\w-]*) ", command("--help").stdout, re.MULTILINE)
    assert {"accounts", "post", "verify"} <= set(names)
    for name in names:
        assert f"counterfoil {name}" in command(name, "--help").stdout
