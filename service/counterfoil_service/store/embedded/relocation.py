"""Copies a Postgres installation to where another user can run it.

The installation may share its folders with much else, as in a conda environment or ~/.local. So
only Postgres's own files are copied. Each keeps its whole path under the copy's root, because the
programs usually find their libraries and data by relative paths.
"""

import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from counterfoil_service.store.embedded.programs import Installation

PROGRAMS = ("postgres", "initdb")
_DATA = (
    *("postgres.bki", "*.sql", "*.conf.sample", "sql_features.txt"),
    *("extension", "timezone", "timezonesets", "tsearch_data", "zoneinfo"),
)
_SYSTEM_LIBRARIES = ("/lib", "/usr/lib")


def copy_installation(original: Installation, root: Path) -> Installation:
    """Everyone may read the copy, and only this process's user may change it."""

    def copy_of(path: Path) -> Path:
        return root / path.relative_to("/")

    libraries = _libraries(original)
    for path in [*_files_of(original), *libraries]:
        copy_of(path).parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            shutil.copytree(path, copy_of(path), dirs_exist_ok=True)
        else:
            shutil.copyfile(path, copy_of(path))
    library_path = ":".join(sorted({str(copy_of(path.parent)) for path in libraries}))
    copy = Installation(
        copy_of(original.bin), copy_of(original.modules), original.major, library_path
    )
    for program in PROGRAMS:
        _rewrite_conda_prefix(copy.bin / program, copy.bin.parent)
    for path in [*root.rglob("*"), root]:
        path.chmod(0o755)
    return copy


def _rewrite_conda_prefix(program: Path, prefix: Path) -> None:
    """conda-forge's build finds its files by absolute paths, which must now lead into the copy.

    conda writes those paths into the program when it installs it, and pads each with zeros, which
    leaves room to write another. Only such a build keeps its time zones in share/zoneinfo.
    """
    content = program.read_bytes()
    end = content.find(b"/share/zoneinfo\0")
    if end < 0 or not (prefix / "share/zoneinfo").is_dir():
        return
    old_prefix = content[content.rfind(b"\0", 0, end) + 1 : end]

    def moved(path: re.Match[bytes]) -> bytes:
        new = bytes(prefix) + path[1]
        return new.ljust(len(path[0]), b"\0") if len(new) < len(path[0]) else path[0]

    program.write_bytes(re.sub(re.escape(old_prefix) + rb"(/[\w/]+)\0+", moved, content))


def _files_of(installation: Installation) -> Iterator[Path]:
    yield from (installation.bin / name for name in PROGRAMS)
    for path in installation.modules.glob("*.so"):
        if path.stem == "libpqwalreceiver" or not path.name.startswith("lib"):
            yield path
    for folder in ("share", "share/postgresql*", "share/pgsql"):
        for catalog in installation.bin.parent.glob(f"{folder}/postgres.bki"):
            yield from (path for pattern in _DATA for path in catalog.parent.glob(pattern))


def _libraries(installation: Installation) -> set[Path]:
    """The shared libraries that the programs and dblink load, apart from the system's."""
    if not shutil.which("ldd"):
        return set()
    programs = [*(installation.bin / name for name in PROGRAMS), installation.modules / "dblink.so"]
    listing = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    paths = re.findall(r"=> (/.+) \(0x", listing)
    return {
        Path(path).parent.resolve() / Path(path).name
        for path in paths
        if not path.startswith(_SYSTEM_LIBRARIES)
    }
