"""A client that fills in the name of one ledger."""

import inspect
from functools import partial
from typing import Any

from counterfoil import Client


class _BoundOperations:
    """Stands for a client or one of its services, and passes `ledger` wherever it is taken."""

    def __init__(self, operations: object, ledger: str) -> None:
        self._operations = operations
        self._ledger = ledger

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        member = getattr(self._operations, name)
        if not callable(member):
            return _BoundOperations(member, self._ledger)
        parameter = inspect.signature(member).parameters.get("ledger")
        if parameter is None:
            return member
        if parameter.kind is parameter.KEYWORD_ONLY:
            return partial(member, ledger=self._ledger)
        return partial(member, self._ledger)


class BoundLedger(_BoundOperations):
    """Has the methods and services of `client`, with `name` as their `ledger` argument."""

    def __init__(self, client: Client, address: str, name: str) -> None:
        super().__init__(client, name)
        self.client = client
        self.address = address
        self.name = name

    def with_timeout(self, seconds: float | None) -> "BoundLedger":
        """Returns the same ledger, with this deadline for its calls and streams."""
        return BoundLedger(self.client.with_timeout(seconds), self.address, self.name)

    def __repr__(self) -> str:
        return f"<ledger {self.name} at {self.address}>"
