"""A problem's functions, and how their outputs become the row [f, h, g] that solvers see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyal._arrays import Floats
from hyal._errors import InputError

# The keys of a dict that a function returned, in the order of its values, each with its count of numbers.
Keys = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Piece:
    """One group of outputs. A constraint means `lower <= output <= upper`, row by row.

    `function` is None where a simulation returns all the pieces at once. `names` is the user's name for
    the group, or a name for each of its outputs.
    """

    label: str
    function: Callable[[Any], Any] | None
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    jac: Callable[[Any], Any] | None = None
    names: str | tuple[str, ...] | None = None
    linear: bool = False  # so that its jac is a constant, which is not worth journaling


@dataclass(frozen=True)
class Functions:
    """The objective's piece, then the constraints'. A simulation returns one output for each piece."""

    pieces: tuple[Piece, ...]
    simulation: Callable[[Any], Any] | None = None
    maximize: bool = False
    recorded: Callable[[Floats, Floats], Any] | None = None  # the trace within given bounds, if it is ready

    def pickle_as(self, rebuild: Callable[..., "Functions"], *arguments: Any) -> None:
        """Have `pickle` store the call that makes these functions, in place of the functions."""
        vars(self)["_rebuild"] = rebuild, arguments

    def __reduce_ex__(self, protocol: Any) -> Any:
        return vars(self).get("_rebuild") or super().__reduce_ex__(protocol)


class Layout:
    """The map from the pieces' outputs, laid end to end, to `sign * (outputs[source] - offset)`.

    That row is the objective to minimize, the equalities h, then the inequalities g <= 0. The order
    is SLSQP's: a piece gives its lower limits before its upper limits, and the inequalities of a
    piece that also has equalities come last.
    """

    def __init__(self, functions: Functions, sizes: Sequence[int]) -> None:
        equalities: list[tuple[int, float, float]] = []
        inequalities: list[tuple[int, float, float]] = []
        mixed: list[tuple[int, float, float]] = []
        first = 1
        for piece, size in zip(functions.pieces[1:], sizes[1:], strict=True):
            rows = list(enumerate(zip(*_limits(piece, size), strict=True), first))
            equal = [(i, 1.0, low) for i, (low, high) in rows if low == high]
            equalities += equal
            target = mixed if equal else inequalities
            target += [(i, -1.0, low) for i, (low, high) in rows if -np.inf < low < high]
            target += [(i, 1.0, high) for i, (low, high) in rows if low < high < np.inf]
            first += size
        objective = (0, -1.0 if functions.maximize else 1.0, 0.0)
        source, sign, offset = zip(objective, *equalities, *inequalities, *mixed, strict=True)
        self.sizes = tuple(sizes)
        self.source, self.sign, self.offset = np.array(source), np.array(sign), np.array(offset)
        self.n_eq = len(equalities)
        self.n_ineq = len(inequalities) + len(mixed)
        self._given = [(piece.label, piece.names) for piece in functions.pieces]
        self.keys: Callable[[str, int], Keys | None] | None = None  # a run's `Forms.keys`

    @cached_property
    def names(self) -> list[str]:
        """A different name for each row of [h, g]: the user's, or else its position, such as "ineq[2]"."""
        outputs: list[str | None] = []
        for (label, given), size in zip(self._given, self.sizes, strict=True):
            outputs += output_names(given, self.keys(label, size) if self.keys else None, size)
        sides = np.bincount(self.source)
        names: dict[str, int] = {}
        for row, place in enumerate(positional_names(self.n_eq, self.n_ineq), 1):
            name = outputs[self.source[row]]
            if name is not None and sides[self.source[row]] == 2:
                name += " (upper)" if self.sign[row] > 0 else " (lower)"
            name = name or place
            names[f"{name} ({place})" if name in names else name] = row
        return list(names)

    def apply(self, outputs: Floats) -> Floats:
        """Rows [f, h, g] from outputs on the last axis."""
        return self.sign * (outputs.take(self.source, axis=-1) - self.offset)


def output_names(given: Any, keys: Keys | None, size: int) -> Sequence[str | None]:
    """A name or None for each output of a piece, from its `names` and the keys of a dict that it returned."""
    if keys is None:
        return _indexed(given, size) if isinstance(given, str) else given or [None] * size
    entries = [entry for key, count in keys for entry in _indexed(key, count)]
    return [f"{given}[{entry}]" for entry in entries] if isinstance(given, str) else entries


def _indexed(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def positional_names(n_eq: int, n_ineq: int) -> list[str]:
    """What the rows of [h, g] are called below the front doors, and wherever the user gave no name."""
    return [f"eq[{i}]" for i in range(n_eq)] + [f"ineq[{i}]" for i in range(n_ineq)]


def _limits(piece: Piece, size: int) -> tuple[list[float], list[float]]:
    lower, upper = np.empty((2, size))
    try:
        lower[:], upper[:] = np.ravel(piece.lower), np.ravel(piece.upper)
    except ValueError:
        raise InputError(
            f"{piece.label} returns {size} values, but has {np.size(piece.lower)} lower "
            f"and {np.size(piece.upper)} upper limits"
        ) from None
    return lower.tolist(), upper.tolist()
