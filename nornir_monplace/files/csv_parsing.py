"""Locate a CSV file's header, and split the lines under it into columns of text.

CleverCSV and pandas are imported on first use, since commands that only write CSV need neither.
"""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError

_DELIMITERS = [",", ";", "\t", "|"]
# The header must be within this many lines, and only this many characters of each are examined.
_MAX_HEADER_LINE = 50
_MAX_HEADER_LENGTH = 5_000
# Columns read past the header's last, to detect rows that an unquoted delimiter has shifted.
_OVERFLOW_COLUMNS = 4
_INVISIBLE = re.compile("[\u200b\u200c\u200d\u200e\u200f\u2060]")
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#NAME?", "#VALUE!")
_UNCLOSED_QUOTE = "a quote is opened and not closed. Close or remove it."


@dataclass(frozen=True)
class Header:
    path: str
    line: int
    delimiter: str
    cells: list[str]
    # The index of each requested column that the file has.
    indexes: Mapping[str, int]
    # The header cells of all other columns.
    ignored: tuple[str, ...]


def find_header(
    text: str,
    path: str,
    required: Sequence[str],
    optional: Sequence[str],
    aliases: Mapping[str, str],
) -> Header:
    """Return the first line of `text` that names every required column."""
    import clevercsv

    column_by_key = {_normalise_header(alias): name for alias, name in aliases.items()}
    column_by_key |= {_normalise_header(name): name for name in (*required, *optional)}
    required_keys = [key for key, name in column_by_key.items() if name in required]
    closest: tuple[int, list[str], list[str]] = (1, list(required), [])
    for number, raw_line in enumerate(text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE], 1):
        line = _remove_invisible(raw_line[:_MAX_HEADER_LENGTH])
        if not any(map(_normalise_header(line).__contains__, required_keys)):
            continue
        dialect = clevercsv.Detector().detect(line, delimiters=_DELIMITERS)
        delimiter = (dialect and dialect.delimiter) or ","
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        names = {column_by_key.get(_normalise_header(cell)) for cell in cells}
        missing = [name for name in required if name not in names]
        if not missing:
            indexes, ignored = _index_columns(cells, f"{path}, line {number}", column_by_key)
            return Header(path, number, delimiter, cells, indexes, ignored)
        if len(missing) < len(closest[1]):
            closest = (number, missing, cells)
    number, missing, cells = closest
    present = f" It has {format_list((repr(cell.strip()) for cell in cells), 12)}." if cells else ""
    raise InputError(
        f"{path}, line {number}: no column {', '.join(missing)}.{present} "
        f"The header must name {', '.join(required)}."
    )


def split_columns(
    text: str, header: Header, line_offset: int
) -> tuple[dict[str, list[str]], list[int]]:
    """Return the stripped cells of each requested column, and the line number of each row.

    `text` starts after line `line_offset`. Blank rows, comments and repeated headers are skipped.
    """
    cells, lines = _read_cells(_remove_invisible(text), header, line_offset)
    width = len(header.cells)
    first_cells = list(map(str.strip, cells[:, 0].tolist()))
    first_name = header.cells[0].strip()
    keep_mask = np.ones(len(lines), bool)
    for row, first in enumerate(first_cells):
        if not first or first[0] == "#" or first == first_name:
            keep_mask[row] = _is_data_row(cells[row].tolist(), header)
    for row in np.flatnonzero(keep_mask & (cells[:, width:] != "").any(axis=1)).tolist():
        filled = [index for index, cell in enumerate(cells[row], 1) if cell.strip()]
        if filled[-1] > width:
            raise InputError(
                f"{header.path}, line {lines[row]}: {filled[-1]} values under {width} columns. Put "
                "quotes round any value that holds the delimiter, such as a number with a comma."
            )
    columns = {
        name: list(map(str.strip, cells[keep_mask, index].tolist()))
        for name, index in header.indexes.items()
    }
    return columns, list(compress(lines, keep_mask))


def _read_cells(
    text: str, header: Header, line_offset: int
) -> tuple[NDArray[np.object_], list[int]]:
    """Return one row of cells for each CSV record, and the line on which each starts."""
    import pandas as pd

    column_count = len(header.cells) + _OVERFLOW_COLUMNS
    # pandas takes the number of columns from the first row.
    padded = f"{header.delimiter * (column_count - 1)}\n{text.removesuffix('\n')}\n"
    try:
        frame = pd.read_csv(
            io.BytesIO(padded.encode(errors="replace")),
            sep=header.delimiter,
            header=None,
            usecols=range(column_count),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        row = re.search(r"row (\d+)", str(error))
        line = line_offset + (int(row[1]) if row else 1)
        raise InputError(f"{header.path}, line {line}: {_UNCLOSED_QUOTE}") from None
    cells = frame.to_numpy()[1:]
    if len(frame) == padded.count("\n"):
        return cells, list(range(line_offset + 1, line_offset + len(frame)))
    lines, line, width = [], line_offset + 1, len(header.cells)
    for values in cells.tolist():
        lines.append(line)
        multiline = "".join(cell for cell in values if "\n" in cell)
        # A short row with a full row's delimiters in one cell has an unclosed quote that spans the
        # following rows.
        if multiline and not values[width - 1] and multiline.count(header.delimiter) >= width - 1:
            raise InputError(f"{header.path}, line {line}: {_UNCLOSED_QUOTE}")
        line += 1 + multiline.count("\n")
    return cells, lines


def _is_data_row(cells: list[str], header: Header) -> bool:
    is_comment = cells[0].startswith("#") and cells[0].upper() not in _SPREADSHEET_ERRORS
    is_header = cells[: len(header.cells)] == header.cells
    return bool("".join(cells).strip()) and not is_comment and not is_header


def _remove_invisible(text: str) -> str:
    return text if text.isascii() else _INVISIBLE.sub("", text).replace("\u00a0", " ")


def _normalise_header(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def _index_columns(
    cells: list[str], location: str, column_by_key: Mapping[str, str]
) -> tuple[dict[str, int], tuple[str, ...]]:
    indexes: dict[str, int] = {}
    for index, cell in enumerate(cells):
        name = column_by_key.get(_normalise_header(cell))
        if name and indexes.setdefault(name, index) != index:
            raise InputError(f"{location}: the column {name} is there twice. Remove one.")
    known_keys = {"", *column_by_key}
    ignored = [cell.strip() for cell in cells if _normalise_header(cell) not in known_keys]
    absent = [key for key, name in column_by_key.items() if name not in indexes]
    for cell in ignored:
        # A misspelt column would otherwise take its default silently.
        if matches := get_close_matches(_normalise_header(cell), absent, n=1, cutoff=0.8):
            raise InputError(
                f"{location}: unknown column {cell!r}. Did you mean {column_by_key[matches[0]]!r}? "
                "Correct its name, or remove it."
            )
    return indexes, tuple(ignored)
