"""The .proto files carry what the Go, Java and C# generators need."""

from importlib import import_module

import pytest

from tests.support.harness import REPOSITORY

FILES = {
    path.stem: import_module(f"counterfoil.v1.{path.stem}_pb2").DESCRIPTOR
    for path in sorted((REPOSITORY / "proto/counterfoil/v1").glob("*.proto"))
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_has_the_options_of_each_language(name):
    options = FILES[name].GetOptions()
    assert options.csharp_namespace == "Counterfoil.V1"
    assert options.go_package == "counterfoil/v1;counterfoilv1"
    assert (options.java_package, options.java_multiple_files) == ("com.counterfoil.v1", True)
    assert options.java_outer_classname == f"{name.title().replace('_', '')}Proto"


def test_no_two_java_classes_have_one_name():
    """Each class is a file of one folder, and some file systems ignore case."""
    classes = []
    for file in FILES.values():
        classes += [file.GetOptions().java_outer_classname, *file.enum_types_by_name]
        classes += [name + end for name in file.message_types_by_name for end in ("", "OrBuilder")]
        classes += [f"{name}Grpc" for name in file.services_by_name]
    assert {"LedgerProto", "Ledger", "LedgerServiceGrpc"} <= set(classes)
    names = [name.lower() for name in classes]
    assert {name for name in names if names.count(name) > 1} == set()
