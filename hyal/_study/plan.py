"""What a study asks for, once its file has been read."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hyal import _baselines
from hyal._errors import InputError, unknown
from hyal._model.problem import Problem
from hyal._registry.config import PARTS, Config, resolve
from hyal._registry.settings import Settings, as_flag, as_number, choice, count, flag, positive
from hyal._study.hits import Hit
from hyal._study.sources import build, loading, open_problem

MAX_RUNS = 100_000


class Protocol(Settings):
    """How a problem is run. Each setting is a key of the study, and of any one problem."""

    runs: int = count(10, 0, MAX_RUNS)
    seed: int = count(0, 0, 2**53)
    starts: str = choice("paper", "uniform")
    max_time: float | None = positive(None)
    max_evals: int | None = count(None)
    max_evals_per_variable: int | None = count(None)
    black_box: bool = flag(False)
    stop_at_optimum: bool = flag(False)

    def budget(self, variables: int) -> int | None:
        """The tighter of the two caps on evaluations."""
        scaled = self.max_evals_per_variable and self.max_evals_per_variable * variables
        return min(filter(None, (self.max_evals, scaled)), default=None)


@dataclass(frozen=True, eq=False)
class PlannedProblem:
    """One problem. Those made by `vary` share a `family`, under which they are reported."""

    name: str
    family: str
    source: str | Problem
    settings: Mapping[str, Any]
    protocol: Protocol
    hit: Hit
    zoom: tuple[float, ...] | None

    def make(self) -> Problem:
        """The problem as solvers get it."""
        problem = open_problem(self.source, self.settings)
        if self.protocol.black_box:
            problem = copy.copy(problem)
            problem.compile = False
        return problem


@dataclass(frozen=True, eq=False)
class PlannedSolver:
    """A baseline with its options, or else hyal with keywords and configuration keys."""

    name: str
    baseline: str | None
    options: Mapping[str, Any]

    def keywords(self) -> dict[str, Any]:
        """The keywords for `solve`, or for the baseline. Raises for any that cannot be used."""
        rest, keywords = dict(self.options), dict[str, Any]()
        if "keep_searching" in rest:
            keywords["keep_searching"] = as_flag("keep_searching", rest.pop("keep_searching"))
        if "feasibility_tol" in rest:
            keywords["feasibility_tol"] = as_number(
                "feasibility_tol", rest.pop("feasibility_tol"), 0, strict=True
            )
        if self.baseline is not None:
            if rest:
                raise unknown("key of a baseline", next(iter(rest)), ("keep_searching", "feasibility_tol"))
            _baselines.find(self.baseline)
            return keywords
        for kind in PARTS:
            if kind in rest:
                keywords[kind] = _part(kind, rest.pop(kind))
        config = rest.pop("config", "default")
        with loading(config):
            keywords["config"] = resolve(Config(**{"extends": config, **rest}) if rest else config)
        return keywords


def _part(kind: str, part: Any) -> Any:
    """A name stays a name, so that the configuration's settings for it apply; a table is made."""
    if isinstance(part, Mapping):
        if "name" not in part:
            raise InputError(f"{kind} is a table, so it needs a name beside its settings")
        return build(kind, part["name"], {key: value for key, value in part.items() if key != "name"})
    return [_part(kind, item) for item in part] if isinstance(part, list) else part


@dataclass(frozen=True, eq=False)
class Plan:
    """A whole study. `origin` names its file in messages."""

    name: str
    description: str
    origin: str
    published: bool
    problems: list[PlannedProblem]
    solvers: list[PlannedSolver]
