"""The functions that an inner search minimizes.

In all three Augmented Lagrangians an equality adds `lambda h + rho/2 h^2`. They differ in an inequality.
"""

from typing import ClassVar

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._inner.runs import Merit
from hyal._kernels.dispatch import kernels
from hyal._model.contracts import Lagrangian, LoopState, violation
from hyal._registry.settings import Settings


class Quadratic(Settings):
    """An inequality adds `mu max(g, a) + rho/2 max(g, b)^2`, with floors a and b that the form chooses."""

    _form: ClassVar[kernels.Form]

    def value(self, f: Floats, constraints: Floats, state: LoopState) -> Floats:
        """Its value at S points."""
        rows = np.ascontiguousarray(np.column_stack([f, constraints]), dtype=float)
        return kernels.Merit.of(self._form, state, np.ones(rows.shape[1]))(rows)


class Classical(Quadratic):
    """mu g + rho/2 max(0, g)^2, as the paper prints it. It rewards going deep inside the feasible set."""

    _form = kernels.Form.CLASSICAL


class Clipped(Quadratic):
    """mu max(0, g) + rho/2 max(0, g)^2, which reproduces the paper's results."""

    _form = kernels.Form.CLIPPED


class PHR(Quadratic):
    """mu t + rho/2 t^2 with t = max(g, -mu/rho): Powell, Hestenes and Rockafellar's smooth form."""

    _form = kernels.Form.PHR


class Staged(Settings):
    """No multipliers: rho theta(v) v^gamma(v) for each violation v (Parsopoulos and Vrahatis)."""

    def value(self, f: Floats, constraints: Floats, state: LoopState) -> Floats:
        """Its value at S points."""
        v = violation(constraints, state.equality)
        theta = 10.0 + 10.0 * (v >= 0.001) + 80.0 * (v >= 0.1) + 200.0 * (v >= 1)
        return f + (theta * v * np.maximum(v, 1.0)) @ state.penalties


def kernel_form(form: Lagrangian) -> kernels.Form | None:
    """Which of the kernels' forms this is, unless a user has written their own."""
    if isinstance(form, Quadratic) and getattr(form.value, "__func__", None) is Quadratic.value:
        return form._form
    return None


def merit_of(form: Lagrangian, state: LoopState, scales: Floats) -> Merit:
    """The form at these multipliers and penalties, as a function of unscaled rows."""
    if (built_in := kernel_form(form)) is not None:
        return kernels.Merit.of(built_in, state, scales)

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
