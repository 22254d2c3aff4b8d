"""The course of a single solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._figures.canvas import COLOURS, FLOOR, legend, panels
from hyal._model.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def history(result: Result) -> "Figure":
    """A run's f, violation, multipliers and penalties at each outer iteration and local solve."""
    if not isinstance(result, Result) or "history" not in result:
        raise InputError(f"this figure takes the result of hyal.solve, not a {type(result).__name__}")
    rows = result.history
    title = f"f = {result.fun:.10g}, largest violation {result.maxcv:.2g}, {result.nfev:,} evaluations"
    figure, (fun, violation, multipliers, penalties) = panels(4, 2, (4.8, 2.8), title, sharex=True)
    steps, local = np.arange(1, len(rows) + 1), rows.local
    for panel, values in ((fun, rows.fun), (violation, np.maximum(rows.violation, FLOOR))):
        handles = panel.plot(steps[~local], values[~local], "k.-", linewidth=1, label="outer iteration")
        handles += panel.plot(
            steps[local], values[local], "kD", mfc="none", markersize=5, label="local solve"
        )
    handles.append(fun.axhline(result.fun, color="0.5", linestyle=":", label="returned f"))
    fun.set_title("f", fontsize=10)
    fun.ticklabel_format(axis="y", useOffset=False)
    violation.set_title(f"violation (2-norm; zero is drawn at {FLOOR:g})", fontsize=10)
    violation.set_yscale("log")
    labels = [f"eq[{i}]" for i in range(len(result.eq))] + [f"ineq[{j}]" for j in range(len(result.ineq))]
    _by_constraint(multipliers, "multipliers", steps[~local], rows.multipliers[~local], labels)
    _by_constraint(penalties, "penalties", steps[~local], rows.penalties[~local], labels)
    if (rows.penalties > 0).any():
        penalties.set_yscale("log")
    if len(labels) <= len(COLOURS):
        handles += multipliers.get_lines()
    legend(figure, handles)
    return figure


def _by_constraint(panel: Any, title: str, steps: Any, values: Floats, labels: list[str]) -> None:
    panel.set_title(title, fontsize=10)
    panel.set_xlabel("iteration")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    if not np.isfinite(values).any():
        panel.text(0.5, 0.5, "none in this run", ha="center", color="0.4", transform=panel.transAxes)
        panel.set_yticks([])
        return
    for i, (column, label) in enumerate(zip(values.T, labels, strict=False)):
        panel.plot(
            steps, column, ".-", color=COLOURS[i % len(COLOURS)], linewidth=1, markersize=3, label=label
        )
