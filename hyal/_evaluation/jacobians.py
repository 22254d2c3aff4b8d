"""Calls to a user's `jac` functions, which a journal saves a resumed run from repeating."""

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.calls import note_point, one_line, read_jacobian
from hyal._evaluation.journal import Journal
from hyal._evaluation.journal_format import Slopes
from hyal._evaluation.reader import RowReader
from hyal._evaluation.recheck import ROUNDING
from hyal._model.functions import Piece
from hyal._model.problem import Problem


class Jacobians:
    """The first stored derivative that is asked for is computed again, in case a `jac` has been corrected."""

    def __init__(self, problem: Problem, reader: RowReader, journal: Journal | None) -> None:
        self._pieces, self._skip = problem._functions.pieces, problem.on_error == "skip"
        self._reader, self._journal = reader, journal
        self._costly = [piece.jac is not None and not piece.linear for piece in self._pieces]
        self._trusted = False
        self._names = problem._names
        self.gradient_calls = 0

    def at(self, x: Floats) -> tuple[Floats, Flags]:
        """The derivative of the row at a usable `x`, and which of its rows are known. The others are zero."""
        layout = self._reader.layout
        assert layout is not None
        shapes = [(size, x.size) for size in layout.sizes]
        stored = self._stored(x, shapes)
        reused = stored if stored is not None and self._trusted else [None] * len(shapes)
        blocks = [
            self._call(piece, x, shape) if block is None else block
            for piece, shape, block in zip(self._pieces, shapes, reused, strict=True)
        ]
        if stored is not None and (self._trusted or _agree(stored, blocks)):
            self._trusted = True
        elif self._journal is not None and any(self._costly):
            if stored is not None:
                self._journal.jacobians.clear()
            slopes = [
                Slopes.of(block) if costly else None
                for block, costly in zip(blocks, self._costly, strict=True)
            ]
            self._journal.record_jacobian(x, slopes)
        jacobian = layout.sign[:, None] * np.concatenate(blocks)[layout.source]
        known = np.isfinite(jacobian).all(axis=1)
        jacobian[~known] = 0.0
        return jacobian, known

    def _stored(self, x: Floats, shapes: list[tuple[int, int]]) -> list[Floats | None] | None:
        record = None if self._journal is None else self._journal.jacobians.get(x.tobytes())
        if record is None:
            return None
        return [
            slopes.dense(shape) if costly and slopes is not None else None
            for slopes, shape, costly in zip(record, shapes, self._costly, strict=True)
        ]

    def _call(self, piece: Piece, x: Floats, shape: tuple[int, int]) -> Floats:
        """NaN for a piece that has no jac, or whose jac raised and was skipped."""
        if piece.jac is not None:
            label = f"the jac of {piece.label}"
            self.gradient_calls += piece is self._pieces[0]
            try:
                output = piece.jac(x.copy())
            except Exception as error:
                if not self._skip:
                    note_point(error, label, x, self._names)
                    raise
                self._reader.first_error = self._reader.first_error or one_line(error)
            else:
                return read_jacobian(label, output, shape)
        return np.full(shape, np.nan)


def _agree(stored: list[Floats | None], blocks: list[Floats]) -> bool:
    return all(
        old is None or np.allclose(old, new, rtol=ROUNDING, atol=0, equal_nan=True)
        for old, new in zip(stored, blocks, strict=True)
    )
