"""`counterfoil verify`."""

import re
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import App, Exit, Failure, Session
from counterfoil.values import Head, Verification


def register(app: App) -> None:
    app.command(verify)


def verify(
    transaction_id: str | None = None,
    /,
    *,
    ledger: str | None = None,
    expected: Annotated[str | None, Parameter(metavar="POSITION:HASH")] = None,
    session: Session,
) -> None:
    """Ask the server to check that no stored data was changed. Exits with 1 if any was.

    Parameters
    ----------
    transaction_id
        Check only this transaction.
    ledger
        The ledger to check. The default is every ledger.
    expected
        A record that you saw earlier and that must still be there. This detects the removal of a
        ledger's newest records.
    """
    # An empty value usually comes from a script's unset variable. Treating it as absent would
    # silently run a weaker check.
    if not ledger and (transaction_id, expected) != (None, None):
        raise Failure("Name the ledger with --ledger.")
    if ledger and transaction_id is not None:
        if expected is not None:
            raise Failure("--expected is for a whole ledger, not for one transaction.")
        transaction_check = session.client.verify_transaction(ledger, transaction_id)
        session.show(transaction_check)
        valid = transaction_check.valid
    else:
        result = _verify_all(session, ledger, None if expected is None else _parse_head(expected))
        _report(session, result)
        valid = result.valid
    if not valid:
        raise Failure(code=Exit.DOES_NOT_HOLD)


def _parse_head(text: str) -> Head:
    if not (found := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.lower())):
        raise Failure(
            "--expected takes POSITION:HASH, from the head in `counterfoil ledgers show`."
        )
    return Head(int(found[1]), found[2])


def _verify_all(session: Session, ledger: str | None, expected: Head | None) -> Verification:
    result = None
    with session.progress("Verifying") as advance:
        for progress in session.client.stream_verify(ledger, expected=expected):
            advance(progress.records_checked, progress.records_total)
            result = progress.result
    if result is None:
        raise Failure("The server ended the check without a result.", Exit.FAULT)
    return result


def _report(session: Session, result: Verification) -> None:
    verdict = "Valid" if result.valid else "NOT VALID"
    session.say(f"{verdict}. Records checked: {result.records_checked:,}.", result)
    if result.private_data_present or result.private_data_erased or result.private_data_dropped:
        session.say(
            f"Records with private data: {result.private_data_present:,} present, "
            f"{result.private_data_erased:,} erased, {result.private_data_dropped:,} dropped."
        )
    if result.findings and not session.options.json:
        session.show(result.findings)
        if result.findings_truncated:
            session.say("There are more findings than these.")
