"""Facts about the service's own source, for the tests of its structure."""

from functools import cache
from importlib import import_module

import grimp

from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.records import Event, Row

SERVICE = "counterfoil_service"


@cache
def imports():
    return grimp.build_graph(SERVICE, include_external_packages=True, cache_dir=None)


@cache
def subclasses(base):
    """Every class of the service that derives from `base`, whether a feature lists it or not."""
    for module in imports().find_descendants(SERVICE):
        import_module(module)
    found, waiting = set(), [base]
    while waiting:
        direct = waiting.pop().__subclasses__()
        found.update(direct)
        waiting += direct
    return {kind for kind in found if kind.__module__.startswith(SERVICE)}


@cache
def pure_modules():
    """The modules that define a command, an event or a row, and those that they import."""
    modules = {kind.__module__ for base in (Command, Event, Row) for kind in subclasses(base)}
    used = {each for module in modules for each in imports().find_upstream_modules(module)}
    return sorted(module for module in modules | used if module.startswith(SERVICE))
