"""Cuts: rows that bound one line of one piece, at one vertex, with the signs of its entries fixed.

A piece of one block is bounded by its lines directly. A piece of several blocks gets a *cell* for each
vertex that matters: one column for each block, and a row that adds them up.
"""

from typing import NamedTuple

import numpy as np

from slsbook.control.highs.layout import Layout
from slsbook.control.highs.lp import Rows
from slsbook.control.highs.pieces import Pieces
from slsbook.model.validate import Floats, Ints

SUM = -1  # the line of the row that adds up a cell


class Cuts(NamedTuple):
    piece: Ints
    vertex: Ints
    line: Ints
    signs: Floats  # (cuts, longest line)
    cell: Ints  # the first column of the cut's cell, or −1

    def take(self, which: Ints) -> "Cuts":
        return Cuts._make(field[which] for field in self)


def join(*parts: Cuts) -> Cuts:
    return Cuts._make(map(np.concatenate, zip(*parts)))


def spans(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The ranges that begin at `starts`, joined, and for each element the range that it came from."""
    owner = np.arange(len(lengths)).repeat(lengths)
    return np.arange(len(owner)) + (starts - lengths.cumsum() + lengths)[owner], owner


class CutMaker:
    """Arrays by line end with an empty line, so that SUM indexes them."""

    def __init__(self, parts: Pieces, layout: Layout, slots: int) -> None:
        self._first_piece = layout.first_piece
        self.blocks = np.array([len(piece.blocks) for piece in parts.pieces], dtype=np.int64)
        self._lines = np.array([sum(map(len, piece.blocks)) for piece in parts.pieces], dtype=np.int64)
        self._first_line = self._lines.cumsum() - self._lines
        lines = [
            (b, line) for piece in parts.pieces for b, block in enumerate(piece.blocks) for line in block
        ]
        lines.append((0, []))
        self._block = np.array([block for block, _ in lines])
        sizes = np.array([len(line) for _, line in lines])
        places = np.arange(sizes.max())
        self._entries = np.where(places < sizes[:, None], (sizes.cumsum() - sizes)[:, None] + places, -1)
        self._single = sizes == 1

        columns: list[list[int]] = []
        column_of, terms, weights = layout.column_of.tolist(), [], []
        for _, line in lines:
            used: dict[int, int] = {}
            for place, entry in enumerate(line):
                for unknown, by_slot in entry:
                    if column_of[unknown] >= 0:
                        terms.append((len(columns), place, used.setdefault(column_of[unknown], len(used))))
                        weights.append([by_slot.get(slot, 0.0) for slot in range(slots)])
            columns.append([*used, -1])  # the last is the column that the line must not exceed
        term_line, self._term_place, self._term_column = np.array(terms, dtype=np.int32).reshape(-1, 3).T
        self._weights = np.array(weights).reshape(-1, slots)
        self._terms = np.bincount(term_line, minlength=len(lines))
        self._first_term = self._terms.cumsum() - self._terms
        self._width = np.array([len(used) for used in columns])
        self._first_column = self._width.cumsum() - self._width
        self._columns = np.array([column for used in columns for column in used], dtype=np.int32)

    def none(self) -> Cuts:
        empty = np.empty(0, dtype=np.int64)
        return Cuts(empty, empty, empty, np.empty((0, self._entries.shape[1])), empty)

    def sums(self, pieces: Ints, vertices: Ints, cells: Ints) -> Cuts:
        return Cuts(
            pieces, vertices, np.full(len(cells), SUM), np.zeros((len(cells), self._entries.shape[1])), cells
        )

    def violated(
        self, pieces: Ints, vertices: Ints, cells: Ints, points: Floats, affine: Floats, x: Floats
    ) -> Cuts:
        """The cuts that the solution `x` breaks, among these pieces at these points."""
        lines, owner = spans(self._first_line[pieces], self._lines[pieces])
        entries = (affine[self._entries[lines]] @ points[owner, :, None])[..., 0]
        cuts = Cuts(pieces[owner], vertices[owner], lines, np.sign(entries), cells[owner])
        cuts = cuts.take(np.flatnonzero(abs(entries).sum(axis=1) > x[self._limit(cuts)] + 1e-11))
        if not self._single[cuts.line].any():
            return cuts
        mirror = cuts.take(np.flatnonzero(self._single[cuts.line]))  # a lone entry has just one other sign
        return join(cuts, mirror._replace(signs=-mirror.signs))

    def _limit(self, cuts: Cuts) -> Ints:
        in_cell = (cuts.cell >= 0) & (cuts.line != SUM)
        return np.where(in_cell, cuts.cell + self._block[cuts.line], self._first_piece + cuts.piece)

    def rows(self, cuts: Cuts, points: Floats, standing: Floats) -> Rows:
        """`standing` holds the entries of the unchanged design."""
        is_sum = cuts.line == SUM
        lengths = self._width[cuts.line] + is_sum * self.blocks[cuts.piece]
        ends = lengths.cumsum()
        terms, owner = spans(self._first_term[cuts.line], self._terms[cuts.line])
        products = np.einsum("ij,ij->i", self._weights[terms], points[owner])
        products *= cuts.signs[owner, self._term_place[terms]]
        values = (
            np.bincount((ends - lengths)[owner] + self._term_column[terms], products, lengths.sum()) * 1.0
        )
        places, owner = spans(np.where(is_sum, cuts.cell, self._first_column[cuts.line]), lengths)
        adding = is_sum[owner]
        columns = np.where(adding, places, self._columns.take(places, mode="clip"))
        values[adding] = 1
        columns[ends - 1], values[ends - 1] = self._limit(cuts), -1
        offsets = (standing[self._entries[cuts.line]] @ points[:, :, None])[..., 0]
        return Rows(lengths, columns, values, -(offsets * cuts.signs).sum(axis=1))
