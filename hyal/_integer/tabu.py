"""Tabu search over moves of one integer and exchanges of two, with no local solve between."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._integer.workspace import Point, Workspace
from hyal._kernels.tabu import Walk
from hyal._local.outcome import LocalEnd

# An integer with more values than this repeats a gainful move at twice the length, for as long as that gains.
_WIDE = 8


class Tabu:
    """A new incumbent gets a descent, which shows whether its neighbourhood holds a better point.

    Where the integers decide every variable, later steps start from other points and search on past the first
    optimum. Otherwise the continuous variables are held, and only a descent is of use.
    """

    name = "tabu search"

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._descended_from = b""
        numbers = 2 * (space.variables.size + 1 + len(space.view.equality))  # for one integer's two moves
        self._most_moved = min(space.policy.most_moved, 1 + space.policy.walk_numbers // numbers)

    @property
    def is_due(self) -> bool:
        """Whether the incumbent has had no descent."""
        return self._space.key(self._space.best[0]) != self._descended_from

    @property
    def is_useful(self) -> bool:
        return self.is_due or self._space.followers.are_all

    def step(self) -> Steps[None]:
        space, policy, count = self._space, self._space.policy, len(self._space.integers)
        x, patience = space.best[0].copy(), 0
        if not self.is_due:
            redrawn = space.integers[space.rng.random(count) < policy.most_redrawn * space.rng.random()]
            x[redrawn] = space.variables.project(space.sample(1)[0])[redrawn]
            patience = policy.tabu_patience * count
        begun = space.key(space.best[0])
        x, row = yield from self._walk(x, patience)
        if space.variables.integer.all():
            optimal = space.standing(row)[0] == 0 and count <= self._most_moved
            space.keep(LocalEnd(x, row, None, None, optimal, optimal, space.scales.tolerances))
        elif space.key(x) not in space.tried:
            yield from space.solve_held(x)
        if space.key(space.best[0]) in (begun, space.key(x)):
            self._descended_from = space.key(space.best[0])

    def _walk(self, x: Floats, patience: int) -> Steps[Point]:
        """The best point met, whose neighbours were all tried. It ends after `patience` idle iterations."""
        space, walk, referee = self._space, self._new_walk(), self._space.view.referee
        points = x[None].copy()
        best = x, row = points[0], (yield from self._evaluate(points))[0]
        standing, idle = space.standing(row), 0
        while row[0] == row[0]:
            points = walk.singles(x, row)
            rows = yield from self._evaluate(points)
            if len(pairs := walk.pairs(rows)):
                rows = np.concatenate([rows, (yield from self._evaluate(pairs))])
                points = np.concatenate([points, pairs])
            if not len(points):
                break
            chosen = referee.best_of(rows)
            if referee.judge(rows[chosen]) < standing:
                walk.advance(rows, chosen)
                best = x, row = yield from self._extend(x, points[chosen], rows[chosen])
                standing, idle = space.standing(row), 0
            elif idle < patience and space.has_time:
                chosen = walk.advance(rows, -1)
                x, row, idle = points[chosen], rows[chosen], idle + 1
            else:
                break
        return best[0].copy(), best[1].copy()

    def _new_walk(self) -> Walk:
        space, policy, structure = self._space, self._space.policy, self._space.structure
        places, is_cheap = space.integers, space.view.compiled is not None
        if len(places) > self._most_moved:
            places = np.sort(space.rng.choice(places, self._most_moved, replace=False))
        slopes = structure.linear[:, places].toarray().T
        space.work += policy.setup_cost
        return Walk(
            places.astype(np.int32),
            space.bounds[0][places],
            space.bounds[1][places],
            np.ascontiguousarray(structure.pairs(places, policy.most_pairs, space.rng), np.int32),
            np.ascontiguousarray(np.stack([slopes, -slopes], axis=1).reshape(2 * len(places), -1)),
            structure.is_linear & (not is_cheap),  # a black box is not called where its declared rows fail
            space.view.n_eq,
            space.scales.tolerances,
            (
                1 + int(len(places) * (policy.cheap_pairs if is_cheap else policy.costly_pairs)),
                policy.most_couples,
            ),
            policy.tenure[0] + policy.tenure[1] * len(places),
            policy.weight_factors,
            policy.weight_limits,
            int(space.rng.integers(1 << 62)),
        )

    def _evaluate(self, points: Floats) -> Steps[Floats]:
        """The rows, once the followers in `points` have been given their values."""
        if not len(points):
            return np.empty((0, 1 + len(self._space.view.equality)))
        self._space.work += self._space.policy.request_cost
        return self._space.followers.complete(points, (yield points))

    def _extend(self, origin: Floats, x: Floats, row: Floats) -> Steps[Point]:
        """Repeat the move from `origin` to x at twice the length, for as long as that gains."""
        space = self._space
        step = np.where(space.variables.integer, x - origin, 0.0)
        is_wide = (space.bounds[1] - space.bounds[0] > _WIDE)[step != 0].all()
        while is_wide and ((further := space.variables.project((x + step)[None])) != x).any():
            rows = yield from self._evaluate(further)
            if not space.standing(rows[0]) < space.standing(row):
                break
            x, row, step = further[0], rows[0], 2 * step
        return x, row
