"""The two local solvers that only choose."""

from hyal._arrays import Floats
from hyal._local.interior import InteriorPoint
from hyal._local.limited_memory import LimitedMemory
from hyal._local.sqp import SQP
from hyal._model.contracts import Local, LocalModel
from hyal._registry.settings import Settings, count

# Above this, a dense quasi-Newton step takes longer than the differences of a cheap black box.
_DENSE_VARIABLES = 500
# On a degenerate program the SQP can creep for thousands of steps, where an interior point needs tens.
# So it hands over after so many evaluations and so many for each variable, unless its steps are nearly free.
_SQP_EVALUATIONS, _FEW_VARIABLES = (100, 3), 20
_DENSE, _SPARSE = SQP(), InteriorPoint()  # made once: it takes as long as a small solve


class Auto(Settings):
    """sqp; or sparse for a compiled problem that is large; or trust_region where the outputs are noisy.

    Args:
        large: the number of variables from which a compiled problem counts as large.
    """

    large: int = count(50)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        return self.choose(len(x), model.exact).solve(model, x)

    def choose(self, size: int, compiled: bool) -> Local:
        """The solver for this many continuous variables."""
        if compiled:
            return _SPARSE if size >= self.large else _DENSE
        return LimitedMemory() if size > _DENSE_VARIABLES else _DENSE

    def patience(self, size: int) -> int | None:
        """The evaluations after which the SQP leaves a compiled problem to the interior-point method."""
        return _SQP_EVALUATIONS[0] + _SQP_EVALUATIONS[1] * size if size > _FEW_VARIABLES else None


class NoLocal(Settings):
    """No gradient steps: the evolutionary search stands alone."""

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """`x` itself. A search that has this part never calls it."""
        return x
