"""The functions that an inner search minimizes.

In all three Augmented Lagrangians an equality adds `lambda h + rho/2 h^2`. They differ in an inequality.
"""

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._inner.runs import Merit
from hyal._kernels.dispatch import kernels
from hyal._model.contracts import Lagrangian, LoopState, violation
from hyal._registry.settings import Settings


class Quadratic(Settings):
    """An inequality adds `mu max(g, a) + rho/2 max(g, b)^2`, with floors a and b that the form chooses."""

    def value(self, f: Floats, constraints: Floats, state: LoopState) -> Floats:
        """Its value at S points."""
        rows = np.ascontiguousarray(np.column_stack([f, constraints]), dtype=float)
        return self._merit(state, np.ones(rows.shape[1]))(rows)

    def _floors(self, state: LoopState) -> tuple[Floats | float, Floats | float]:
        raise NotImplementedError

    def _merit(self, state: LoopState, scales: Floats) -> Merit:
        """The kernel's version. The scales go into its coefficients, so that it takes unscaled rows."""
        own = scales[1:]
        linear, square = (np.where(state.equality, -np.inf, floor * own) for floor in self._floors(state))
        return kernels.Merit(1 / scales[0], state.multipliers / own, state.penalties / own**2, linear, square)


class Classical(Quadratic):
    """mu g + rho/2 max(0, g)^2, as the paper prints it. It rewards going deep inside the feasible set."""

    def _floors(self, state: LoopState) -> tuple[float, float]:
        return -np.inf, 0.0


class Clipped(Quadratic):
    """mu max(0, g) + rho/2 max(0, g)^2, which reproduces the paper's results."""

    def _floors(self, state: LoopState) -> tuple[float, float]:
        return 0.0, 0.0


class PHR(Quadratic):
    """mu t + rho/2 t^2 with t = max(g, -mu/rho): Powell, Hestenes and Rockafellar's smooth form."""

    def _floors(self, state: LoopState) -> tuple[Floats, Floats]:
        floor = -state.multipliers / state.penalties
        return floor, floor


class Staged(Settings):
    """No multipliers: rho theta(v) v^gamma(v) for each violation v (Parsopoulos and Vrahatis)."""

    def value(self, f: Floats, constraints: Floats, state: LoopState) -> Floats:
        """Its value at S points."""
        v = violation(constraints, state.equality)
        theta = 10.0 + 10.0 * (v >= 0.001) + 80.0 * (v >= 0.1) + 200.0 * (v >= 1)
        return f + (theta * v * np.maximum(v, 1.0)) @ state.penalties


def merit_of(form: Lagrangian, state: LoopState, scales: Floats) -> Merit:
    """The form at these multipliers and penalties, as a function of unscaled rows."""
    if isinstance(form, Quadratic) and type(form).value is Quadratic.value:
        return form._merit(state, scales)

    def merit(rows: Floats) -> Floats:
        usable = np.asarray(np.isfinite(rows).all(axis=1))
        scaled = np.where(usable[:, None], rows / scales, 0.0)
        values = np.asarray(form.value(scaled[:, 0], scaled[:, 1:], state), dtype=float)
        if values.shape != usable.shape:
            raise InputError(
                f"{type(form).__name__}.value must have shape {usable.shape}, not {values.shape}"
            )
        return np.where(usable & np.isfinite(values), values, np.inf)

    return merit
