"""Figures of a result or a study. Each function returns a matplotlib `Figure`. Needs the extra "plot"."""

from hyal._figures.contour import contour_map
from hyal._figures.curves import convergence, solved_share, success_rate
from hyal._figures.history import history

__all__ = ["contour_map", "convergence", "history", "solved_share", "success_rate"]
