"""Sends one step of a payment, refund or dispute twenty times at once, through two servers."""

from functools import partial

from tests.support.api import Refused, race

CALLS = 20


def race_step(both, method, *, same_key, **fields):
    """Expects the step to be written once, and returns the id of what it changed.

    With the same idempotency key, every call gets the same reply. Without, all but one are refused.
    """
    if same_key:
        fields["idempotency_key"] = f"{method}-{both[0].head().position}"
    replies = race([partial(getattr(both[n % 2], method), **fields) for n in range(CALLS)])
    answered = [reply for reply in replies if not isinstance(reply, Refused)]
    (first,) = [reply for reply in answered if not reply.replayed]
    assert len(answered) == (CALLS if same_key else 1)
    codes = {reply.code for reply in replies if isinstance(reply, Refused)}
    assert codes <= {"FAILED_PRECONDITION", "ALREADY_EXISTS"}
    assert all(_subject(reply) == _subject(first) for reply in answered)
    return _subject(first).id


def _subject(reply):
    """Returns the payment, refund or dispute, which is the first field of each of these replies."""
    (_, message), *_ = reply.ListFields()
    return message
