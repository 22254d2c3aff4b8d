"""A result in the user's terms. Searches and the verdict know variables and constraints only by position."""

import re
from dataclasses import replace

from hyal._errors import printable
from hyal._model.functions import Layout, positional_names
from hyal._model.legend import Legend
from hyal._model.problem import Problem
from hyal._model.result import Result

_POSITION = re.compile(r"\b(?:eq|ineq|x)\[\d+\]")


def describe(result: Result, problem: Problem, layout: Layout | None, seconds: float) -> Result:
    """Give a result its `variables`, its names, and what it needs to print itself; and return it.

    Call it once on each result that a user will see, even one with only some of the fields, as a callback
    gets. `layout` is None if no point was usable, and `seconds` is the time since the run began.
    """
    names = problem._names
    legend = Legend(names, problem.lower, problem.upper, layout, seconds, problem.maximize)
    object.__setattr__(result, "_given_legend", legend)  # not a field: those are the dict's items
    result.variables = names.to_dict(result.x)
    if "history" in result:
        result.history = replace(result.history, _legend=legend)
    if names.variables and "optima" in result:
        result.optima = tuple(replace(optimum, _names=names) for optimum in result.optima)
    if result.get("violations") or "[" in result.get("message", ""):
        renamed = {f"x[{i}]": name for i, name in enumerate(names.entries)} if names.variables else {}
        if layout is not None:
            renamed.update(zip(positional_names(layout.n_eq, layout.n_ineq), layout.names, strict=True))
        if "violations" in result:
            result.violations = {renamed.get(key, key): amount for key, amount in result.violations.items()}
        if "message" in result:
            result.message = _POSITION.sub(lambda at: printable(renamed.get(at[0], at[0])), result.message)
    return result
