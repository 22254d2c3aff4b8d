"""A black box's rows by point, so that no point is paid for twice."""

from itertools import islice
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._kernels.rows import gather

# Past this, the older half is forgotten. Only a function cheap enough for a million calls gets there.
MAX_BYTES = 256 << 20
_BYTES_AN_ENTRY = 250  # Python's own, besides the numbers
# A model is fitted to no more than the latest this many points.
_LATEST = 4096


class Stored:
    """Values are never rewritten.

    Attributes:
        rows: by the bytes of the free variables: a row [f, h, g], or `UNUSABLE`.
    """

    def __init__(self, variables: int) -> None:
        self.rows: dict[bytes, Any] = {}
        self._variables = variables

    def gather(self, points: Floats, width: int) -> tuple[Floats, bool]:
        """The rows of these points, NaN where unusable or unknown, and whether all were known."""
        return gather(self.rows, points, width)

    def latest(self, width: int) -> tuple[Floats, Floats]:
        """The latest points, oldest first, and their rows."""
        keys = [*islice(reversed(self.rows), _LATEST)][::-1]
        points = np.frombuffer(b"".join(keys)).reshape(len(keys), self._variables)
        return points, self.gather(points, width)[0].reshape(-1, width)

    def trim(self, width: int) -> None:
        """Keep within `MAX_BYTES`."""
        if len(self.rows) * (_BYTES_AN_ENTRY + 8 * (width + self._variables)) > MAX_BYTES:
            self.rows = dict(islice(self.rows.items(), len(self.rows) // 2, None))
