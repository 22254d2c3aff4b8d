"""Black-box rows by point, so that no point is paid for twice."""

from itertools import islice
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.black_box import BlackBox
from hyal._kernels.rows import gather, missing
from hyal._model.variables import Variables

# Past this, the older half is forgotten. Only a function cheap enough for a million calls gets there.
MAX_BYTES = 256 << 20
_BYTES_AN_ENTRY = 250


class Cache:
    def __init__(self, black_box: BlackBox, variables: Variables) -> None:
        self._black_box, self._variables = black_box, variables
        self._rows: dict[bytes, Any] = {}

    def fill(self, points: Floats, allowance: int, deadline: float) -> None:
        """Evaluate, in order, up to `allowance` of the points that are not known yet."""
        known = self._rows
        new = missing(known, points, allowance)
        if not new:
            return
        rows: list[Any] = [None] * len(new)
        fresh = points if len(new) == len(points) else points.take([*new.values()], 0)
        try:
            self._black_box.evaluate(self._variables.expand(fresh), rows, deadline)
        finally:
            for key, row in zip(new, rows, strict=True):
                if row is not None:
                    known[key] = row

    def rows(self, points: Floats, width: int) -> tuple[Floats, bool]:
        """The rows of these points, NaN where unusable or unknown, and whether all were known."""
        found = gather(self._rows, points, width)
        if len(self._rows) * (_BYTES_AN_ENTRY + 8 * (width + points.shape[1])) > MAX_BYTES:
            self._rows = dict(islice(self._rows.items(), len(self._rows) // 2, None))
        return found

    def points(self) -> Floats:
        """All that are known."""
        return np.frombuffer(b"".join(self._rows)).reshape(len(self._rows), self._variables.size)
