"""The list of features names all that the code defines, so nothing can be left out unnoticed."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from counterfoil import v1
from counterfoil_service import feature_list, features
from counterfoil_service.domain.chain.book import Question
from counterfoil_service.domain.chain.private_data import PRIVATE_ROWS
from counterfoil_service.domain.chain.records import Event, Row
from counterfoil_service.domain.rules.decisions import JudgedEvent
from counterfoil_service.feature_list import CATALOGUE, ROUTES
from tests.support.source import imports, pure_modules, subclasses


def names(kinds):
    return sorted(f"{kind.__module__}.{kind.__name__}" for kind in kinds)


def test_every_folder_of_features_is_listed():
    folders = {path.parent.name for path in Path(features.__file__).parent.glob("*/*.py")}
    assert sorted(feature_list.NAMES) == sorted(folders)


@pytest.mark.parametrize(
    ("base", "listed"),
    [
        (Event, CATALOGUE.events),
        (Row, [*CATALOGUE.rows, *PRIVATE_ROWS]),
        (Question, CATALOGUE.questions),
    ],
)
def test_every_event_row_and_question_is_listed_once(base, listed):
    assert names(listed) == names(subclasses(base) - {JudgedEvent})


def test_every_rpc_has_one_route_and_a_name_of_its_own():
    stubs = [path.stem for path in Path(v1.__file__).parent.glob("*_pb2.py")]
    files = [import_module(f"counterfoil.v1.{stub}").DESCRIPTOR for stub in stubs]
    services = [service for file in files for service in file.services_by_name.values()]
    rpcs = sorted(method.name for service in services for method in service.methods)
    assert sorted(route.method.name for route in ROUTES) == rpcs == sorted(set(rpcs))


def test_what_decides_and_replays_records_does_no_input_or_output():
    """This holds a new feature's model to it too, whatever its files are called."""
    impure = {"asyncio", "asyncpg", "google", "grpc", "httpx", "socket", "structlog", "time"}
    assert "counterfoil_service.features.refunds.repayments" in pure_modules()
    assert {
        module: found
        for module in pure_modules()
        if (found := imports().find_modules_directly_imported_by(module) & impure)
    } == {}


def test_a_worker_gets_the_same_catalogue_without_loading_grpc():
    worker = """if True:
        import pickle, sys
        from counterfoil_service.domain.chain.registry import event_types, row_types
        pickle.load(sys.stdin.buffer)()
        print(len(event_types()), len(row_types()), "grpc" in sys.modules)
    """
    output = subprocess.check_output(
        [sys.executable, "-c", worker], input=pickle.dumps(CATALOGUE.install)
    )
    assert output.decode() == f"{len(CATALOGUE.events)} {len(CATALOGUE.rows)} False\n"
