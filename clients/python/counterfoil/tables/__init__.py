"""Reads CSV files and Excel workbooks in the many forms that people and spreadsheets save.

Memory use is bounded. An ambiguous date or amount is reported as an error, and never guessed.
"""

from counterfoil.tables.dates import DateOrder
from counterfoil.tables.headers import Layout
from counterfoil.tables.numbers import DecimalMark, Money
from counterfoil.tables.problems import BadValue, FileError, Problem, Problems, quoted
from counterfoil.tables.table import Options, Row, Table, open_table

__all__ = [
    "BadValue",
    "DateOrder",
    "DecimalMark",
    "FileError",
    "Layout",
    "Money",
    "Options",
    "Problem",
    "Problems",
    "Row",
    "Table",
    "open_table",
    "quoted",
]
