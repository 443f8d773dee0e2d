"""Which installation of Postgres is chosen. The installations here only tell their version."""

import sys

import pytest

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.embedded import programs
from counterfoil_service.store.embedded.programs import find_installation, installation_for


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a Postgres on the PATH of a machine that has none but the wheel's."""
    monkeypatch.delenv(programs.BIN_VARIABLE, raising=False)
    monkeypatch.setattr(programs, "SYSTEM_FOLDERS", ())
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setenv("PATH", "")

    def install(major, dblink=True):
        prefix = tmp_path / str(major)
        for folder in ("bin", "lib"):
            (prefix / folder).mkdir(parents=True)
        for name in ("postgres", "initdb"):
            (prefix / "bin" / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {major}.1'")
            (prefix / "bin" / name).chmod(0o755)
        if dblink:
            (prefix / "lib/dblink.so").touch()
        monkeypatch.setenv("PATH", str(prefix / "bin"), prepend=":")
        return prefix / "bin"

    return install


def test_a_new_cluster_takes_the_preferred_version_then_the_newest_and_the_wheel_last(install):
    install(14)
    install(16, dblink=False)
    assert find_installation() == programs.installed_by_wheel()
    for major in (15, 17, 18):
        best = install(major)
        assert find_installation().bin == best
    install(19)
    assert find_installation().bin == best


def test_an_existing_cluster_takes_its_own_version(install, tmp_path):
    older = install(15)
    install(17)
    (tmp_path / "PG_VERSION").write_text("15\n")
    assert installation_for(tmp_path).bin == older
    (tmp_path / "PG_VERSION").write_text("18\n")
    assert installation_for(tmp_path) == programs.installed_by_wheel()
    (tmp_path / "PG_VERSION").write_text("16\n")
    with pytest.raises(OperatorError, match=f"Postgres 16, .* version 15 in {older}"):
        installation_for(tmp_path)


def test_the_setting_is_the_only_place_looked_in(install, monkeypatch, tmp_path):
    chosen = install(15)
    install(18)
    monkeypatch.setenv(programs.BIN_VARIABLE, str(chosen))
    assert find_installation().bin == chosen
    monkeypatch.setenv(programs.BIN_VARIABLE, str(tmp_path / "typo"))
    with pytest.raises(OperatorError, match="typo: none"):
        find_installation()
