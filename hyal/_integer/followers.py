"""Continuous variables that the integers define, such as one that only bounds the objective."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.view import ProblemView
from hyal._integer.structure import Structure
from hyal._kernels.tabu import follow

_MOST_NUMBERS = 20_000  # in their dense columns, which each point passes through


class Followers:
    """A follower is linear everywhere, and is the only continuous variable of each constraint that it is in.

    Its best value then has a closed form: the objective pushes it as far as the tightest constraint allows.

    Attributes:
        are_all: no other continuous variable is left.
    """

    def __init__(self, view: ProblemView, structure: Structure, wanted: bool) -> None:
        variables = view.variables
        continuous = ~variables.integer
        follows = np.zeros_like(continuous)
        if structure.blocks is not None and wanted:
            is_shared = structure.uses @ continuous > 1
            follows = (
                continuous & (structure.blocks.uses.sum(axis=0) == 0) & (is_shared @ structure.uses == 0)
            )
            follows &= follows.sum() * len(structure.constants) <= _MOST_NUMBERS
        columns = structure.linear[:, np.flatnonzero(follows)].toarray().T
        signs = np.where(columns[:, 0] < 0, -1.0, 1.0)  # the objective pushes sign * x down
        stops = (signs[:, None] * columns < 0) | (np.append(False, view.equality) & (columns != 0))
        kept = stops.any(axis=1)
        rates = np.where(stops, -signs[:, None] / columns, 0.0)
        places = np.flatnonzero(follows)[kept].astype(np.int32)
        parts = (
            places,
            columns[kept],
            rates[kept],
            signs[kept],
            variables.lower[places],
            variables.upper[places],
        )
        self._parts = [np.ascontiguousarray(part) for part in parts]
        self.are_all = len(places) == continuous.sum()

    def complete(self, points: Floats, rows: Floats) -> Floats:
        """Give the followers their best values in `points`, and return the rows that these then have."""
        rows = np.array(rows, order="C")
        follow(points, rows, *self._parts)
        return rows
