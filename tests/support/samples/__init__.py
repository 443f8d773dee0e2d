"""Books that hold every kind of record. Each module's `write(api)` adds those of one feature."""

import sys

from counterfoil_service.domain.chain.registry import import_modules


def write_all(api, server):
    api.set_up()
    api.server = server
    for module in import_modules(sys.modules[__name__]):
        module.write(api)
