"""The course of a single run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError
from hyal._figures.canvas import COLOURS, FLOOR, blank, legend, literal, trimmed
from hyal._model.result import Result
from hyal._registry.settings import as_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "oDs^vP"
_WIDE_SPAN = 30  # an axis of effort that ends this many times beyond its start is logarithmic


def history(result: Result, *, against: str = "evaluations") -> "Figure":
    """Draw a run's best feasible value so far, with a mark for the search that made each gain.

    If the run found no feasible point, the least violation so far takes its place. The panels below show
    the late, small gains on a logarithmic scale, and each iteration's violation, multipliers and
    penalties. Those are dots, because successive iterations may belong to different searches.

    Args:
        result: What `hyal.solve` or `hyal.minimize` returned.
        against: The horizontal axis: "evaluations" or "seconds".
    """
    if not isinstance(result, Result) or "history" not in result:
        raise InputError(f"this figure takes the result of hyal.solve, not a {type(result).__name__}")
    against = as_choice("against", against, ("evaluations", "seconds"))
    rows, constrained = result.history, bool(len(result.eq) + len(result.ineq))
    title = f"f = {result.fun:.10g}, largest violation {result.maxcv:.2g}, {result.nfev:,} evaluations"
    layout = [["best", "best"], ["gap", "gap"]]
    if constrained:
        layout[1:] = [["gap", "violation"], ["multipliers", "penalties"]]
    figure = blank(9.0, 2.0 * len(layout) + 2.0, title)
    axes = figure.subplot_mosaic(layout, sharex=True, height_ratios=[1.7, 1, 1][: len(layout)])  # type: ignore[arg-type]
    spent = getattr(rows, against)
    end = result.nfev if against == "evaluations" else result._legend().seconds
    searches = {name: rows.search == name for name in dict.fromkeys(rows.search.tolist())}
    handles = _gains(axes["best"], axes["gap"], result, np.append(spent, end), searches)
    if constrained:
        _by_search(axes["violation"], spent, np.maximum(rows.violation, FLOOR), searches, size=3)
        axes["violation"].set(yscale="log", ylabel="violation")
        names = result._legend().constraints(len(result.eq), len(result.ineq))
        _by_constraint(axes["multipliers"], "multipliers", spent, rows.multipliers, names)
        _by_constraint(axes["penalties"], "penalties", spent, rows.penalties, names)
        if (rows.penalties > 0).any():
            axes["penalties"].set_yscale("log")
        if len(names) <= len(COLOURS):
            handles += axes["multipliers"].get_lines()
    if not len(rows) and end > 0:
        axes["best"].set_xlim(0, 1.05 * end)
    if len(rows) and 0 < _WIDE_SPAN * spent[0] < end:
        axes["best"].set_xscale("log")
        axes["best"].xaxis.set_minor_formatter("")  # labels between the powers of ten would overlap
    for name, panel in axes.items():
        trimmed(panel).tick_params(labelbottom=True)
        panel.set_xlabel(against if name in ("best", *layout[-1]) else "")
    legend(figure, handles)
    return figure


def _gains(lead: Any, gap: Any, result: Result, spent: Floats, searches: dict[str, Flags]) -> list[Any]:
    """The best so far, and its distance from the last. `spent` has one entry beyond the rows: the end."""
    rows, feasible = result.history, np.isfinite(result.fun) and not result.violations
    if feasible or np.isfinite(rows.best).any():
        sign = -1.0 if result._legend().maximize else 1.0
        values, label = np.append(rows.best, result.fun if feasible else np.nan), "best feasible f so far"
    else:
        returned = (
            np.hypot.reduce([0.0, *result.eq, *np.maximum(result.ineq, 0)]) if result.violations else np.nan
        )
        sign, values, label = 1.0, np.append(rows.violation, returned), "least violation so far"
    cost = np.fmin.accumulate(sign * values)
    rounding = FLOOR * (abs(cost[-1]) or 1.0)
    gained = np.isfinite(cost) & ~(np.diff(cost, prepend=np.nan) >= -rounding)
    gains = {name: own & gained[:-1] for name, own in searches.items()}
    distance = np.maximum(cost - cost[-1], rounding)
    for panel, curve in ((gap, distance), (lead, sign * cost)):
        handles = panel.plot(spent, curve, color="0.25", drawstyle="steps-post", linewidth=1.5, label=label)
        handles += _by_search(panel, spent[:-1], curve[:-1], gains, size=7 if panel is lead else 4)
    handles += lead.plot(
        spent[-1], result.fun if feasible else sign * cost[-1], "k*", markersize=11, label="end of the run"
    )
    if gained.sum() == 1:  # or matplotlib would magnify the rounding
        lead.set_ylim(sign * cost[-1] + 0.05 * (abs(cost[-1]) or 1.0) * np.array([-1, 1]))
    if not np.isfinite(cost).any():
        _say_instead(lead, "no point was usable")
        _say_instead(gap, "none in this run")
    lead.set_ylabel(label)
    lead.ticklabel_format(axis="y", useOffset=False)
    lead.grid(color="0.92")
    gap.set_ylabel("gain still to come")
    if np.isfinite(distance).any():
        gap.set_yscale("log")
    return handles


def _by_search(
    panel: Any, spent: Floats, values: Floats, searches: dict[str, Flags], size: float
) -> list[Any]:
    handles = []
    for i, (name, own) in enumerate(searches.items()):
        marker, colour = _MARKERS[i % len(_MARKERS)], COLOURS[i % len(COLOURS)]
        handles += panel.plot(
            spent[own], values[own], marker, color=colour, markersize=size, label=literal(name)
        )
    return handles


def _say_instead(panel: Any, text: str) -> None:
    """Words for a panel that has nothing to draw."""
    panel.text(0.5, 0.5, text, ha="center", color="0.4", transform=panel.transAxes)
    panel.set_yticks([])


def _by_constraint(panel: Any, label: str, spent: Floats, values: Floats, names: list[str]) -> None:
    panel.set_ylabel(label)
    if not np.isfinite(values).any():
        _say_instead(panel, "none in this run")
    elif len(names) > len(COLOURS):  # too many to tell apart, so their range is drawn
        panel.vlines(spent, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), color="0.4")
        panel.plot(
            np.tile(spent, 2), [*np.fmin.reduce(values, axis=1), *np.fmax.reduce(values, axis=1)], "k_"
        )
        panel.set_ylabel(f"range of {label}")
    else:
        for column, name, colour in zip(values.T, names, reversed(COLOURS), strict=False):
            panel.plot(spent, column, "x", color=colour, markersize=4, label=literal(name, 20))
