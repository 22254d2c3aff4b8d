"""The two local solvers that only choose."""

from hyal._arrays import Floats
from hyal._local.interior import InteriorPoint
from hyal._local.slsqp import SLSQP
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count


class Auto(Settings):
    """slsqp, or sparse for a compiled problem that is large."""

    large: int = count(50)  # variables

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        return (InteriorPoint() if model.exact and len(x) >= self.large else SLSQP()).solve(model, x)


class NoLocal(Settings):
    """No gradient steps: the evolutionary search stands alone."""

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """`x` itself. A search that has this part never calls it."""
        return x
