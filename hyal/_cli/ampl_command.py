"""hyal model.nl -AMPL: the way in which AMPL, Pyomo and JuMP call a solver."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hyal
from hyal._ampl import solution
from hyal._ampl.model import Contradiction, read_model
from hyal._api.solve import solve
from hyal._cli import codes
from hyal._cli.arguments import number
from hyal._errors import InputError, unknown
from hyal._model.result import Result
from hyal._registry.settings import as_count

_VARIABLE = "hyal_options"
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s="']\S*))\s*""")
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def _flag(text: str) -> bool:
    return _FLAGS[text.lower()]


# How each option's value is read, and what it means. All but the last three are keywords of `solve`.
_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "max_time": (number, "a cap on the time, in seconds (also timelimit)"),
    "max_evals": (number, "a cap on the points evaluated"),
    "keep_searching": (_flag, "1 spends the caps whole"),
    "target": (number, "stop at a feasible point this good"),
    "feasibility_tol": (number, "the violation allowed in each constraint"),
    "tol": (number, "the relative change in the objective that counts as none"),
    "seed": (number, "repeat a run"),
    "threads": (number, "threads for the kernels"),
    "config": (str, "a configuration, or a TOML file"),
    "inner": (str, "the evolutionary search"),
    "lagrangian": (str, "the function that it minimizes"),
    "penalty": (str, "how penalties change"),
    "multiplier": (str, "how multipliers change"),
    "local": (str, "the local solver, or none"),
    "objno": (number, "the objective to use, from 1; 0 seeks any feasible point"),
    "outlev": (number, "1 shows a progress line"),
    "wantsol": (number, "accepted, since clients send it; the .sol file is always written"),
}


def command(words: Sequence[str]) -> int:
    """Solve a model and write its .sol file. Clients take the status from there, so the exit code is 0."""
    if "-=" in words:
        print(*(f"{name:16} {meaning}" for name, (_, meaning) in _OPTIONS.items()), sep="\n")
        return codes.SUCCESS
    words = [word for word in words if word != "-AMPL"]
    if not words:
        raise InputError("name the model, as in: hyal model.nl -AMPL")
    stub = words[0][:-3] if words[0].lower().endswith(".nl") else words[0]
    source, answer = Path(words[0] if stub != words[0] else f"{stub}.nl"), Path(f"{stub}.sol").expanduser()
    # A client that passes key=value as one word needs no quotes around a value with spaces.
    quoted = [re.sub(r"""^([^\s=]+)=([^"'=]*\s[^"=]*)$""", r'\1="\2"', word) for word in words[1:]]
    options = _read_options(os.environ.get(_VARIABLE, "")) | _read_options(" ".join(quoted))
    options.pop("wantsol", None)
    objective = as_count("objno", options.pop("objno", 1), 0)
    options["progress"] = bool(options.pop("outlev", 0))
    title = f"hyal {hyal.__version__}"
    try:
        model = read_model(source, objective)
    except Contradiction as error:
        message, nothing = f"{title}: infeasible. {error}", np.empty(0)
        solution.write_solution(answer, error.header, message, solution.CONTRADICTORY, nothing, nothing)
        print(message)
        return codes.SUCCESS
    answer.write_bytes(b"")  # fails before a long solve, and leaves no older answer behind
    try:
        result = solve(model.problem, **options)
    except BaseException as error:
        best = getattr(error, "result", None)
        if isinstance(error, Exception) or not isinstance(best, Result):  # an error is no limit
            answer.unlink()
            raise
        result = best
    message = f"{title}: {_message(result)}"
    code, duals = solution.result_code(result), solution.duals(model, result)
    solution.write_solution(answer, model.header, message, code, duals, result.x)
    print(message)
    return codes.SUCCESS


def _read_options(text: str) -> dict[str, Any]:
    """Phrases `name=value` or `name value`, with quotes around a value that has spaces."""
    options, text, place = {}, text.strip(), 0
    while place < len(text):
        phrase = _PHRASE.match(text, place)
        name = (phrase[1] if phrase else re.split(r"[\s=]", text[place:])[0]).lower().replace("-", "_")
        name = "max_time" if name == "timelimit" else name
        if name not in _OPTIONS:
            raise unknown("option", name, _OPTIONS)
        if phrase is None:
            raise InputError(f"the option {name} needs a value, as in {name}=1")
        value, place = phrase[phrase.lastindex or 0], phrase.end()
        try:
            options[name] = _OPTIONS[name][0](value)
        except (ValueError, KeyError):
            wanted = "0 or 1" if _OPTIONS[name][0] is _flag else "a number"
            raise InputError(f"the option {name} must be {wanted}, not {value!r}") from None
    return options


def _message(result: Result) -> str:
    if result.success:
        caveat = "Global optimality is not proved."
    else:
        caveat = "Infeasibility is not proved." if result.violations else ""
    return (
        f"{result.message} {caveat}".rstrip()
        + f"\nobjective {result.fun:.12g}, largest violation {result.maxcv:.3g}, "
        + f"{result.nfev:,} evaluations, seed {result.seed}"
    )
