"""What a user wants solved."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from hyal._arrays import Floats
from hyal._errors import InputError, unknown
from hyal._model.domain import read_domain
from hyal._model.forms import Forms
from hyal._model.functions import Functions, Layout, Piece
from hyal._model.inputs import as_floats
from hyal._model.named_functions import jac_of_vector, of_vector
from hyal._model.names import Names, check_name, repeated
from hyal._model.outputs import check_objective, read_point, split_simulation
from hyal._registry.settings import as_choice, as_flag, as_number, brief

Function = Callable[[Any], Any]
Constraints = Function | Iterable[Function] | Mapping[str, Function] | None


@dataclass(frozen=True, eq=False)
class KnownOptimum:
    """A problem's known answer, for judging results. No solver sees it.

    `x` has one row for each global optimum; for named variables it may be a dict, or a list of them.
    A multiplier that is not unique is NaN.
    """

    fun: float
    x: Any = None
    eq_multipliers: Any = None
    ineq_multipliers: Any = None

    def __post_init__(self) -> None:
        self.__dict__["fun"] = as_number("the optimum's fun", self.fun)
        for name, dimensions in (("x", 2), ("eq_multipliers", 1), ("ineq_multipliers", 1)):
            if (value := getattr(self, name)) is not None and not (name == "x" and _is_by_name(value)):
                self.__dict__[name] = np.array(as_floats(f"the optimum's {name}", value), ndmin=dimensions)


class Problem:
    """Minimize `objective(x)` subject to `eq(x) = 0`, `ineq(x) <= 0` and bounds.

    Args:
        objective: a function of x that returns one number.
        bounds: a (low, high) pair for each variable, or a SciPy `Bounds`. None or inf is an open side.
            A dict gives the variables names, and the functions then get a dict in place of x. Each of its
            entries is a pair of numbers, a pair of arrays, or a `Choice`.
        eq, ineq: a function that returns a number, a vector, or a dict of those by name; or a list of such
            functions, or a dict of them by name.
        x0: one starting point, or several as rows or as a list of dicts. Points outside the bounds are
            moved onto them.
        jac: the objective's gradient, or a dict with the keys "objective", "eq" and "ineq" that mirrors
            the functions. Local solves use it when the problem is not compiled. For named variables it
            may return a dict of slopes.
        integrality: true for each integer variable, or a list of their names.
        maximize: seek the largest objective.
        vectorized: the functions take S points at once, with shape (n, S).
        compile: "auto" traces the functions into the kernels where that is possible and right, True
            raises where it is not, and False never traces.
        on_error: "skip" treats a point where a function raises as unusable.
        noise: "auto" measures the outputs' noise where there are signs of any. Or give their relative error:
            one number, or one for the objective, each equality and each inequality in turn.
        name: a label for reports and journals.
        optimum: the known best objective, or a `KnownOptimum`, for studies.
    """

    def __init__(
        self,
        objective: Function,
        bounds: Any = None,
        *,
        eq: Constraints = None,
        ineq: Constraints = None,
        x0: Any = None,
        jac: Function | dict[str, Any] | None = None,
        integrality: Any = None,
        maximize: bool = False,
        vectorized: bool = False,
        compile: bool | Literal["auto"] = "auto",
        on_error: Literal["raise", "skip"] = "raise",
        noise: ArrayLike | Literal["auto"] = "auto",
        name: str | None = None,
        optimum: float | KnownOptimum | None = None,
    ) -> None:
        if not callable(objective):
            raise InputError(f"the objective must be a function of x, not {brief(objective)}")
        given = jac if isinstance(jac, dict) else {"objective": jac}
        jacs = {as_choice("a key of jac", key, ("objective", "eq", "ineq")): given[key] for key in given}
        self.maximize = as_flag("maximize", maximize)
        domain = read_domain(bounds, x0, integrality)
        self.lower, self.upper, self.integrality = domain.lower, domain.upper, domain.integrality
        self.x0, self._names = domain.starts, domain.names
        pieces = (
            *_pieces("objective", objective, jacs.get("objective"), (-np.inf, np.inf), self._names),
            *_pieces("eq", eq, jacs.get("eq"), (0.0, 0.0), self._names),
            *_pieces("ineq", ineq, jacs.get("ineq"), (-np.inf, 0.0), self._names),
        )
        if twice := repeated([piece.names for piece in pieces if isinstance(piece.names, str)]):
            raise InputError(f"eq and ineq both have a constraint called {twice!r}")
        self._functions = Functions(pieces, maximize=self.maximize)
        self.vectorized = as_flag("vectorized", vectorized)
        if isinstance(compile, str) and compile.strip().lower() != "auto":
            raise InputError(f"compile must be True, False or 'auto', not {compile!r}")
        self.compile = "auto" if isinstance(compile, str) else as_flag("compile", compile)
        self.on_error = as_choice("on_error", on_error, ("raise", "skip"))
        self.noise = _read_noise(noise)
        self.name = None if name is None else str(name)
        self.optimum = optimum if isinstance(optimum, KnownOptimum | None) else KnownOptimum(optimum)
        if self.optimum is not None and _is_by_name(self.optimum.x):
            self.optimum = replace(self.optimum, x=self._names.starts(self.optimum.x))

    @classmethod
    def from_simulation(cls, simulation: Function, bounds: Any = None, **options: Any) -> Self:
        """A problem from one function that returns `(f, eq, ineq)`. It is never traced.

        `eq` and `ineq` are each a number, a vector, a dict of those by name, or None.
        The options are those of `Problem`.
        """
        for option in ("eq", "ineq"):
            if option in options:
                raise InputError(f"a simulation returns {option} itself, so it cannot be given as well")
        if options.pop("compile", False) is True:
            raise InputError("a simulation is never traced, so compile cannot be True")
        problem = cls(simulation, bounds, compile=False, **options)
        pieces = (
            Piece("the simulation's f", None, jac=problem._functions.pieces[0].jac),
            Piece("the simulation's eq", None, 0.0, 0.0),
            Piece("the simulation's ineq", None, upper=0.0),
        )
        problem._functions = Functions(pieces, of_vector(simulation, problem._names), problem.maximize)
        return problem

    def evaluate(self, x: ArrayLike | Mapping[str, Any]) -> tuple[float, Floats, Floats]:
        """`(f, eq, ineq)` at one point, a vector or a dict by name, from the problem's own functions."""
        point = self._names.to_vector(x)
        argument = point[:, None] if self.vectorized else point
        functions = self._functions
        returned: Iterable[Any]
        if functions.simulation is not None:
            returned = split_simulation(functions.simulation(argument.copy()))
        else:
            returned = (p.function(argument.copy()) for p in functions.pieces if p.function is not None)
        forms = Forms(functions.pieces[1:], warns=False)
        outputs = [
            np.frombuffer(forms.read(read_point, piece.label, output))
            for piece, output in zip(functions.pieces, returned, strict=True)
        ]
        check_objective(functions.pieces[0].label, outputs[0].size)
        layout = Layout(functions, [output.size for output in outputs])
        row = layout.apply(np.concatenate(outputs))
        return float(outputs[0][0]), row[1 : 1 + layout.n_eq], row[1 + layout.n_eq :]

    def __repr__(self) -> str:
        return f"<Problem{'' if self.name is None else ' ' + repr(self.name)} in {self.lower.size} variables>"


def _is_by_name(points: Any) -> bool:
    return isinstance(points[0] if isinstance(points, list | tuple) and points else points, Mapping)


def _read_noise(noise: Any) -> Floats | Literal["auto"]:
    if isinstance(noise, str) and noise.strip().lower() == "auto":
        return "auto"
    is_numeric = noise is not None and not isinstance(noise, str | bool | Mapping)
    levels = as_floats("noise", noise) if is_numeric else np.array(np.nan)
    if levels.ndim > 1 or not levels.size or not ((levels >= 0) & (levels < 1)).all():
        raise InputError(
            "noise must be 'auto', or a relative error of at least 0 and below 1: one number, or one for "
            f"each output; not {brief(noise)}"
        )
    return levels


def _pieces(label: str, functions: Any, jacs: Any, limits: tuple[float, float], names: Names) -> list[Piece]:
    labelled = _by_name if isinstance(functions, Mapping) else _by_position
    return [
        Piece(own_label, of_vector(function, names), *limits, jac_of_vector(jac, names), name)
        for own_label, function, jac, name in labelled(label, functions, jacs)
    ]


def _by_position(label: str, functions: Any, jacs: Any) -> list[tuple[str, Function, Any, str | None]]:
    single = callable(functions)
    functions, jacs = _listed(label, functions), _listed(f"the jac of {label}", jacs)
    if jacs and len(jacs) != len(functions):
        raise InputError(f"{label} has {len(functions)} functions, but its jac has {len(jacs)}")
    return [
        (label if single else f"{label}[{i}]", function, jacs[i] if jacs else None, None)
        for i, function in enumerate(functions)
    ]


def _by_name(label: str, functions: Any, jacs: Any) -> list[tuple[str, Function, Any, str | None]]:
    jacs = {} if jacs is None else jacs
    if not isinstance(jacs, Mapping):
        raise InputError(f"{label} is a dict, so its jac must be a dict with the same names")
    for what, given in ((label, functions), (f"the jac of {label}", jacs)):
        for name, function in given.items():
            if check_name(what, name) not in functions:
                raise unknown(f"constraint in {what}", name, functions)
            if not callable(function):
                raise InputError(
                    f"{what}[{name!r}] must be a function, not {brief(function)}; "
                    "SciPy's forms of constraint go to hyal.minimize"
                )
    return [(f"{label}[{name!r}]", function, jacs.get(name), name) for name, function in functions.items()]


def _listed(label: str, functions: Any) -> list[Function]:
    if functions is None:
        return []
    listed = list(functions) if isinstance(functions, Iterable) and not callable(functions) else [functions]
    if not all(map(callable, listed)):
        raise InputError(
            f"{label} must be a function of x or a list of them, not {brief(functions)}; "
            "SciPy's constraint objects go to hyal.minimize"
        )
    return listed
