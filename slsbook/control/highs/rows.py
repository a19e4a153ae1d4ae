"""The rows of the linear program: those that are always there, and those of a piece at a vertex.

The columns are the changes to the design's free entries, the echoes, the three bounds (margin, budget,
cost), one value for each piece and for each outer block, and then each added vertex's own helpers.
"""

from typing import NamedTuple

import numpy as np

from slsbook.control.highs.pieces import Piece, Pieces
from slsbook.model.validate import Floats, Ints

_Row = list[tuple[int, dict[int, float]]]  # columns and their weights; helper h is column −1 − h
_PLUS, _MINUS = {0: 1.0}, {0: -1.0}


class Rows(NamedTuple):
    """Rows ``values @ x[columns] <= upper``, in compressed form."""

    lengths: Ints
    columns: Ints
    values: Floats
    upper: Floats


def spans(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The ranges that begin at `starts`, joined, and for each element the range that it came from."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner], owner


class Template:
    def __init__(self, parts: Pieces, column_of: Ints, slots: int) -> None:
        """`column_of` gives the column of each unknown, or −1 for one that is fixed."""
        self.first_bound = int(column_of.max(initial=-1)) + 1
        self.first_piece = self.first_bound + 3
        self.width = self.first_piece + len(parts.pieces)
        self.constraint_of = np.zeros(len(parts.pieces), dtype=np.int64)
        self.bound_of = np.array([constraint.bound for constraint in parts.constraints], dtype=np.int64)
        self.fixed = self._outer_rows(parts)

        rows: list[_Row] = []
        origin: list[tuple[int, int]] = []  # of each row: its entry, and the sign of that entry in it
        sizes, columns, entry = [], column_of.tolist(), 0
        for index, piece in enumerate(parts.pieces):
            before = len(rows)
            helpers, entry = _piece_rows(piece, self.first_piece + index, columns, entry, rows, origin)
            sizes.append((len(rows) - before, helpers))
        self.row_count, self.helper_count = np.array(sizes, dtype=np.int64).reshape(-1, 2).T
        self._first_row = np.cumsum(self.row_count) - self.row_count
        self._entry, self._sign = np.array(origin, dtype=np.int64).reshape(-1, 2).T
        self._lengths = np.array([len(row) for row in rows], dtype=np.int64)
        self._first_term = np.cumsum(self._lengths) - self._lengths
        self._columns = np.array([column for row in rows for column, _ in row], dtype=np.int32)
        self._weights = np.zeros((len(self._columns), slots))
        for dense, (_, weights) in zip(self._weights, (term for row in rows for term in row)):
            for slot, weight in weights.items():
                dense[slot] = weight

    def _outer_rows(self, parts: Pieces) -> Rows:
        rows: list[list[int]] = []  # the last column of each is subtracted
        for index, constraint in enumerate(parts.constraints):
            total: list[int] = []
            for block in constraint.blocks:
                lines = [[self.first_piece + piece for piece in line] for line in block]
                self.constraint_of[[piece for line in block for piece in line]] = index
                if len(lines) == 1:
                    total += lines[0]
                else:
                    rows += [[*line, self.width] for line in lines]
                    total.append(self.width)
                    self.width += 1
            rows.append([*total, self.first_bound + constraint.bound])
        lengths = np.array([len(row) for row in rows], dtype=np.int64)
        values = np.ones(lengths.sum())
        values[np.cumsum(lengths) - 1] = -1
        return Rows(
            lengths, np.array([c for row in rows for c in row], dtype=np.int64), values, np.zeros(len(rows))
        )

    def at(self, pieces: Ints, points: Floats, standing: Floats, first_helper: int) -> Rows:
        """The rows that bound each piece at its point. `standing` holds the unchanged design's entries."""
        rows, row_owner = spans(self._first_row[pieces], self.row_count[pieces])
        terms, term_row = spans(self._first_term[rows], self._lengths[rows])
        owner, helpers = row_owner[term_row], self.helper_count[pieces]
        columns = self._columns[terms]
        columns = np.where(
            columns < 0, (first_helper + np.cumsum(helpers) - helpers)[owner] - 1 - columns, columns
        )
        values = np.einsum("ij,ij->i", self._weights[terms], points[owner])
        upper = -self._sign[rows] * np.einsum("ij,ij->i", standing[self._entry[rows]], points[row_owner])
        return Rows(self._lengths[rows], columns, values, upper)


def _piece_rows(
    piece: Piece,
    value: int,
    column_of: list[int],
    entry: int,
    rows: list[_Row],
    origin: list[tuple[int, int]],
) -> tuple[int, int]:
    """Append the rows of piece <= column `value`. Give the count of its helpers, and the next entry."""
    alone = sum(len(line) for block in piece.blocks for line in block) == 1
    helpers = 0
    total: _Row = []
    for block in piece.blocks:
        sums: list[_Row] = []
        for line in block:
            sums.append([])
            for terms in line:
                helpers += not alone
                size = value if alone else -helpers
                live = [(column_of[t.unknown], t.weights) for t in terms if column_of[t.unknown] >= 0]
                rows.append([*live, (size, _MINUS)])
                rows.append([*((c, {s: -w for s, w in ws.items()}) for c, ws in live), (size, _MINUS)])
                origin += [(entry, 1), (entry, -1)]
                sums[-1].append((size, _PLUS))
                entry += 1
        if len(sums) == 1:
            total += sums[0]
        else:
            helpers += 1
            rows += [[*line_sum, (-helpers, _MINUS)] for line_sum in sums]
            origin += [(0, 0)] * len(sums)
            total.append((-helpers, _PLUS))
    if not alone:
        rows.append([*total, (value, _MINUS)])
        origin.append((0, 0))
    return helpers, entry
