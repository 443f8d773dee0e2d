"""`make demo` keeps a bakery's books, catches tampering, and checks the evidence offline."""

import argparse
import asyncio
import json
import os
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import asyncpg
from rich.console import Console

from counterfoil import AsyncClient, Entry
from counterfoil.values import BriefTransaction
from counterfoil_service.store.embedded.server import embedded_postgres

LEDGER = "bakery"
START_SECONDS = 120

console = Console(markup=False, highlight=False, soft_wrap=True)


@dataclass
class Stage:
    """The state that all scenes share."""

    client: AsyncClient
    administrator: asyncpg.Connection
    evidence: Path
    """The folder for the files that the landlord is given."""
    shut_down: Callable[[], Awaitable[None]]
    rent: BriefTransaction | None = None


async def open_the_books(stage: Stage) -> None:
    """A bakery opens its books."""
    await stage.client.create_ledger(LEDGER)
    for account, kind in [("bank", "asset"), ("capital", "equity"), ("rent", "expense")]:
        await stage.client.create_account(LEDGER, account, kind, "USD")
    await stage.client.post(
        LEDGER,
        transfer("20000", "capital", "bank"),
        idempotency_key="capital",
        description="Capital",
    )
    await show_balances(stage)


async def pay_the_rent(stage: Stage) -> None:
    """Rent is paid. It is 1,200, but someone types 12,000."""
    paid = await stage.client.post(
        LEDGER, transfer("12000", "bank", "rent"), idempotency_key="rent-march", description="Rent"
    )
    stage.rent = paid.transaction
    show(f"record {stage.rent.position}, hash {stage.rent.hash}")
    await show_balances(stage)


async def correct_the_mistake(stage: Stage) -> None:
    """The mistake is corrected. Nothing is erased: it is reversed and replaced."""
    correction = await stage.client.correct(
        LEDGER,
        stage.rent.id,
        transfer("1200", "bank", "rent"),
        idempotency_key="rent-march-corrected",
        reason="One zero too many",
        description="Rent, corrected",
    )
    stage.rent = correction.transaction
    async for entry in stage.client.list_entries(LEDGER, "rent"):
        change = entry.debit or -entry.credit
        show(f"record {entry.position}  {change:>+11,}  {entry.description}")
    await show_balances(stage)


async def verify_the_books(stage: Stage) -> None:
    """The server verifies every hash, signature and row."""
    result = await stage.client.verify(LEDGER)
    if not result.valid:
        sys.exit(f"The untouched books did not verify: {result.findings}")
    show(f"valid: {result.records_checked} records checked", "green")


async def hand_out_evidence(stage: Stage) -> None:
    """The landlord is given a receipt, a statement of the rent account, and the public key."""
    client = stage.client
    made = await client.packets.create(LEDGER, ["rent"], idempotency_key="rent-statement")
    pieces = client.packets.render(LEDGER, made.packet.id)
    files = {
        "receipt.json": (await client.proofs.get_receipt(LEDGER, stage.rent.id)).encode(),
        "statement.pdf": b"".join([piece.data async for piece in pieces]),
        "key.txt": (await client.proofs.get_checkpoint(LEDGER)).verifier_key.encode(),
    }
    for name, content in files.items():
        (stage.evidence / name).write_bytes(content)
        show(f"{name:<14} {len(content):>7,} bytes")


async def try_an_update(stage: Stage) -> None:
    """The database's superuser tries to halve the rent."""
    show(halve_rent_sql(stage), "cyan")
    try:
        await stage.administrator.execute(halve_rent_sql(stage))
    except asyncpg.RestrictViolationError as error:
        show(f"blocked: {error.message}", "green")
    else:
        sys.exit("The UPDATE was not blocked.")


async def edit_the_row_anyway(stage: Stage) -> None:
    """So the superuser turns the guard off, edits the rows, and turns it on again."""
    for statement in [
        "ALTER TABLE ledger.entries DISABLE TRIGGER USER",
        halve_rent_sql(stage),
        "ALTER TABLE ledger.entries ENABLE ALWAYS TRIGGER refuse_change, "
        "ENABLE ALWAYS TRIGGER refuse_truncate",
    ]:
        show(statement, "cyan")
        await stage.administrator.execute(statement)


async def catch_the_edit(stage: Stage) -> None:
    """Verifying the books again finds the edited record."""
    result = await stage.client.verify(LEDGER)
    if {finding.position for finding in result.findings} != {stage.rent.position}:
        sys.exit(f"Verify did not name the edited record: {result}")
    for finding in result.findings:
        show(f"NOT VALID: record {finding.position}, {finding.reason}: {finding.message}", "red")


async def refuse_a_forgery(stage: Stage) -> None:
    """The server is stopped and its database deleted. Someone alters a copy of the receipt."""
    await stage.shut_down()
    receipt = (stage.evidence / "receipt.json").read_bytes()
    (stage.evidence / "doctored.json").write_bytes(receipt.replace(b"1200.00", b"2100.00"))
    await check_offline(stage, "doctored.json", holds=False)


async def check_the_receipt(stage: Stage) -> None:
    """The landlord's own receipt passes the check, with no server running."""
    await check_offline(stage, "receipt.json", holds=True)


async def check_the_statement(stage: Stage) -> None:
    """The statement passes too. It shows both the mistake and its correction."""
    await check_offline(stage, "statement.pdf", holds=True)


# Each scene's docstring is its caption.
SCENES = [
    open_the_books,
    pay_the_rent,
    correct_the_mistake,
    verify_the_books,
    hand_out_evidence,
    try_an_update,
    edit_the_row_anyway,
    catch_the_edit,
    refuse_a_forgery,
    check_the_receipt,
    check_the_statement,
]


def transfer(amount: str, source: str, target: str) -> list[Entry]:
    return [Entry(target, debit=Decimal(amount)), Entry(source, credit=Decimal(amount))]


def halve_rent_sql(stage: Stage) -> str:
    return (
        "UPDATE ledger.entries SET amount = div(amount, 2) "
        f"WHERE position = {stage.rent.position:d}"
    )


def show(line: str, style: str = "") -> None:
    console.print(f"   {line}", style=style)


async def show_balances(stage: Stage) -> None:
    accounts = stage.client.list_accounts(LEDGER)
    show("   ".join([f"{account.name} {account.balance.posted:,}" async for account in accounts]))


async def check_offline(stage: Stage, name: str, *, holds: bool) -> None:
    """Runs `counterfoil check`, and shows its output up to the "Not checked" section."""
    arguments = ["check", name, "--key", "key.txt"]
    show(" ".join(["$ counterfoil", *arguments]), "cyan")
    command = await asyncio.create_subprocess_exec(
        Path(sys.executable).with_name("counterfoil"),
        *arguments,
        cwd=stage.evidence,
        env=clean_environment(),
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await command.communicate())[0].decode()
    if command.returncode != (0 if holds else 1):
        sys.exit(f"Checking {name} ended with {command.returncode}: {output}")
    verdict, *details = output.partition("Not checked (")[0].splitlines()
    show(verdict, "green" if holds else "red")
    for line in filter(str.strip, details):
        show(line)


def clean_environment() -> dict[str, str]:
    """Returns the environment without the user's COUNTERFOIL_* settings."""
    return {k: v for k, v in os.environ.items() if not k.startswith("COUNTERFOIL_")}


@asynccontextmanager
async def running_server(directory: Path) -> AsyncIterator[str]:
    """Runs a server, and yields its address."""
    log = directory / "server.log"
    with log.open("wb") as output:
        server = await asyncio.create_subprocess_exec(
            Path(sys.executable).with_name("counterfoil-server"),
            *("serve", "--data-dir", directory, "--listen", "127.0.0.1:0"),
            env=clean_environment(),
            stderr=output,
        )
    try:
        async with asyncio.timeout(START_SECONDS):
            while not (address := announced_address(log)):
                if server.returncode is not None:
                    sys.exit(f"The server did not start:\n{log.read_text()}")
                await asyncio.sleep(0.05)
        yield address
    finally:
        with suppress(ProcessLookupError):
            server.terminate()
        await server.wait()


def announced_address(log: Path) -> str | None:
    for line in log.read_text().splitlines():
        with suppress(ValueError):
            if (fields := json.loads(line))["event"] == "serving":
                return fields["address"]
    return None


async def play(pause_seconds: float, evidence: Path) -> None:
    console.print("Starting Counterfoil on a throwaway Postgres...", style="dim")
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="counterfoil-")))
        address = await stack.enter_async_context(running_server(directory))
        postgres = await stack.enter_async_context(embedded_postgres(directory / "postgres"))
        administrator = await asyncpg.connect(postgres.admin_url)
        stack.push_async_callback(administrator.close)
        client = await stack.enter_async_context(AsyncClient(address))
        stage = Stage(client, administrator, evidence, stack.aclose)
        for number, scene in enumerate(SCENES, 1):
            console.print(f"\n{number}. {scene.__doc__}", style="bold")
            await scene(stage)
            await asyncio.sleep(pause_seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--pause", type=float, default=2.5 * console.is_terminal, help="seconds after each scene"
    )
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the evidence")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} already exists")
    try:
        with tempfile.TemporaryDirectory(prefix="counterfoil-") as evidence:
            asyncio.run(play(options.pause, Path(evidence)))
            if options.keep:
                shutil.copytree(evidence, options.keep)
    except KeyboardInterrupt:
        sys.exit(130)
