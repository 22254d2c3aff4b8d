"""The contract of an inner solver and its searches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyal._api.checks.rules import call, finite_array, require
from hyal._arrays import Floats
from hyal._model.contracts import Box, Inner

_GENERATIONS = 30
# Sides of unlike size and place, with the warm start on a bound; and a single variable.
_CASES = (
    ([-1.0, 0.0, 100.0, -50.0], [1.0, 0.01, 300.0, -40.0], [0.5, 0.0, 120.0, -42.0], 23),
    ([2.0], [3.0], [2.8], 20),
)


class _Trial:
    """One search, whose every answer is held against the rules."""

    def __init__(self, inner: Inner, case: tuple[Any, ...]) -> None:
        self._lower, self._upper, x = map(np.array, case[:3])
        self._told: set[bytes] = set()
        self._size = f"{len(x)} variable{'s' * (len(x) > 1)}"
        box = Box(self._lower.copy(), self._upper.copy(), case[3])
        rule = f"start(box, x, rng) must begin a search in {self._size}"
        self.search = call(rule, inner.start, box, x, np.random.default_rng(1))
        for method in ("ask", "tell"):
            require(
                callable(getattr(self.search, method, None)), f"start must return a search with {method}()"
            )

    def bowl(self, points: Floats, centre: float = 0.4) -> Floats:
        return (((points - self._lower) / (self._upper - self._lower) - centre) ** 2).sum(axis=1)

    def ask(self, when: str = "") -> Floats:
        points = self._rows(f"ask(){when}", call(f"ask(){when} must work in {self._size}", self.search.ask))
        inside = (points >= self._lower) & (points <= self._upper)
        require(inside.all(), f"ask(){when} must give points within the box")
        return points

    def tell(self, points: Floats, values: Floats, what: str = "one value a point") -> None:
        self._told.update(map(np.ndarray.tobytes, points))
        call(f"tell(values) must accept {what}", self.search.tell, values.copy())

    def rerank(self, value: Callable[[Floats], Floats]) -> None:
        def value_of(asked: Any) -> Floats:
            points = self._rows("rerank, to value_of,", asked)
            told = self._told.issuperset(map(np.ndarray.tobytes, points))
            require(told, "rerank may ask value_of only about points that were told earlier")
            return value(points)

        call("rerank(value_of) must work between generations", self.search.rerank, value_of)

    def _rows(self, source: str, returned: Any) -> Floats:
        variables = len(self._lower)
        return finite_array(
            source, returned, (None, variables), f"points as rows, with shape (S, {variables})"
        )


def check_inner(inner: Inner) -> None:
    for case in _CASES:
        _check_repeats(inner, case)
        _check_unusable(_Trial(inner, case))
    falling, rising = (_level(_Trial(inner, _CASES[0]), sign) for sign in (1, -1))
    require(falling <= 1.5 * rising, "a lower value is better, but the search moves towards higher values")


def _check_repeats(inner: Inner, case: tuple[Any, ...]) -> None:
    """Two searches take turns, so state that they share shows as well as a stray source of randomness."""
    twins, centre = (_Trial(inner, case), _Trial(inner, case)), 0.4
    for generation in range(_GENERATIONS):
        points, repeated = (trial.ask() for trial in twins)
        require(
            np.array_equal(points, repeated) and twins[0].search is not twins[1].search,
            "the same rng must give the same points: draw only from the rng given to start, "
            "and return a new search that holds all its own state",
        )
        for trial in twins:
            trial.tell(points, trial.bowl(points, centre))
        if generation % 10 == 9 and hasattr(twins[0].search, "rerank"):
            centre += 0.1
            for trial in twins:
                trial.rerank(partial(trial.bowl, centre=centre))


def _check_unusable(trial: _Trial) -> None:
    """Generations in which every point is unusable, every other one is, or all values tie."""
    when = ""
    for every in (1, 1, 2, 2, 0, 1, 0, 2, 0):
        points = trial.ask(when)
        values = trial.bowl(points) if every else np.zeros(len(points))
        if every:
            values[::every] = np.inf
        trial.tell(points, values, "inf, which marks an unusable point" if every else "equal values")
        when = " after values of inf" if every else " after equal values"
    trial.ask(when)


def _level(trial: _Trial, sign: int) -> float:
    """How high in the bowl the search ends, when it is told the bowl or its negative."""
    heights = []
    for _ in range(_GENERATIONS):
        points = trial.ask()
        heights.append(trial.bowl(points))
        trial.tell(points, sign * heights[-1])
    return float(np.median(np.concatenate(heights[-10:])))
