"""Read a table of text as spreadsheets and loggers save it."""

import csv
import io
import re
import unicodedata
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice
from typing import NoReturn

import numpy as np

from slsbook.errors import InputError
from slsbook.experiments.files import decode
from slsbook.experiments.log import list_rows
from slsbook.experiments.log_columns import Columns, Names
from slsbook.model import validate
from slsbook.model.validate import Floats

MAX_TITLE_ROWS = 200
"""The most rows above a log's header."""

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+\.\d*")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand to some and one to others
_CLOCK_TIME = re.compile(r"(\d{1,9}):(\d\d):(\d\d(?:\.\d*)?)")
_SWAP_MARKS = str.maketrans(",.", ".,")
_MINUS_SIGNS = str.maketrans("−–", "--")


def read_table(data: bytes, names: Names) -> Columns:
    try:
        text = decode(data)
    except UnicodeDecodeError:  # a Windows code page: they all agree on digits and on the usual names
        text = decode(data.decode("cp1252", "replace").encode())
    delimiter, start, header = _find_header(text, names)
    signals, clock, notes = names.find(header)
    wanted = signals + ([] if clock is None else [clock])
    numbers: list[int] = []
    cells, breaks, skipped = [], [], []
    for number, row in (entry for entry in _rows(text, delimiter) if entry[0] > start):
        if not any(cell.strip() for cell in row):
            continue
        picked = [_tidy(row[place]) if place < len(row) else "" for place in wanted]
        words = [cell for cell in picked if cell not in _MISSING]
        is_header = row == header or (row[0].lstrip().startswith("#") and _tidy(row[0]) not in _MISSING)
        if is_header or (words and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in words)):
            skipped.append(number)  # units, a comment, or the header again
            continue
        if any(cell.strip() for cell in row[len(header) :]):
            hint = "; if it has decimal commas, save it with semicolons" * (delimiter == ",")
            raise InputError(f"row {number} has {len(row)} cells, but the header has {len(header)}{hint}")
        breaks.append(bool(skipped and numbers and skipped[-1] > numbers[-1]))
        numbers.append(number)
        cells.append(picked)
    if not cells:
        raise InputError(f"there are no numbers under the header in row {start}")
    if skipped:
        notes.append(f"skipped the text in {list_rows(skipped)}")

    comma = _has_decimal_commas(cells, len(signals), numbers, delimiter)
    columns = list(zip(*cells))
    read = [_column(header[place], column, numbers, comma) for place, column in zip(signals, columns)]
    values, rounding = np.transpose(read, (1, 2, 0))
    name = "" if clock is None else header[clock].strip()
    times = None if clock is None else np.array([_time(name, *at, comma) for at in zip(columns[-1], numbers)])
    return Columns(values, rounding, np.array(numbers), np.array(breaks), times, name, notes)


def _rows(text: str, delimiter: str, most: int | None = None) -> list[tuple[int, list[str]]]:
    lines = (
        io.StringIO(text)
        if delimiter != " "
        else (line.strip().replace("\t", " ") for line in text.split("\n"))
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in islice(reader, most)]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not a row of a table ({error})") from None


def _find_header(text: str, names: Names) -> tuple[str, int, list[str]]:
    """The first row that names every column, and the delimiter under which it does."""
    top = "\n".join(text.split("\n", MAX_TITLE_ROWS + 1)[: MAX_TITLE_ROWS + 1])
    nearest = (
        0,
        InputError(
            "no row names the columns; add a header such as t,x0,x1,u0, or give --states and --inputs"
        ),
    )
    for delimiter in ";\t,| ":
        for number, row in _rows(top, delimiter):
            header = row[1:] if delimiter == " " and row[:1] in (["#"], ["%"]) else row
            if likeness := sum(map(names.may_use, header)):
                try:
                    names.find(header)
                    return delimiter, number, header
                except InputError as error:
                    nearest = max(nearest, (likeness, error), key=lambda entry: entry[0])
    raise nearest[1]


def _tidy(cell: str) -> str:
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
    return plain.strip(" \t\n\u200b\ufeff\x1a'").lower()


def _has_decimal_commas(cells: list[list[str]], width: int, numbers: list[int], delimiter: str) -> bool:
    """Go by the first number that can be read in only one way. :func:`_column` holds the rest to it."""
    doubtful = None
    for number, row in zip(numbers, cells):
        for cell in row[:width]:
            if _EITHER.fullmatch(cell):
                doubtful = (number, cell) if "," in cell else doubtful
            elif "," in cell or "." in cell:
                return cell.rfind(",") > cell.rfind(".")
    if doubtful and delimiter != ";":
        raise InputError(
            f"row {doubtful[0]} holds {doubtful[1]!r}, whose comma may mark decimals or thousands; "
            "save the file with decimal points and no thousands separator"
        )
    return doubtful is not None


def _digits(cell: str, comma: bool) -> str | None:
    """The number with a decimal point and nothing between its thousands, or None if it is not one."""
    text = cell.translate(_SWAP_MARKS) if comma else cell
    if _NUMBER.fullmatch(text):
        return text
    grouped = text.replace(" ", ",").replace("'", ",")
    return grouped.replace(",", "") if _GROUPED.fullmatch(grouped) else None


def _refuse(name: str, cell: str, number: int, what: str) -> NoReturn:
    raise InputError(f"row {number} holds {validate.brief(cell)} under {name.strip()!r}, which is not {what}")


def _column(name: str, cells: tuple[str, ...], numbers: list[int], comma: bool) -> tuple[Floats, Floats]:
    """The values, and half a unit in the last place that the column's format would show for each."""
    values, leading = np.full(len(cells), np.nan), np.full(len(cells), -np.inf)
    finest, most_digits = np.inf, 1
    for index, cell in enumerate(cells):
        if cell in _MISSING:
            continue
        if (text := _digits(cell, comma)) is None or not abs(float(text)) < 1e100:
            kind = f"a finite number with a decimal {'comma' if comma else 'point'} like the others"
            _refuse(name, cell, numbers[index], f"{kind}; correct it or leave the cell empty")
        values[index], (_, digits, exponent) = float(text), (number := Decimal(text)).as_tuple()
        finest, most_digits = min(finest, int(exponent)), max(most_digits, len(digits))
        leading[index] = number.adjusted() if number else -np.inf
    # A format keeps so many decimals or so many digits, and may drop trailing zeros: 0.5 can be 0.500000.
    return values, 0.5 * 10.0 ** np.maximum(min(finest, 100), leading + 1 - most_digits)


def _time(name: str, cell: str, number: int, comma: bool) -> float:
    if cell in _MISSING:
        return np.nan
    if text := _digits(cell, comma) or _digits(cell, not comma):
        return float(text)
    if clock := _CLOCK_TIME.fullmatch(cell.replace(",", ".")):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    try:
        moment = datetime.fromisoformat(cell.upper())
    except ValueError:
        _refuse(name, cell, number, "a number, hh:mm:ss or a date like 2024-01-31 12:00:00")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
