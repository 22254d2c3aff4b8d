"""One component of each kind, as a user would write it: plain Python, with nothing of hyal's inside."""

import numpy as np
from scipy.optimize import minimize

import hyal


def ring(radius=1.0, **options):
    """The optimum is at -(0.6, 0.8) radius, where the circle meets the line."""
    return hyal.Problem(
        lambda x: x[0] + x[1],
        [(-2 * radius, 2 * radius)] * 2,
        eq=lambda x: x[0] ** 2 + x[1] ** 2 - radius**2,
        ineq=lambda x: -x[0] - 0.6 * radius,
        **{"optimum": hyal.KnownOptimum(-1.4 * radius, [-0.6 * radius, -0.8 * radius], 0.625 / radius, 0.25)}
        | options,
    )


class Search:
    """Differential evolution, rand/1."""

    def __init__(self, box, x, rng):
        self.box, self.rng = box, rng
        self.members = np.vstack([x, rng.uniform(box.lower, box.upper, (box.population - 1, len(x)))])
        self.trials, self.values = self.members, None

    def ask(self):
        if self.values is not None:
            base, first, second = (self.rng.permutation(self.members) for _ in range(3))
            self.trials = np.clip(base + 0.7 * (first - second), self.box.lower, self.box.upper)
        return self.trials

    def tell(self, values):
        old = values if self.values is None else self.values
        self.members = np.where((values <= old)[:, None], self.trials, self.members)
        self.values = np.minimum(values, old)


class LastingSearch(Search):
    def rerank(self, value_of):
        self.values = value_of(self.members)


class Restarted:
    search = Search

    def start(self, box, x, rng):
        return self.search(box, x, rng)


class Lasting(Restarted):
    search = LastingSearch


class Lagrangian:
    def value(self, f, constraints, state):
        c = np.where(
            state.equality, constraints, np.maximum(constraints, -state.multipliers / state.penalties)
        )
        return f + c @ state.multipliers + c**2 @ state.penalties / 2


class Penalty:
    initial = 10.0

    def update(self, state):
        return np.where(state.violation > 1e-3, np.minimum(1.5 * state.penalties, 1e4), state.penalties)


class Multiplier:
    def update(self, state):
        moved = state.multipliers + 0.9 * state.penalties * state.constraints
        return np.where(state.equality, moved, np.maximum(moved, 0))


class Local:
    def solve(self, model, x):
        def part(kind, rows, sign):
            return {
                "type": kind,
                "fun": lambda z: sign * model.values(z)[rows],
                "jac": lambda z: sign * model.jacobian(z)[rows],
            }

        first = 1 + model.n_eq
        return minimize(
            lambda z: np.nan_to_num(model.values(z)[0], nan=1e10),
            x,
            jac=lambda z: model.jacobian(z)[0].copy(),
            method="SLSQP",
            bounds=list(zip(model.lower, model.upper, strict=True)),
            constraints=[part("eq", slice(1, first), 1), part("ineq", slice(first, None), -1)],
            tol=1e-12,
        ).x
