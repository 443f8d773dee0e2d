"""The parameters and the plain steps that payments, refunds and disputes share."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Annotated, Any

from cyclopts import Parameter, Token

from counterfoil.cli.frame import Actor, IdempotencyKey, LedgerName, Session

_DURATION_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def _parse_duration(_: Any, tokens: Sequence[Token]) -> timedelta:
    match = re.fullmatch(r"([0-9]{1,9})([smhd])", tokens[0].value)
    if not match:
        raise ValueError("Write a length of time as 90s, 30m, 48h or 7d.")
    return timedelta(**{_DURATION_UNITS[match[2]]: int(match[1])})


Duration = Annotated[timedelta, Parameter(converter=_parse_duration, metavar="SPAN")]
Reason = Annotated[str | None, Parameter(help="Why you are doing this. The reason is recorded.")]
GatewayReference = Annotated[str | None, Parameter(help="The id that the payment gateway uses.")]
DrawOn = Annotated[
    str | None,
    Parameter(
        help="An account, such as a reserve, that pays whatever the payment's own accounts cannot.",
        metavar="ACCOUNT",
    ),
]


def step_command(verb: str, noun: str, summary: str) -> Callable[..., None]:
    """Builds the subcommand for a step that takes only a reason.

    It calls the client's method VERB_NOUN, such as `approve_refund`.
    """

    def command(
        id: str,
        /,
        *,
        ledger: LedgerName,
        reason: Reason = None,
        idempotency_key: IdempotencyKey = None,
        actor: Actor = None,
        session: Session,
    ) -> None:
        take_step = getattr(session.client.payments, f"{verb}_{noun}")
        key = session.key(idempotency_key)
        session.show(take_step(ledger, id, idempotency_key=key, reason=reason, actor=actor))

    command.__name__, command.__doc__ = verb, summary
    return command
