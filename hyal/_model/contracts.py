"""What each kind of component must offer, and what it is given."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hyal._arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Box:
    """Where an inner search looks: finite, with `lower < upper`. Fixed variables are left out.

    `population` is the size that suits this problem and restart, for a solver that has none set.
    """

    lower: Floats
    upper: Floats
    population: int


class Search(Protocol):
    """One evolutionary run.

    It may also have `rerank(value_of)`, where `value_of(points)` gives the values of points told
    earlier under the new multipliers, at no cost. It then lives on across outer iterations.
    """

    def ask(self) -> Floats:
        """The next points, one a row, within the box."""

    def tell(self, values: Floats) -> None:
        """Take their values: lower is better, and inf marks an unusable point."""


class Inner(Protocol):
    """The settings of an evolutionary search."""

    def start(self, box: Box, x: Floats, rng: np.random.Generator) -> Search:
        """Begin a search with the warm start `x`."""


@dataclass(frozen=True, eq=False)
class LoopState:
    """The Augmented Lagrangian loop as a strategy sees it. Arrays run over equalities, then inequalities.

    Where the configuration scales the problem, so are these values scaled.
    """

    iteration: int
    equality: Flags
    multipliers: Floats  # lambda, mu
    penalties: Floats  # rho
    constraints: Floats  # h, g at the iterate
    previous: Floats  # h, g at the iterate before it
    spread: Floats  # the standard deviation of h, g over the population; 0 where it is not kept

    @property
    def violation(self) -> Floats:
        """|h| and max(0, g) at the iterate."""
        return violation(self.constraints, self.equality)


def violation(constraints: Floats, equality: Flags) -> Floats:
    """|h| and max(0, g), along the last axis."""
    return np.where(equality, np.abs(constraints), np.maximum(constraints, 0.0))


class Lagrangian(Protocol):
    """The function that an inner search minimizes."""

    def value(self, f: Floats, constraints: Floats, state: LoopState) -> Floats:
        """Its value at S points, from f of shape (S,) and constraints of shape (S, m)."""


class Penalty(Protocol):
    """How penalties start and change."""

    @property
    def initial(self) -> float:
        """Every constraint's first penalty."""

    def update(self, state: LoopState) -> Floats:
        """The next penalties, all positive."""


class Multiplier(Protocol):
    """How multipliers change."""

    def update(self, state: LoopState) -> Floats:
        """The next multipliers; those of inequalities are not negative."""


class LocalModel(Protocol):
    """The problem as a local solver sees it: continuous, and scaled to values and slopes of order one."""

    lower: Floats  # may hold -inf
    upper: Floats  # may hold inf
    n_eq: int
    n_ineq: int
    exact: bool  # derivatives are exact, not finite differences

    def values(self, x: Floats) -> Floats:
        """[f, h, g] with h = 0 and g <= 0 wanted. All NaN at an unusable point."""

    def jacobian(self, x: Floats) -> Floats:
        """The derivative of `values`, dense and finite, with shape (1 + m, n)."""

    def sparse_jacobian(self, x: Floats) -> Any:
        """The same as a `scipy.sparse.csr_array`, with one pattern of entries at every x."""

    def hessian(self, x: Floats, weights: Floats) -> Any:
        """The sparse second derivative of `weights @ values`, or None if the problem is not compiled."""


class Local(Protocol):
    """A local solver. hyal itself tests the point that it returns, and finds the multipliers."""

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""


# The attributes that make an object a component of each kind.
REQUIRED = {
    "inner": ("start",),
    "lagrangian": ("value",),
    "penalty": ("initial", "update"),
    "multiplier": ("update",),
    "local": ("solve",),
}
