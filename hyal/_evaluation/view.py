"""What an activity may know of the problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hyal._arrays import Flags, Floats
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.steps import Evaluate
from hyal._model.variables import Variables


@dataclass(frozen=True, eq=False)
class ProblemView:
    """The problem in its free variables, with no name and no known optimum. Nothing here changes in a run.

    Attributes:
        equality: true for each equality among the constraints; these come first.
        compiled: the program and its exact derivatives, or None for a black box.
        jacobian: the user's `jac` at a usable point, and which rows of it are given; None without any.
        stored: the points that a black box has been evaluated at, and their rows.
        evaluate: answers a request at once, where hyal itself makes the calls one batch at a time.
        parallelism: how many evaluations are kept in flight.
        tolerance_is_given: whether the user chose the feasibility tolerance, which is then never widened.
        tol: the relative change in f that counts as none.
        referee: the archive's, whose rules a kernel job copies.
        threads: how many one kernel job may prepare for.
        implied: true for each open variable whose region is the bounds that the constraints imply.
        linear_rows: the sparse coefficients of the rows that the user declared linear, and which those are.
        noise: the relative error of each of [f, h, g] as the user gave it, or None if it is to be measured.
    """

    variables: Variables
    equality: Flags
    n_eq: int
    compiled: Compiled | None
    jacobian: Callable[[Floats], tuple[Floats, Flags] | None] | None
    stored: Callable[[], tuple[Floats, Floats]]
    evaluate: Evaluate | None
    parallelism: int
    tolerance_is_given: bool
    tol: float
    referee: Any = None
    threads: int = 1
    implied: Flags | None = None
    linear_rows: Callable[[], tuple[Any, Flags]] | None = None
    noise: Floats | None = None

    @property
    def unbounded(self) -> Flags:
        """True for each variable with an open side that the constraints do not close."""
        is_open = self.variables.open_lower | self.variables.open_upper
        return is_open if self.implied is None else is_open & ~self.implied
