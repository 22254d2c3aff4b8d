"""Tabu search over moves of one integer and exchanges of two (Glover, 1989), with no local solve between."""

from functools import cached_property

import numpy as np

from hyal._arrays import Flags, Floats, Indices
from hyal._evaluation.steps import Steps
from hyal._integer.followers import Followers
from hyal._integer.workspace import Point, Workspace
from hyal._local.outcome import LocalEnd

_SIGNS = np.array([1.0, -1.0])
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

    @cached_property
    def followers(self) -> Followers:
        return Followers(self._space)

    @property
    def is_due(self) -> bool:
        """Whether the incumbent has had no descent."""
        return self._space.key(self._space.best[0]) != self._descended_from

    @property
    def is_useful(self) -> bool:
        return self.is_due or self.followers.are_all

    def step(self) -> Steps[None]:
        space, policy, count = self._space, self._space.policy, len(self._space.integers)
        x, patience = space.best[0].copy(), 0
        if not self.is_due:
            redrawn = space.integers[space.rng.random(count) < policy.most_redrawn * space.rng.random()]
            x[redrawn] = space.variables.project(space.sample(1)[0])[redrawn]
            patience = policy.tabu_patience * count
        begun = space.key(space.best[0])
        walk = _Walk(space, self.followers)
        x, row = yield from walk.run(x, patience)
        if space.variables.integer.all():
            optimal = space.standing(row)[0] == 0 and count <= policy.most_moved
            space.keep(LocalEnd(x, row, None, None, optimal, optimal, space.scales.tolerances))
        elif space.key(x) not in space.tried:
            yield from space.solve_held(x)
        if space.key(space.best[0]) in (begun, space.key(x)):
            self._descended_from = space.key(space.best[0])


class _Walk:
    """A move is a number 2 i + s: integer i goes up by one if s is 0, and else down. A pair is two moves."""

    def __init__(self, space: Workspace, followers: Followers) -> None:
        self._space, self._followers, policy = space, followers, space.policy
        integers, structure = space.integers, space.structure
        if len(integers) > policy.most_moved:
            integers = np.sort(space.rng.choice(integers, policy.most_moved, replace=False))
        self._places, self._steps = integers.repeat(2), np.tile(_SIGNS, len(integers))
        self._limits = np.stack([side[integers] for side in space.bounds[::-1]], axis=1).ravel() * self._steps
        self._is_wide = space.bounds[1] - space.bounds[0] > _WIDE
        pairs = structure.pairs(integers, policy.most_pairs, space.rng)
        self._pairs = (2 * pairs[:, None] + np.array([[0, 1], [1, 0], [0, 0], [1, 1]])).reshape(-1, 2)
        # What each move adds to the row. Its linear part is known, and the rest is measured as the walk goes.
        self._changes = structure.linear[:, self._places].toarray().T * self._steps[:, None]
        self._is_cheap = space.view.compiled is not None
        self._is_declared = structure.is_linear[1:] & (not self._is_cheap)
        self._pair_count = 1 + int(
            len(integers) * (policy.cheap_pairs if self._is_cheap else policy.costly_pairs)
        )
        self._weights, self._units = np.ones(len(structure.is_linear) - 1), np.ones(0)

    def run(self, x: Floats, patience: int) -> Steps[Point]:
        """The best point met, whose neighbours were all tried. It ends after `patience` idle iterations."""
        space, policy = self._space, self._space.policy
        points, rows = yield from self._evaluate(x[None].copy())
        best = x, row = points[0], rows[0]
        standing, idle, iteration = space.standing(row), 0, 0
        free_at = np.zeros(len(x))
        longest = policy.tenure[0] + int(policy.tenure[1] * len(self._places) / 2)
        while not np.isnan(row[0]):
            space.work += policy.request_cost
            points, rows, firsts, seconds = yield from self._neighbours(x, row, free_at <= iteration)
            if not len(points):
                break
            chosen = space.view.referee.best_of(rows)
            if space.standing(rows[chosen]) < standing:
                best = x, row = yield from self._extend(x, points[chosen], rows[chosen])
                standing, idle = space.standing(row), 0
            elif idle >= patience or not space.has_time:
                break
            else:
                is_tabu = np.maximum(free_at[firsts], free_at[seconds]) > iteration
                merits = np.where(is_tabu, np.inf, self._merits(rows))
                chosen = int(np.lexsort((space.rng.random(len(merits)), merits))[0])
                x, row, idle = points[chosen], rows[chosen], idle + 1
            iteration += 1
            free_at[firsts[chosen]] = free_at[seconds[chosen]] = iteration + 1 + longest * space.rng.random()
            self._reweigh(row)
        return best

    def _neighbours(
        self, x: Floats, row: Floats, is_free: Flags
    ) -> Steps[tuple[Floats, Floats, Indices, Indices]]:
        """Every move and the most promising pairs: points, rows, and the one or two variables changed."""
        allowed = x[self._places] * self._steps < self._limits
        moves = np.flatnonzero(allowed)
        moves = moves[self._is_worth_a_call(row, row + self._changes[moves])] if not self._is_cheap else moves
        points, rows = yield from self._evaluate(self._moved(x, moves))
        firsts = seconds = self._places[moves]
        if not len(self._units):
            self._units = _typical(rows - row, self._changes)
        if not len(self._pairs):
            return points, rows, firsts, seconds
        self._changes[moves] = rows - row
        pairs = self._pairs[allowed[self._pairs[:, 0]] & allowed[self._pairs[:, 1]]]
        if len(pairs) > (most := 1 + self._space.policy.pair_numbers // len(row)):
            pairs = pairs[self._space.rng.integers(len(pairs), size=most)]
        predicted = row + self._changes[pairs[:, 0]] + self._changes[pairs[:, 1]]
        self._space.work += self._space.policy.request_cost + 5 * predicted.size
        merits = np.where(is_free[self._places[pairs]].all(axis=1), self._merits(predicted), np.inf)
        ranked = merits.argsort(kind="stable")
        ranked = ranked[self._is_worth_a_call(row, predicted[ranked])] if not self._is_cheap else ranked
        pairs = pairs[ranked[: self._pair_count]]
        more_points, more_rows = yield from self._evaluate(self._moved(x, pairs[:, 0], pairs[:, 1]))
        firsts, seconds = (np.concatenate([firsts, self._places[side]]) for side in pairs.T)
        return np.concatenate([points, more_points]), np.concatenate([rows, more_rows]), firsts, seconds

    def _moved(self, x: Floats, *moves: Indices) -> Floats:
        points = np.repeat(x[None], len(moves[0]), axis=0)
        for each in moves:
            points[np.arange(len(each)), self._places[each]] += self._steps[each]
        return points

    def _evaluate(self, points: Floats) -> Steps[tuple[Floats, Floats]]:
        if not len(points):
            return points, np.empty((0, 1 + len(self._weights)))
        return points, self._followers.complete(points, (yield points))

    def _extend(self, origin: Floats, x: Floats, row: Floats) -> Steps[Point]:
        """Repeat the move from `origin` to x at twice the length, for as long as that gains."""
        space = self._space
        step = np.where(space.variables.integer, x - origin, 0.0)
        while self._is_wide[step != 0].all() and ((further := space.variables.project(x + step)) != x).any():
            points, rows = yield from self._evaluate(further[None])
            if not space.standing(rows[0]) < space.standing(row):
                break
            x, row, step = points[0], rows[0], 2 * step
        return x, row

    def _violations(self, rows: Floats) -> Floats:
        values, n_eq = rows[..., 1:].copy(), self._space.view.n_eq
        np.abs(values[..., :n_eq], out=values[..., :n_eq])
        return np.maximum(values - self._space.scales.tolerances, 0.0)

    def _is_worth_a_call(self, row: Floats, predicted: Floats) -> Flags:
        """A black box is not called where its declared linear rows would be violated by more than now."""
        after, now = (
            self._violations(rows)[..., self._is_declared].sum(axis=-1) for rows in (predicted, row)
        )
        return np.asarray(after <= now)

    def _merits(self, rows: Floats) -> Floats:
        merits = rows[:, 0] / self._units[0]
        merits += np.einsum("pc,c->p", self._violations(rows), self._weights / self._units[1:])
        return np.where(np.isfinite(merits), merits, np.inf)

    def _reweigh(self, row: Floats) -> None:
        """The walk then crosses the border of the feasible set back and forth."""
        (growth, decay), violated = self._space.policy.weight_factors, self._violations(row) > 0
        self._weights *= np.where(violated, growth, 1.0) if violated.any() else decay
        np.clip(self._weights, *self._space.policy.weight_limits, out=self._weights)


def _typical(*changes: Floats) -> Floats:
    """The mean size of each output's changes, among those that are finite and not zero; or 1."""
    sizes = np.nan_to_num(np.abs(np.concatenate(changes)), posinf=0.0)
    totals = sizes.sum(axis=0)
    return np.where(totals > 0, totals / np.maximum((sizes > 0).sum(axis=0), 1), 1.0)
