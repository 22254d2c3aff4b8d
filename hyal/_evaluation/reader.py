"""From the outputs at a point to its row [f, h, g]."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, Final

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.calls import Noted, Outcome
from hyal._kernels.rows import Arrangement
from hyal._model.forms import Forms
from hyal._model.functions import Functions, Layout
from hyal._model.outputs import check_objective

# In place of the row of a point with a NaN, an inf or a skipped exception. Test for it with `is`.
UNUSABLE: Final = object()


class RowReader:
    """Learns the outputs' sizes from the first usable point, and holds later points to them.

    Attributes:
        first_error: the first exception that was skipped, or evaluation that was ended, as one line.
    """

    def __init__(self, functions: Functions, forms: Forms) -> None:
        self._functions, self._forms = functions, forms
        self.layout: Layout | None = None
        self.arrangement: Arrangement | None = None
        self.first_error: str | None = None

    def learn(self, layout: Layout) -> None:
        """Take the sizes from `layout`."""
        self.layout, layout.keys = layout, self._forms.keys
        self.arrangement = Arrangement(layout.sizes, layout.source, layout.sign, layout.offset)

    def row(self, outcome: Outcome) -> Any:
        """The row, or UNUSABLE."""
        if isinstance(outcome, str):
            self.first_error = self.first_error or outcome
            return UNUSABLE
        if isinstance(outcome, Noted):
            self._forms.merge(outcome.forms)
            outcome = list(outcome)
        if self.arrangement is not None and (row := self.arrangement.row(outcome)) is not None:
            return row
        check_objective(self._functions.pieces[0].label, len(outcome[0]) // 8)
        outputs = np.frombuffer(bytearray().join(outcome))
        if 0 in np.isfinite(outputs).tobytes():
            return UNUSABLE  # whatever its sizes: a failed simulation seldom returns full vectors
        return self._layout_of([len(part) // 8 for part in outcome]).apply(outputs)

    def fill(self, rows: list[Any], blocks: list[Floats]) -> None:
        """Set the rows from each piece's outputs, which have one column a point."""
        outputs = np.concatenate(blocks).T.copy()
        count = len(outputs)
        finite = np.isfinite(outputs)
        # `in` is several times quicker than all().
        unusable = np.flatnonzero(~finite.all(axis=1)).tolist() if 0 in finite.tobytes() else []
        if len(unusable) < count:
            table = self._layout_of([len(block) for block in blocks]).apply(outputs)
            rows[:count] = islice(table, count)  # an array's own end is a slow exception
        for i in unusable:
            rows[i] = UNUSABLE

    def _layout_of(self, sizes: Sequence[int]) -> Layout:
        if self.layout is None:
            self.learn(layout := Layout(self._functions, sizes))
            return layout
        for piece, size, earlier in zip(self._functions.pieces, sizes, self.layout.sizes, strict=True):
            if size != earlier:
                raise InputError(
                    f"{piece.label} changed size: it gave {earlier} values at one point and {size} at another"
                )
        return self.layout
