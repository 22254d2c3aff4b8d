"""Continuous variables that the integers define, such as one that only bounds the objective."""

import numpy as np

from hyal._arrays import Floats
from hyal._integer.workspace import Workspace

_MOST_NUMBERS = 1_000_000  # in their dense columns


class Followers:
    """A follower is linear everywhere, and is the only continuous variable of each constraint that it is in.

    Its best value then has a closed form: the objective pushes it as far as the tightest constraint allows.

    Attributes:
        are_all: no other continuous variable is left.
    """

    def __init__(self, space: Workspace) -> None:
        structure, variables = space.structure, space.variables
        continuous = ~variables.integer
        follows = np.zeros_like(continuous)
        if structure.blocks is not None and space.policy.substitutes:
            is_shared = structure.uses @ continuous > 1
            follows = (
                continuous & (structure.blocks.uses.sum(axis=0) == 0) & (is_shared @ structure.uses == 0)
            )
            follows &= follows.sum() * len(structure.constants) <= _MOST_NUMBERS
        columns = structure.linear[:, np.flatnonzero(follows)].toarray().T
        signs = np.where(columns[:, 0] < 0, -1.0, 1.0)  # the objective pushes sign * x down
        stops = (signs[:, None] * columns[:, 1:] < 0) | (space.view.equality & (columns[:, 1:] != 0))
        stopped = stops.any(axis=1)
        self._places = np.flatnonzero(follows)[stopped]
        self._columns, self._signs = columns[stopped], signs[stopped]
        owners, constraints = np.nonzero(stops[stopped])
        self._rows, self._firsts = 1 + constraints, np.searchsorted(owners, np.arange(stopped.sum()))
        self._rates = -self._signs[owners] / self._columns[owners, self._rows]
        self._lower, self._upper = variables.lower[self._places], variables.upper[self._places]
        self.are_all = len(self._places) == continuous.sum()

    def complete(self, points: Floats, rows: Floats) -> Floats:
        """Give the followers their best values in `points`, and return the rows that these then have."""
        if not len(self._places):
            return rows
        old = points[:, self._places]
        steps = self._signs * np.maximum.reduceat(rows[:, self._rows] * self._rates, self._firsts, axis=1)
        points[:, self._places] = new = np.fmin(np.fmax(old + steps, self._lower), self._upper)
        return rows + np.einsum(
            "pf,fr->pr", new - old, self._columns
        )  # no BLAS, whose bits vary with threads
