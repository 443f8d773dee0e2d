"""A client that fills in the name of one ledger."""

import inspect
from collections.abc import Callable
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
        bind = _bind if callable(member) else _BoundOperations
        # Keeping it means that a test can patch a service's method.
        return vars(self).setdefault(name, bind(member, self._ledger))

    def __dir__(self) -> set[str]:
        return {name for name in (*vars(self), *dir(self._operations)) if not name.startswith("_")}


def _bind(method: Callable[..., Any], ledger: str) -> Callable[..., Any]:
    parameter = inspect.signature(method).parameters.get("ledger")
    if parameter is None:
        return method
    by_keyword = parameter.kind is parameter.KEYWORD_ONLY
    bound = partial(method, ledger=ledger) if by_keyword else partial(method, ledger)
    signature = inspect.signature(bound)

    def call(*arguments: object, **keywords: object) -> Any:
        __tracebackhide__ = True  # pytest then shows the test's own line.
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise TypeError(
                f"{method.__name__}(): {error}. The fixture fills in the ledger's name. To name a "
                "ledger yourself, use its `client`."
            ) from None
        return bound(*arguments, **keywords)

    call.__doc__ = method.__doc__
    return call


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
