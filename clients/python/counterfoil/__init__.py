"""Clients for the Counterfoil ledger. Exceptions are in `counterfoil.errors`.

PYTEST_DONT_REWRITE: this package ships with a pytest plugin. Without that word, pytest would warn
in any run that starts with the package already imported.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "AccountType",
    "AsyncClient",
    "Client",
    "Destination",
    "Entry",
    "Head",
    "NewAccount",
    "Posting",
    "PrivateData",
    "Source",
    "Tls",
]

if TYPE_CHECKING:
    from counterfoil.bulk_values import NewAccount
    from counterfoil.client import AsyncClient, Client
    from counterfoil.settings import Tls
    from counterfoil.values import (
        AccountType,
        Destination,
        Entry,
        Head,
        Posting,
        PrivateData,
        Source,
    )
else:
    _MODULES = {
        "AsyncClient": "client",
        "Client": "client",
        "NewAccount": "bulk_values",
        "Tls": "settings",
    }

    def __getattr__(name: str) -> object:
        # These names load on first use, so that `counterfoil.proof` needs no gRPC or protobuf.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'values')}"), name)
