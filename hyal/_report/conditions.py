"""What the report says about how a study was run."""

import json
from collections.abc import Iterator
from typing import Any

from hyal import _baselines
from hyal._study.results import Study

_STARTS = {"paper": "as in the paper", "uniform": "uniform over the box"}


def software(study: Study) -> str:
    """The versions that the runs were made with."""
    used = [f"{package} {' and '.join(sorted(versions))}" for package, versions in study._software.items()]
    return f"Made with {', '.join(used)}." if used else ""


def protocol(study: Study, problem: str) -> str:
    """How one problem was run and judged."""
    definition = study._entry(problem)["definition"]
    if (variants := len({run.problem for run in study.select(problem)})) > 1:
        text = f"{variants} problems, with their runs pooled."
    else:
        optimum, budget = definition["optimum"], definition["max_evals"]
        text = f"Variables: {len(definition['lower'])}. "
        text += (
            f"f* = {optimum['fun']:.10g}."
            if optimum
            else "f* is the best feasible value that a run returned."
        )
        text += f" At most {budget:,} evaluations a run." if budget else ""
    text += f" The seed is {definition['seed']}, and the starts are {_STARTS[definition['starts']]}."
    if definition["compile"] is False:
        text += " It is a black box for every solver."
    if definition["stop_at_optimum"] and definition["optimum"]:
        text += " A run stops at its first hit."
    return f"{text} A hit: {study._hit(problem)}."


def method(definition: dict[str, Any]) -> str:
    """A solver in a few words."""
    if definition["baseline"] is not None:
        return f"the baseline {definition['baseline']}"
    inners = " and ".join(map(_class, definition["inners"]))
    local = definition["local"]
    return f"hyal with {inners}, and {f'the local solver {_class(local)}' if local else 'no local solves'}"


def restarts(definition: dict[str, Any]) -> str:
    """Whether a solver starts again from other points, which matters most where local optima are many."""
    if definition.get("keep_searching"):
        return "yes, until a cap is spent"
    baseline = definition["baseline"]
    return (
        "yes" if (_baselines.restarts(baseline) if baseline else definition["config"]["restarts"]) else "no"
    )


def settings(definition: dict[str, Any]) -> Iterator[str]:
    """A solver's whole definition, with a line for each part."""
    for key, value in definition.items():
        for part in value if key == "inners" else [value]:
            if isinstance(part, dict):
                values = ", ".join(
                    f"{name}={json.dumps(item)}" for name, item in part.items() if name != "class"
                )
                yield f"{key}: {_class(part)}({values})"
            elif part is not None:
                yield f"{key}: {part}"


def _class(part: Any) -> str:
    return str(part.get("class", "") if isinstance(part, dict) else part).partition(" ")[0]
