"""Figures of a result or a study. Each function returns a matplotlib `Figure`. Needs the extra "plot"."""

from hyal._figures.contour import contour_map
from hyal._figures.convergence import convergence
from hyal._figures.history import history
from hyal._figures.shares import solved_share, success_rate

__all__ = ["contour_map", "convergence", "history", "solved_share", "success_rate"]
