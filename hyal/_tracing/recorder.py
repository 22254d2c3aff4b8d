"""Calls of one function on symbols, each of which is also a real call at a real point."""

import random
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._model.functions import Piece
from hyal._tracing import protocols  # noqa: F401 (it completes the symbols and their arrays)
from hyal._tracing.arrays import Deferred, SymbolArray
from hyal._tracing.leftovers import settle_leftovers
from hyal._tracing.reach import Reach
from hyal._tracing.rebinding import Rebinding
from hyal._tracing.symbols import Symbol, node_of
from hyal._tracing.tape import CURRENT, Allowance, Branch, Tape, Unsupported
from hyal._tracing.user_code import Site, site_of

CHANGES = "it changes from one call to the next (noise or state); pass compile=False"
_RANDOM = "it draws random numbers, which a trace would freeze; draw them once, outside it"


class Untraceable(Exception):
    """Why a problem cannot be compiled, in one line."""


@dataclass(frozen=True, eq=False)
class Path:
    """What one call recorded. `outputs` is None if it raised, and `failure` then says where and what."""

    tape: Tape
    branches: tuple[Branch, ...]
    outputs: list[int] | None
    failure: tuple[Site, str] | None = None


class Recorder:
    """Records a piece's function on the nodes of `tape`. `template` holds the fixed variables of x."""

    def __init__(
        self,
        piece: Piece,
        tape: Tape,
        template: Floats,
        free: list[int],
        vectorized: bool,
        allowance: Allowance,
    ) -> None:
        assert piece.function is not None
        self._label, self._function = piece.label, piece.function
        self._tape, self._template, self._free = tape, template, free
        self._vectorized, self.allowance = vectorized, allowance
        self.reach = Reach(piece.function)
        if self.reach.obstacle:
            raise self.refusal(*self.reach.obstacle)
        self._rebinding = Rebinding(piece.function, self.reach)
        self._has_tables = False

    def refusal(self, site: Site | str, reason: str) -> Untraceable:
        first = self.reach.functions[0].__code__ if self.reach.functions else None
        spot = str(site) or str(Site(first))
        return Untraceable(" ".join(f"{self._label}{spot and ' at '}{spot}: {reason}".split()))

    def warm_up(self, point: list[float]) -> None:
        """Call it on numbers first, if it may fill a cache, or hand x to a random generator.

        Numbers that it draws in the first call alone are data that it makes once.
        """
        if not (self.reach.caches or self.reach.generators):
            return
        for is_second in (False, True):
            x, states = self._template.copy(), self._states()
            x[self._free] = point
            with suppress(Exception):  # The search will meet it again, and do as `on_error` says.
                self._function(self._shaped(x))
            if (site := self._drawn(states)) is None:
                return
            if is_second:
                raise self.refusal(site, _RANDOM)

    def record(self, point: list[float]) -> Path:
        """The path that the function takes at a point. Raises `Untraceable` if the tape had to refuse."""
        tape = Tape(point, self._tape, self.allowance)
        states, references = self._states(), sys.getrefcount(tape)
        token = CURRENT.set(tape)
        try:
            outputs, failure = self._call(tape)
        finally:
            tape.closed = True
            CURRENT.reset(token)
            tape.curves.clear()
            del token
            # Each symbol refers to its tape, so the count tells whether the function has kept any.
            if sys.getrefcount(tape) != references or tape.has_arrays or self._rebinding.has_data:
                settle_leftovers(self.reach)
        if tape.refusal:
            raise self.refusal(*tape.refusal)
        if drawn := self._drawn(states):
            raise self.refusal(drawn, _RANDOM)
        if tape.indexed and not self._has_tables:
            self._rebinding, self._has_tables = Rebinding(self._function, self.reach, tables=True), True
            return self.record(point)
        return Path(tape, tuple(tape.branches.values()), outputs, failure)

    def _shaped(self, x: Any) -> Any:
        return x[:, None] if self._vectorized else x

    def _call(self, tape: Tape) -> tuple[list[int] | None, tuple[Site, str] | None]:
        x = np.fromiter(self._template, object, len(self._template))
        for node, position in enumerate(self._free):
            x[position] = Symbol(tape, node)
        try:
            output = self._rebinding.call(self._shaped(x).view(SymbolArray))
        except Exception as error:
            tape.closed = True  # The message may hold a symbol.
            return None, (site_of(error.__traceback__), f"{type(error).__name__}: {error}"[:200])
        try:
            return [] if tape.closed else _flat(tape, output), None
        except Unsupported as error:
            raise self.refusal("", str(error)) from None

    def _states(self) -> list[object]:
        return [_state(generator) for generator, _ in self.reach.generators]

    def _drawn(self, states: list[object]) -> Site | None:
        """The place of a function whose random generator has moved on from its state, if there is one."""
        for (generator, site), state in zip(self.reach.generators, states, strict=True):
            if _state(generator) != state:
                return site
        return None


def _flat(tape: Tape, output: Any) -> list[int]:
    if type(output) is Symbol and output.tape is tape:
        return [output.node]
    if isinstance(output, Deferred):
        raise Unsupported("the number of its values depends on x; write np.where(mask, a, b) instead")
    if hasattr(output, "to_numpy"):
        output = output.to_numpy()
    if isinstance(output, np.ndarray) and not isinstance(output, np.ma.MaskedArray):
        output = np.asarray(output).ravel().tolist()
    if isinstance(output, Mapping):  # Constraints by name.
        output = list(output.values())
    if isinstance(output, list | tuple):
        return [node for item in output for node in _flat(tape, item)]
    return [node_of(tape, output)]


def _state(generator: Any) -> object:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _frozen(generator.get_state(legacy=False))
    return _frozen(generator.bit_generator.state)


def _frozen(state: Any) -> object:
    if isinstance(state, dict):
        return [_frozen(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state
