"""Moves of one integer and exchanges of two, each followed by a local solve of the continuous variables."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._integer.workspace import Workspace
from hyal._model.contracts import violation

Move = tuple[tuple[int, int], ...]  # each variable that changes, and by how much


class Exchanges:
    """Goes through the incumbent's neighbours in random order, single moves first, until one is better."""

    name = "integer exchanges"

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._centre = b""
        self._moves: list[Move] = []

    @property
    def is_useful(self) -> bool:
        if self._space.followers.are_all:  # the tabu search does the same with no solves
            return False
        return bool(self._moves) or self._space.key(self._space.best[0]) != self._centre

    def step(self) -> Steps[None]:
        space, best = self._space, self._space.best
        if space.key(best[0]) != self._centre:
            self._centre, self._moves = space.key(best[0]), self._listed(best[0])
        while self._moves and space.best is best and space.has_time:
            step = np.zeros(len(best[0]))
            for place, change in self._moves.pop():
                step[place] = change
            # A gainful move is repeated at twice the length, so that a wide integer is not walked by ones.
            while self._is_worth_a_solve(x := space.variables.project(space.best[0] + step)):
                before = space.best
                yield from space.solve_held(x)
                if space.best is before:
                    break
                step *= 2

    def _listed(self, x: Floats) -> list[Move]:
        space, integers = self._space, self._space.integers
        lower, upper = space.bounds
        changes = [[-1] * bool(x[i] > lower[i]) + [1] * bool(x[i] < upper[i]) for i in range(len(x))]
        pairs = integers[space.structure.pairs(integers, space.policy.most_pairs, space.rng)].tolist()
        moves: list[Move] = [((i, a), (j, b)) for i, j in pairs for a in changes[i] for b in changes[j]]
        return moves + [((i, a),) for i in space.rng.permutation(integers).tolist() for a in changes[i]]

    def _is_worth_a_solve(self, x: Floats) -> bool:
        space, structure, integer = self._space, self._space.structure, self._space.variables.integer
        space.work += space.policy.request_cost / 4
        if space.key(x) in space.tried:
            return False
        if structure.blocks is not None:
            lower, upper = (np.where(integer, x, side) for side in space.bounds)
            return space.tighten(lower, upper, space.cutoff) is not None
        is_decided = structure.is_linear[1:] & (structure.uses @ ~integer == 0)
        amounts = violation((structure.linear @ x + structure.constants)[1:], space.view.equality)
        return not (is_decided & (amounts > space.scales.tolerances)).any()
