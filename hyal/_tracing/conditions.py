"""Whether conditions hold together anywhere in the box: a point where they do, or a proof of none."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._kernels.operations import Op
from hyal._model.variables import FAR
from hyal._tracing.box import Box
from hyal._tracing.intervals import Interval, enclose, limits_of
from hyal._tracing.tape import MEANINGS, Tape

Conditions = Sequence[tuple[int, bool]]

# All the questions about one function may visit this many nodes, a few tenths of a second's work.
_MOST_VISITS = 300_000
# A proof looks at few parts of the box before the search for a point, and at many if that fails.
FEW_PARTS, MOST_PARTS = 16, 512
_MOST_STEPS = 24
# Multiples of the step that would close the gap to a branch if that were linear.
_STEP_LENGTHS = np.array([0.1, 0.5, 0.9, 1.0, 1.001, 1.1, 1.5, 2.0, 4.0])[:, None]
_RANDOM_STEPS = 10.0 ** -np.linspace(0, 6, 48)[:, None]
_MOST_SLOPES = 500
_DIFFERENCE = 1e-7
_LT, _LE, _EQ, _NE, _MUL, _MAX = map(int, (Op.LT, Op.LE, Op.EQ, Op.NE, Op.MUL, Op.MAX))
_TINY = 1e-300


class Exhausted(Exception):
    """The questions have cost too much."""


class Analysis:
    """Questions about the nodes of a tape, over a box."""

    def __init__(self, tape: Tape, box: Box, deadline: float) -> None:
        self._tape, self._box, self._deadline = tape, box, deadline
        self._visits = 0
        ends = zip(np.maximum(box.lower, -FAR).tolist(), np.minimum(box.upper, FAR).tolist(), strict=True)
        self._inputs: dict[int, Interval] = {
            node: (low, high, False) for node, (low, high) in enumerate(ends)
        }
        self._everywhere = self._inputs.copy()
        self._truths: dict[int, Flags] = {}

    def _spend(self, visits: int) -> None:
        self._visits += visits
        if self._visits > _MOST_VISITS + 4 * len(self._tape.nodes) or perf_counter() > self._deadline:
            raise Exhausted

    def _cone(self, roots: Iterable[int], known: Any = ()) -> list[int]:
        """The nodes that these depend on, each after its operands."""
        found, stack = set(), list(roots)
        while stack:
            node = stack.pop()
            if node >= 0 and node not in found and node not in known:
                found.add(node)
                stack += self._tape.nodes[node][1:]
        return sorted(found)

    def bounds(self, node: int) -> Interval:
        """Of a node over the whole box."""
        if node not in self._everywhere:
            enclose(self._tape, self._cone([node], self._everywhere), self._everywhere)
        return self._everywhere[node]

    def is_finite(self, roots: Iterable[int]) -> bool:
        """Whether these nodes, and all that they are made from, are proved finite."""
        intervals = (self.bounds(node) for node in self._cone(roots) if node not in self._tape.constants)
        return all(math.isfinite(high - low) and not undefined for low, high, undefined in intervals)

    def truths(self, nodes: Sequence[int]) -> list[Flags]:
        """Where each condition holds among the box's samples."""
        if new := [node for node in nodes if node not in self._truths]:
            values = self._evaluate(self._cone(new), set(new), self._box.samples)
            for node in new:
                self._truths[node] = np.broadcast_to(values[node] != 0, len(self._box.samples))
        return [self._truths[node] for node in nodes]

    def _evaluate(self, order: list[int], kept: set[int], points: Floats) -> dict[int, Any]:
        self._spend(len(order))
        nodes, constants = self._tape.nodes, self._tape.constants
        readers = Counter(operand for node in order for operand in nodes[node][1:])
        values: dict[int, Any] = {}
        for node in order:
            op, *operands = nodes[node]
            operands = [operand for operand in operands if operand >= 0]
            if not operands:
                values[node] = np.float64(constants[node]) if node in constants else points[:, node]
                continue
            value = MEANINGS[op](*(values[operand] for operand in operands))
            values[node] = value if value.dtype == float else value.astype(float)
            for operand in operands:
                readers[operand] -= 1
                if not readers[operand] and operand not in kept:
                    del values[operand]
        return values

    def sample_where(self, conditions: Conditions) -> Floats | None:
        """The first of the box's samples at which they all hold."""
        truths = self.truths([node for node, _ in conditions])
        matches = np.logical_and.reduce(
            [truth == holds for truth, (_, holds) in zip(truths, conditions, strict=True)]
        )
        return self._box.samples[matches.argmax()] if matches.any() else None

    def rules_out(self, conditions: Conditions, parts: int) -> bool:
        """Whether intervals prove that they never all hold, on the box or on each of some parts of it."""
        order, limits = self._cone(node for node, _ in conditions), limits_of(self._tape, conditions)
        inputs = [node for node in order if node in self._inputs]
        boxes = [{node: self._inputs[node] for node in inputs}]
        for _ in range(parts):
            self._spend(len(order))
            known = boxes.pop()
            if enclose(self._tape, order, known, limits):
                if not inputs:
                    return False
                boxes += self._halves({node: known[node] for node in inputs})
            if not boxes:
                return True
        return False

    def _halves(self, part: dict[int, Interval]) -> list[dict[int, Interval]]:
        whole = self._inputs
        node = max(
            part, key=lambda node: (part[node][1] - part[node][0]) / (whole[node][1] - whole[node][0] + _TINY)
        )
        low, high, _ = part[node]
        left = right = low / 2 + high / 2
        if self._box.integer[node]:
            low, high = float(math.ceil(low)), float(math.floor(high))
            left, right = float(math.floor(left)), math.floor(left) + 1.0
        return [part | {node: (a, b, False)} for a, b in ((low, left), (right, high)) if a <= b]

    def search(self, conditions: Conditions) -> Floats | None:
        """A point where they all hold, found by closing the gaps between the sides of their comparisons."""
        box, rng = self._box, np.random.default_rng(0)
        order = self._cone(node for node, _ in conditions)
        inputs = [node for node in order if node in self._inputs][:_MOST_SLOPES]
        kept = set(order)
        if len(order) * len(box.samples) > 30 * _MOST_VISITS:  # Too many values to hold.
            raise Exhausted
        width, points = box.high - box.low, box.samples
        for _ in range(_MOST_STEPS):
            gaps = self._gaps(conditions, self._evaluate(order, kept, points), len(points))
            x, gap = points[gaps.argmin()], gaps.min()
            if gap == 0:
                return np.asarray(x)
            steps = np.where(box.integer, 1.0, _DIFFERENCE * (np.abs(x) + _DIFFERENCE * width))[inputs]
            steps *= np.where(x[inputs] + steps > box.upper[inputs], -1, 1)
            nearby = np.tile(x, (len(inputs), 1))
            nearby[range(len(inputs)), inputs] += steps
            slopes = np.zeros(len(x))
            slopes[inputs] = (
                self._gaps(conditions, self._evaluate(order, kept, nearby), len(inputs)) - gap
            ) / steps
            blocked = np.where(slopes > 0, x <= box.lower, x >= box.upper) | ~np.isfinite(slopes)
            slopes = np.where(blocked, 0.0, slopes * width)
            newton = np.nan_to_num(gap * slopes / (slopes @ slopes) * width)
            jumps = _RANDOM_STEPS * width * rng.normal(size=(len(_RANDOM_STEPS), len(x)))
            points = box.project(np.vstack([x, x - _STEP_LENGTHS * newton, x + jumps]))
        return None

    def _gaps(self, conditions: Conditions, values: dict[int, Any], count: int) -> Floats:
        """0 where all the conditions hold, and elsewhere how far they are from holding."""
        total = np.zeros(count)
        for node, holds in conditions:
            total += self._gap(node, holds, values, _MOST_STEPS)
        return np.where(np.isnan(total), np.inf, total)

    def _gap(self, node: int, holds: bool, values: dict[int, Any], depth: int) -> Any:
        op, a, b, _ = self._tape.nodes[node]
        gap: Any = 1.0
        if depth and (parts := self._parts(node, holds)):
            gaps = [self._gap(part, wanted, values, depth - 1) for part, wanted in parts[1]]
            gap = sum(gaps) if parts[0] else np.fmin(*gaps)
        elif op in (_LT, _LE) or (op in (_EQ, _NE) and holds == (op == _EQ)):
            gap = np.abs(values[a] - values[b])
        return np.where((values[node] != 0) == holds, 0.0, np.fmax(gap, _TINY))

    def _parts(self, node: int, holds: bool) -> tuple[bool, Conditions] | None:
        """For a combination of conditions: whether all its parts are needed or any one, and the parts."""
        op, a, b, _ = self._tape.nodes[node]
        if op in (_MUL, _MAX):
            return holds == (op == _MUL), [(a, holds), (b, holds)]
        if op == _EQ and self._tape.constants.get(b) == 0 and self._is_condition(a):
            return True, [(a, not holds)]
        return None

    def _is_condition(self, node: int) -> bool:
        while self._tape.nodes[node][0] in (_MUL, _MAX):
            node = self._tape.nodes[node][1]
        return self._tape.nodes[node][0] in (_LT, _LE, _EQ, _NE)

    def is_coincidence(self, node: int, holds: bool) -> bool:
        """Whether a condition asks two values that vary smoothly to be exactly equal."""
        op, a, b, _ = self._tape.nodes[node]
        if op not in (_EQ, _NE) or holds != (op == _EQ) or a == b or self._is_condition(a):
            return False
        values = self._evaluate(self._cone((a, b)), {a, b}, self._box.samples[len(self._box.starts) :: 2])
        gaps = np.atleast_1d(values[a] - values[b])
        return len(np.unique(gaps)) == len(gaps) > 1
