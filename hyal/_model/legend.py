"""What a result keeps of its problem in order to explain itself: names, bounds and the time taken."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hyal._arrays import Floats
from hyal._model.functions import Layout, positional_names
from hyal._model.json_values import plain_label
from hyal._model.names import Names

# A variable sits on a bound within this share of its scale, which is where an interior-point solve ends.
_ON_BOUND = 1e-7
# The slack within which a constraint is active, for a result that does not state its own tolerance.
_USUAL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ConstraintRow:
    """A constraint at x. `kind` is "eq" or "ineq"; `state` is "active", "slack" or "violated"."""

    name: str
    kind: str
    value: float
    multiplier: float
    state: str | None  # None if it has no value


@dataclass(frozen=True, eq=False)
class Legend:
    """It holds none of the problem's functions, so a result pickles even where its problem does not."""

    names: Names
    lower: Floats
    upper: Floats
    layout: Layout | None
    seconds: float
    maximize: bool = False

    @classmethod
    def unnamed(cls, size: int) -> Self:
        """For a result that was made by hand, or stored without a legend."""
        return cls(Names(size), np.full(size, -np.inf), np.full(size, np.inf), None, math.nan)

    def constraints(self, n_eq: int, n_ineq: int) -> list[str]:
        """The names of the rows of [h, g]. The counts serve if there is no layout."""
        if self.layout is None or not n_eq + n_ineq:
            return positional_names(n_eq, n_ineq)
        return self.layout.names

    def plain_variables(self, x: Floats) -> dict[str, Any]:
        """A point by name, with any label that JSON cannot hold as its text."""
        values = self.names.to_dict(x)
        for i in self.names.choices:
            name = self.names.entries[i]
            values[name] = plain_label(values[name])
        return values

    def on_bounds(self, x: Floats) -> np.ndarray:
        """For each entry of x: "fixed", "on lower bound", "on upper bound", or ""."""
        with np.errstate(all="ignore"):
            width = self.upper - self.lower
            # Bounds like 1e9 say nothing of scale, and with an open side only x's own size does.
            least = np.where(np.isfinite(width), min(np.abs(x).max(initial=0.0), 1.0), 0.0)
            reach = _ON_BOUND * np.minimum(width, np.maximum(np.abs(x), least))
            states = [width == 0, x - self.lower <= reach, self.upper - x <= reach]
        places = np.select(states, ["fixed", "on lower bound", "on upper bound"], "")
        places[[i for i, choice in self.names.choices.items() if not choice._numeric]] = ""
        return places

    def constraint_rows(self, result: Mapping[str, Any]) -> list[ConstraintRow]:
        """Every constraint of a result, equalities first."""
        eq, ineq = result.get("eq", ()), result.get("ineq", ())
        values = np.concatenate([eq, ineq])
        multipliers = np.full(len(values), np.nan)
        if "eq_multipliers" in result:
            multipliers = np.concatenate([result["eq_multipliers"], result["ineq_multipliers"]])
        tolerances = np.broadcast_to(result.get("feasibility_tol", _USUAL_TOLERANCE), values.shape)
        rows = []
        for i, name in enumerate(self.constraints(len(eq), len(ineq))):
            value, multiplier, equality = float(values[i]), float(multipliers[i]), i < len(eq)
            excess = abs(value) if equality else value
            if math.isnan(value):
                state = None
            elif name in result["violations"] if "violations" in result else excess > tolerances[i]:
                state = "violated"
            else:  # of a multiplier and its slack, complementarity makes one zero: take the smaller as that
                state = "active" if excess >= -tolerances[i] or multiplier > -excess else "slack"
            rows.append(ConstraintRow(name, "eq" if equality else "ineq", value, multiplier, state))
        return rows
