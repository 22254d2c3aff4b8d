"""From a CEC 2006 formula to a Problem, by the contest's protocol or with true equalities."""

from collections.abc import Callable, Sequence
from typing import Any

from hyal._arrays import Floats
from hyal._model.problem import KnownOptimum, Problem
from hyal._problems.cec2006.best_known import BY_PROTOCOL, WITH_TRUE_EQUALITIES
from hyal._registry.settings import as_flag

BAND = 1e-4

Formula = Callable[[Floats], Any]


def assemble(
    name: str,
    bands: bool,
    objective: Formula,
    bounds: Sequence[tuple[float, float]],
    *,
    eq: Formula | None = None,
    ineq: Formula | None = None,
) -> Problem:
    """With `bands`, the inequalities are g, then h - BAND for each h, then -h - BAND for each h."""
    by_protocol = as_flag("bands", bands) or eq is None
    if by_protocol and eq is not None:
        ineq, eq = _with_bands(eq, ineq), None
    known = (BY_PROTOCOL if by_protocol else WITH_TRUE_EQUALITIES).get(name)
    optimum = None if known is None else KnownOptimum(*known)
    return Problem(objective, bounds, eq=eq, ineq=ineq, name=name, optimum=optimum)


def _with_bands(eq: Formula, ineq: Formula | None) -> Formula:
    def inequalities(x: Floats) -> list[float]:
        equalities = eq(x)
        own = () if ineq is None else ineq(x)
        return [*own, *[h - BAND for h in equalities], *[-h - BAND for h in equalities]]

    return inequalities
