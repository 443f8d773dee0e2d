"""What is wrong with a file, and on which lines."""

from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

LISTED_PROBLEMS = 50
_MAX_QUOTED_CHARACTERS = 80


@dataclass(frozen=True, order=True, slots=True)
class Problem:
    line: int
    """Lines count from 1, as in an editor or a spreadsheet. 0 means the whole file."""
    message: str


class BadValue(Exception):
    """One row is invalid. The caller records the problem and continues with the next row."""


class Unreadable(Exception):
    """The file has a problem that makes it impossible to read any further."""

    def __init__(self, message: str, line: int = 0) -> None:
        self.problem = Problem(line, message)


class FileError(Exception):
    """A file cannot be used. It has `count` problems, and `problems` lists the earliest."""

    def __init__(self, file: str, problems: Sequence[Problem], count: int) -> None:
        self.file, self.problems, self.count = file, problems, count
        lines = [
            f"{file}{f', line {problem.line}' if problem.line else ''}: {problem.message}"
            for problem in problems
        ]
        if count > len(problems):
            lines.append(f"{file}: and {count - len(problems):,} more problems")
        super().__init__("\n".join(lines))


class Problems:
    """Counts all of a file's problems, and keeps the ones with the lowest line numbers."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.count = 0
        self._earliest: list[Problem] = []

    def add(self, line: int, message: object) -> None:
        self.count += 1
        insort(self._earliest, Problem(line, str(message)))
        del self._earliest[LISTED_PROBLEMS:]

    def check(self) -> None:
        """Raises `FileError` if any problem was added."""
        if self.count:
            raise FileError(self.file, self._earliest, self.count)

    def stop(self, line: int, message: object) -> NoReturn:
        """Adds a problem and raises `FileError` immediately."""
        self.add(line, message)
        raise FileError(self.file, self._earliest, self.count) from None


def quoted(value: object) -> str:
    """Shortens and escapes text from a file, so that it is safe to show on a terminal."""
    text = str(value)
    return repr(text[:_MAX_QUOTED_CHARACTERS]) + (
        "..." if len(text) > _MAX_QUOTED_CHARACTERS else ""
    )
