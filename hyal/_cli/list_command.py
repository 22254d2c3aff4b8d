"""hyal list"""

import dataclasses
import functools
import inspect
from typing import Any

import numpy as np

from hyal import _baselines
from hyal._cli import codes
from hyal._errors import unknown
from hyal._model.problem import Problem
from hyal._registry.names import KINDS, available, factory, make
from hyal._registry.settings_help import spelt
from hyal._registry.toml_files import read_toml
from hyal._study.study_file import VERSION, built_in

_LISTED = (*KINDS, "baseline", "study")
_PLURALS = {(kind[:-1] + "ies" if kind.endswith("y") else kind + "s"): kind for kind in _LISTED}


def command(kind: str | None = None, name: str | None = None) -> int:
    """Print a line for each entry, or with `name` all that is said of one."""
    wanted = None if kind is None else _PLURALS.get(kind.lower(), kind.lower())
    if wanted not in (None, *_LISTED):
        raise unknown("kind", kind, _LISTED)
    entries = [(each, entry) for each in _LISTED if wanted in (None, each) for entry in _names(each)]
    if wanted is not None and name is not None:
        if (wanted, name.lower()) not in entries:
            raise unknown(wanted, name, _names(wanted))
        text, facts = _describe(wanted, name.lower())
        print("\n\n".join(part.rstrip() for part in (text, facts) if part))
        return codes.SUCCESS
    width = max(len(entry) for _, entry in entries)
    for each, entry in entries:
        text, facts = _describe(each, entry)
        summary = " ".join(text.partition("\n\n")[0].split())
        print(f"{each:<10}  {entry:<{width}}  {summary}{facts and f'  [{facts}]'}".rstrip())
    return codes.SUCCESS


def _names(kind: str) -> list[str]:
    if kind == "study":
        return list(built_in())
    return list(_baselines.names()) if kind == "baseline" else available(kind)


def _describe(kind: str, name: str) -> tuple[str, str]:
    """An entry's description, and its size, optimum and settings on one line."""
    if kind == "study":
        return read_toml(built_in()[name], VERSION)["description"], ""
    try:
        found = _baselines.find(name) if kind == "baseline" else factory(kind, name)
    except ImportError as error:
        return f"({error})", ""
    facts = [
        _size(make(kind, name)) if kind == "problem" else "",
        "" if kind == "baseline" else _settings(found),
    ]
    if isinstance(found, functools.partial) and "__doc__" not in vars(found):
        found = found.func
    return inspect.getdoc(found) or "", "; ".join(filter(None, facts))


def _size(problem: Problem) -> str:
    with np.errstate(all="ignore"):
        _, eq, ineq = problem.evaluate(np.clip(0.0, problem.lower, problem.upper))
    counts = {"variables": problem.lower.size, "eq": eq.size, "ineq": ineq.size}
    optimum = [] if problem.optimum is None else [f"optimum {problem.optimum.fun:.10g}"]
    return ", ".join([*(f"{count} {what}" for what, count in counts.items() if count), *optimum])


def _settings(found: Any) -> str:
    """Each setting with its default."""
    if dataclasses.is_dataclass(found):
        defaults = {field.name: field.default for field in dataclasses.fields(found)}
    else:
        parameters = inspect.signature(found).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
    return ", ".join(f"{name}={spelt(value)}" for name, value in defaults.items())
