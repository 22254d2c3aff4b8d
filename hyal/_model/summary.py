"""What a printed result says: a few facts, then tables of the variables, constraints and other optima."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._model.json_values import plain_label
from hyal._model.legend import ConstraintRow, Legend

# A table is shown whole up to about a screen. A longer one gives half of that, and counts the rest.
_MOST_ROWS = 40
_MOST_OPTIMA = 5
_MOST_DIFFERENCES = 4  # variables shown for another optimum, so that it fits a line
_DIGITS = 8  # as far as a converged x can be trusted


@dataclass(frozen=True)
class Table:
    """Cells of text. `numeric` lists the columns that are aligned to the right; `note` follows the rows."""

    headings: tuple[str, ...]
    numeric: tuple[int, ...]
    rows: Sequence[tuple[str, ...]]
    note: str = ""


def facts(result: Mapping[str, Any], legend: Legend) -> dict[str, str]:
    """The lines above the tables. What a callback gets has only some of them."""
    lines = {}
    if "status" in result:
        lines["success"] = f"{result['success']} ({result['status'].name})"
        lines["message"] = result["message"]
    lines["fun"] = f"{result['fun']:.12g}"
    lines["maxcv"] = f"{result['maxcv']:.3g}"
    work = [_counted(result["nfev"], "evaluation"), _counted(result["nit"], "iteration")]
    if math.isfinite(seconds := legend.seconds):
        work.append(f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s")
    if "seed" in result:
        work.append(f"seed {result['seed']}")
    lines["work"] = ", ".join(work)
    if "evaluator" in result:
        note = result.get("evaluator_note")
        lines["evaluator"] = result["evaluator"] + (f" ({note})" if note else "")
    return lines


def tables(result: Mapping[str, Any], legend: Legend) -> list[Table]:
    """The tables that have something to say."""
    made = _variables(result["x"], legend), _constraints(result, legend), _optima(result, legend)
    return [table for table in made if table.rows or table.note]


def _variables(x: Floats, legend: Legend) -> Table:
    places, rows = legend.on_bounds(x), []
    for i in range(len(x) if len(x) <= _MOST_ROWS else _MOST_ROWS // 2):
        if (choice := legend.names.choices.get(i)) is None:
            limits = [_value(legend, i, side[i]) for side in (legend.lower, legend.upper)]
        else:
            limits = [_label(choice.values[end]) if choice._numeric else "" for end in (0, -1)]
        rows.append((legend.names.entries[i], _value(legend, i, x[i]), *limits, str(places[i])))
    note = ""
    if len(rows) < len(x):
        bound = np.count_nonzero(places[len(rows) :] != "")
        note = f"... and {len(x) - len(rows):,} more variables, of which {bound:,} sit on a bound"
    return Table(("variable", "value", "lower", "upper", ""), (1, 2, 3), rows, note)


def _constraints(result: Mapping[str, Any], legend: Legend) -> Table:
    every = legend.constraint_rows(result)
    violated = sorted((row for row in every if row.state == "violated"), key=lambda row: -abs(row.value))
    active = [row for row in every if row.state == "active"]
    shown, notes = violated + active, []
    if len(shown) > _MOST_ROWS:
        shown = (violated + sorted(active, key=_cost))[: _MOST_ROWS // 2]
        hidden = len(violated) + len(active) - len(shown)
        notes.append(f"... and {hidden:,} more, of which {len(violated[len(shown) :]):,} are violated.")
    if slack := sum(row.state == "slack" for row in every):
        notes.append(f"{_counted(slack, 'constraint')} {'is' if slack == 1 else 'are'} not active.")
    rows = [
        (
            row.name,
            f"{row.value + 0.0:.3g}",
            "= 0" if row.kind == "eq" else "<= 0",
            "" if math.isnan(row.multiplier) else f"{row.multiplier + 0.0:.6g}",
            str(row.state),
        )
        for row in shown
    ]
    return Table(("constraint", "value", "limit", "multiplier", ""), (1, 2, 3), rows, " ".join(notes))


def _cost(row: ConstraintRow) -> float:
    """Puts first the constraints that cost the objective most."""
    return 0.0 if math.isnan(row.multiplier) else -abs(row.multiplier)


def _optima(result: Mapping[str, Any], legend: Legend) -> Table:
    x = result["x"]
    others = [optimum for optimum in result.get("optima", ()) if not np.array_equal(optimum.x, x)]
    rows = [
        (str(rank), f"{other.fun:.10g}", f"{other.count:,}", _differences(other.x, x, legend))
        for rank, other in enumerate(others[:_MOST_OPTIMA], 1)
    ]
    note = f"... and {len(others) - len(rows):,} more in result.optima" if others[_MOST_OPTIMA:] else ""
    return Table(("other optimum", "fun", "times found", "where it differs most"), (1, 2), rows, note)


def _differences(other: Floats, x: Floats, legend: Legend) -> str:
    with np.errstate(all="ignore"):
        scale = np.minimum(legend.upper - legend.lower, np.abs(x).max() + np.abs(other).max())
        shares = np.nan_to_num(np.abs(other - x) / scale)
    moved = np.flatnonzero(shares > 1e-3 * shares.max())  # the rest is the tolerance of the two solves
    largest = np.sort(moved[np.argsort(-shares[moved], kind="stable")[:_MOST_DIFFERENCES]]).tolist()
    parts = [f"{legend.names.entries[i]} = {_value(legend, i, other[i], _DIGITS // 2)}" for i in largest]
    return ", ".join(parts) + (", ..." if len(moved) > len(largest) else "")


def _value(legend: Legend, i: int, number: float, digits: int = _DIGITS) -> str:
    """Entry i, with further digits if its range is narrow beside its size, as for a time since 1970."""
    if (choice := legend.names.choices.get(i)) is not None:
        return _label(choice._at(number))
    width = float(legend.upper[i]) - float(legend.lower[i])
    if 0 < width < abs(number) < math.inf:
        digits = min(digits + int(math.log10(abs(number)) - math.log10(width)), 16)
    return f"{number + 0.0:.{digits}g}"


def _label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(plain_label(value))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
