"""Reads hand-edited and spreadsheet CSV, and writes CSV that is safe from formula injection."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from nornir_monplace.common.quantities import (
    DecimalMark,
    detect_decimal_mark,
    parse_number,
    parse_rate,
)
from nornir_monplace.errors import InputError
from nornir_monplace.files.csv_parsing import find_header, split_columns
from nornir_monplace.files.text import read_text
from nornir_monplace.model.base import Floats

MAX_ROWS = 5_000_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BLANKS = frozenset({"", "-", "–", "—", "n/a", "na", "null", "none", "#n/a"})
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,])")
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Table:
    """Trimmed cells by column. An optional column that the file lacks is all empty."""

    path: str
    columns: Mapping[str, Sequence[str]]
    # The file's line for each row.
    lines: Sequence[int]
    delimiter: str = ","
    # Headers that are neither required nor optional columns.
    ignored: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def build_error(self, row: int, column: str | None, message: str) -> InputError:
        column_suffix = f", column {column}" if column else ""
        return InputError(f"{self.path}, line {self.lines[row]}{column_suffix}: {message}")

    def parse_numbers(
        self, units: Mapping[str, float | None], *, signed: bool = False
    ) -> dict[str, Floats]:
        """Columns as numbers with one decimal mark, NaN where blank; 0 or more unless `signed`.

        A column with a unit in bit/s also takes values such as `10G`; None takes plain numbers.
        """
        fast_parsed = {name: self._parse_plain_column(name) for name in units}
        mark = self._infer_decimal_mark(
            [name for name in units if fast_parsed[name] is None], list(units)
        )
        values_by_column = {}
        for name, unit_bps in units.items():
            values = fast_parsed[name]
            if values is None or mark == ",":
                parse = parse_number if unit_bps is None else partial(parse_rate, unit_bps=unit_bps)
                values = self._parse_column(name, mark, partial(parse, mark=mark))
            if not signed and (negative := np.flatnonzero(values < 0)).size:
                row = int(negative[0])
                raise self.build_error(
                    row, name, f"{self.columns[name][row]} is negative. Use 0 or more."
                )
            values_by_column[name] = values
        return values_by_column

    def _parse_plain_column(self, name: str) -> Floats | None:
        """Parse column `name` with `float` alone. Return None if it needs the full parser."""
        cells = self.columns[name]
        if self.delimiter != "," and any("." in cell for cell in cells):
            return None
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _infer_decimal_mark(self, unparsed_columns: list[str], names: list[str]) -> DecimalMark:
        evidence: dict[DecimalMark, tuple[int, str]] = {}
        ambiguous_cell = None
        for name in names if unparsed_columns else ():
            for row, cell in enumerate(self.columns[name]):
                if "," not in cell and ("." not in cell or "." in evidence):
                    continue
                if "," in evidence and "." not in cell and cell.count(",") == 1:
                    continue
                if (mark := detect_decimal_mark(cell)) is not None:
                    evidence.setdefault(mark, (row, name))
                elif ambiguous_cell is None and _AMBIGUOUS_NUMBER.match(cell):
                    ambiguous_cell = (row, name)
        if len(evidence) > 1:
            (row, name), (other_row, other) = evidence[","], evidence["."]
            raise self.build_error(
                row,
                name,
                f"{self.columns[name][row]!r} reads with a decimal comma, but "
                f"{self.columns[other][other_row]!r} on line {self.lines[other_row]} with a "
                "decimal point. Write all numbers one way.",
            )
        if not evidence and ambiguous_cell and self.delimiter != ",":
            row, name = ambiguous_cell
            raise self.build_error(
                row,
                name,
                f"{self.columns[name][row]!r} is ambiguous: its mark may be a decimal mark or a "
                "thousands separator. Drop the separator, or give another number of decimals.",
            )
        return next(iter(evidence), ".")

    def _parse_column(self, name: str, mark: DecimalMark, parse: Callable[[str], float]) -> Floats:
        cells = self.columns[name]
        # Most cells need only `float`, which is ten times faster than `parse`.
        normalised = cells if mark == "." else (cell.translate(_SWAP_MARKS) for cell in cells)
        values = np.fromiter(map(_parse_float, normalised), float, len(cells))
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            try:
                values[row] = np.nan if cells[row].casefold() in _BLANKS else parse(cells[row])
            except ValueError as error:
                raise self.build_error(row, name, f"{error}. Correct the value.") from None
        return values


def _parse_float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Table:
    """Read a CSV whatever its encoding, delimiter, title lines and spelling of headers.

    `aliases` maps other headers to the column that they mean.
    """
    return parse_table(read_text(path), str(path), required, optional, aliases)


def parse_table(
    text: str,
    path: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Table:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Split the network.")
    return next(iter_tables(iter([text]), path, required, optional, aliases))


def iter_tables(
    chunks: Iterator[str],
    path: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Iterator[Table]:
    """Yield one table for each chunk of a CSV file. The first chunk holds the header."""
    first = next(chunks, "")
    header = find_header(first, path, required, optional, aliases or {})
    line_offset = header.line
    for text in chain(first.split("\n", header.line)[header.line :] or [""], chunks):
        cells, lines = split_columns(text, header, line_offset)
        columns: dict[str, Sequence[str]] = dict.fromkeys(
            (*required, *optional), ("",) * len(lines)
        )
        for name, column in cells.items():
            columns[name] = list(map(_unescape_formula, column)) if "'" in text else column
        yield Table(path, columns, lines, header.delimiter, header.ignored)
        line_offset += text.count("\n")


def _unescape_formula(cell: str) -> str:
    """Strip from `cell` the leading apostrophe that escapes a spreadsheet formula."""
    return (
        cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
    )


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format `rows` as CSV, with spreadsheet formulas escaped. None and NaN are empty cells."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_format_cell(value) for value in row] for row in rows)
    return out.getvalue()


def _format_cell(value: object) -> object:
    if isinstance(value, str):
        return "'" + value if value.lstrip("'").startswith(_FORMULA_STARTS) else value
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() else f"{value:.12g}"
    return value
