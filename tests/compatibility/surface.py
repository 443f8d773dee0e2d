"""The names that programs depend on, beyond the API's descriptor. Each is one line of text."""

import inspect
import re
from contextlib import closing
from importlib import import_module

import counterfoil
from counterfoil import errors
from counterfoil.cli.frame import launcher
from counterfoil.operations import Feature
from counterfoil_service import commands
from tests.support.harness import REPOSITORY


def surface():
    client_command = launcher._Launch().app
    return sorted(
        {
            *_reasons(),
            *_client(),
            *_commands("counterfoil", client_command),
            *_flags("counterfoil", client_command.meta),
            *_commands("counterfoil-server", commands.make_app()),
        }
    )


def _reasons():
    """Of errors and findings. `make lint` keeps the page equal to the code."""
    page = (REPOSITORY / "docs/reference/errors.md").read_text()
    for reason, status in re.findall(r"^\| `([A-Z_]+)` \|(?: ([A-Z_]+) \|)?", page, re.MULTILINE):
        yield f"reason {reason} {status}".strip()


def _client():
    for name in counterfoil.__all__:
        yield from _parameters(f"counterfoil.{name}", getattr(counterfoil, name))
    for name, kind in _classes(errors):
        yield f"python counterfoil.errors.{name}({kind.__base__.__name__})"
    with closing(counterfoil.Client()) as client:  # It connects on first use, so never.
        yield from _methods("client", client)
    for path in (REPOSITORY / "clients/python/counterfoil").glob("*values.py"):
        for name, kind in _classes(import_module(f"counterfoil.{path.stem}")):
            fields = getattr(kind, "__members__", None) or getattr(kind, "__dataclass_fields__", ())
            yield from (f"python counterfoil.{path.stem}.{name}.{field}" for field in fields)


def _classes(module):
    members = inspect.getmembers(module, inspect.isclass)
    return [(name, kind) for name, kind in members if kind.__module__ == module.__name__]


def _methods(path, feature):
    for name, member in inspect.getmembers(feature):
        if isinstance(member, Feature):
            yield from _methods(f"{path}.{name}", member)
        elif callable(member) and not name.startswith("_"):
            yield from _parameters(f"{path}.{name}", member)


def _parameters(path, function):
    yield f"python {path}"
    if not hasattr(function, "__members__"):  # An enum's signature varies with Python's version.
        for index, each in enumerate(inspect.signature(function).parameters.values()):
            place = "keyword" if each.kind is each.KEYWORD_ONLY else index
            yield f"python {path} {each.name} {place}"


def _commands(path, app):
    yield f"command {path}"
    yield from _flags(path, app)
    for name in app:
        if not name.startswith("-"):
            yield from _commands(f"{path} {name}", app[name])
        elif name not in app.help_flags:
            yield f"command {path} {name}"


def _flags(path, app):
    if app.default_command:
        for argument in app.assemble_argument_collection():
            flags = [name for name in argument.names if argument.parse and name[0] == "-"]
            yield from (f"command {path} {flag}" for flag in flags)
