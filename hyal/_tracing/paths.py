"""Following a function's branches. Each path is recorded at a point that takes it; then all are merged."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyal._arrays import Floats
from hyal._kernels.operations import Op
from hyal._tracing.box import Box
from hyal._tracing.conditions import FEW_PARTS, MOST_PARTS, Analysis, Conditions, Exhausted
from hyal._tracing.recorder import CHANGES, Path, Recorder, Untraceable
from hyal._tracing.tape import Branch, Tape

MOST_PATHS = 64
# A function is recorded twice, to see that it does not change, unless it is a formula or is larger than this.
_NODES_REPEATED = 1000
# How many points are tried for a path, when one after another makes some step such as `math.log` raise.
_ATTEMPTS = 6
# With these names, code may turn NumPy's warnings into exceptions.
_STRICT = frozenset(("errstate", "seterr", "simplefilter", "filterwarnings"))
_REWRITE = "write np.where, &, |, np.minimum or np.maximum instead"


@dataclass(frozen=True, eq=False)
class Merged:
    """A function's outputs over the whole box, a point on each path, and what one call costs in steps."""

    outputs: list[int]
    points: list[list[float]]
    operations: int


class Explorer:
    """Finds the paths of one function. With `skip`, a path that raises gives NaN."""

    def __init__(self, recorder: Recorder, tape: Tape, box: Box, skip: bool) -> None:
        self._recorder, self._tape, self._box, self._skip = recorder, tape, box, skip
        self._paths: list[Path] = []
        self._defined: list[tuple[int, bool]] = []

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._tape, self._box, self._recorder.allowance.deadline)

    def run(self) -> Merged:
        recorder, before = self._recorder, len(self._tape.nodes)
        recorder.warm_up(self._box.samples[0].tolist())
        try:
            first = self._record([], self._box.samples[0])
            if first is None:
                raise recorder.refusal("", "it raises at every point that was tried")
            is_small = len(self._tape.nodes) - before < _NODES_REPEATED
            if first.branches or (is_small and not recorder.reach.is_formula):
                # Equal expressions share a node, so a second call gives the same unless something changed.
                again = recorder.record(first.tape.point)
                if again.outputs != first.outputs or _conditions(again) != _conditions(first):
                    raise recorder.refusal("", CHANGES)
            self._follow(first)
            self._check_handler()
        except Exhausted:
            raise recorder.refusal("", f"its branches on x take too long to follow; {_REWRITE}") from None
        sizes = {len(path.outputs) for path in self._paths if path.outputs is not None}
        if not sizes:
            raise self._raises(first)
        outputs = self._merge(self._paths, 0, max(sizes))
        return Merged(outputs, [path.tape.point for path in self._paths], first.tape.operations)

    def _record(self, wanted: Conditions, point: Floats | None) -> Path | None:
        """The path at a point, or at another where `wanted` holds if some step is undefined at this one."""
        for _ in range(_ATTEMPTS):
            if point is None:
                break
            path = self._recorder.record(point.tolist())
            if path.outputs is not None:
                return path
            if (node := path.tape.undefined) is None:
                if not (self._skip and path.branches):
                    raise self._raises(path)
                return path
            size = self._tape.record(Op.ABS, node)
            self._defined.append((self._tape.record(Op.LT, size, self._tape.constant(math.inf)), True))
            point = self._point_where([*wanted, *self._defined])
        return None

    def _raises(self, path: Path) -> Untraceable:
        assert path.failure is not None
        advice = "; on_error='skip' would compile it" if path.branches and not self._skip else ""
        if "dtype" in self._recorder.reach.names and not advice:
            advice = "; x.dtype is object while it is traced, so write np.asarray(x, float) and test no dtype"
        return self._recorder.refusal(path.failure[0], f"it raises {path.failure[1]}{advice}")

    def _point_where(self, conditions: Conditions) -> Floats | None:
        point = self._analysis.sample_where(conditions)
        return self._analysis.search(conditions) if point is None else point

    def _open_branches(self, path: Path) -> list[int]:
        """The positions of the branches that are not proved to go one way over the whole box."""
        bounds = (self._analysis.bounds(branch.node) for branch in path.branches)
        return [position for position, (low, high, _) in enumerate(bounds) if low != high]

    def _follow(self, first: Path) -> None:
        pending, unseen = [(first, 0)], list[tuple[Branch, Conditions]]()
        self._paths.append(first)
        most = min(MOST_PATHS, self._recorder.allowance.calls)
        while pending:
            path, start = pending.pop()
            positions = self._open_branches(path)
            every = _conditions(path)
            if (
                len(positions) > MOST_PATHS.bit_length() - 1
            ):  # Count the paths of the samples before following any.
                truths = self._analysis.truths([every[position][0] for position in positions])
                if len({column.tobytes() for column in np.array(truths).T}) > max(most, len(positions) + 1):
                    raise self._too_many(path.branches[positions[-1]], most)
            for count, position in enumerate(positions):
                if position < start:
                    continue
                branch = path.branches[position]
                wanted = [*(every[earlier] for earlier in positions[:count]), (branch.node, not branch.taken)]
                point = self._analysis.sample_where(wanted)
                if point is None:
                    if self._analysis.rules_out(wanted, FEW_PARTS):
                        continue
                    point = self._analysis.search(wanted)
                if point is not None and len(self._paths) >= most:
                    raise self._too_many(branch, most)
                other = self._record(wanted, point)
                if other is not None and _conditions(other)[: position + 1] == [
                    *every[:position],
                    wanted[-1],
                ]:
                    self._paths.append(other)
                    pending.append((other, position + 1))
                elif other is not None and not _diverges(_conditions(other), every):
                    raise self._recorder.refusal(branch.site, CHANGES)
                elif not self._analysis.is_coincidence(*wanted[-1]):
                    unseen.append((branch, wanted))
        self._check_unseen(unseen)

    def _check_unseen(self, unseen: list[tuple[Branch, Conditions]]) -> None:
        """A branch that was neither taken nor ruled out may be left only if another path ran its code."""
        seen = {(branch.site, branch.taken) for path in self._paths for branch in path.branches}
        for branch, wanted in unseen:
            if (branch.site, not branch.taken) not in seen and not self._analysis.rules_out(
                wanted, MOST_PARTS
            ):
                reason = (
                    f"it has a branch on x that no point was found to take, but that may be taken; {_REWRITE}"
                )
                raise self._recorder.refusal(branch.site, reason)

    def _too_many(self, branch: Branch, most: float) -> Untraceable:
        reason = f"its branches on x (if, while, and, or, labels) make more than {most:.0f} paths; {_REWRITE}"
        if branch.library:
            reason = f"{branch.library} branches on x in more than {most:.0f} ways; {_REWRITE}"
        if most < MOST_PATHS:
            reason = "following its branches on x would take too many of the calls that max_evals allows"
        return self._recorder.refusal(branch.site, reason)

    def _check_handler(self) -> None:
        """An `except` clause is harmless if no step can raise, or if all stay finite over the whole box."""
        reach = self._recorder.reach
        if reach.handler is None:
            return
        if reach.names & _STRICT or any(path.tape.may_raise for path in self._paths):
            roots = [node for path in self._paths for node in (*(path.outputs or ()), *path.tape.branches)]
            if any(path.tape.undefined is not None for path in self._paths) or not self._analysis.is_finite(
                roots
            ):
                reason = "it catches exceptions that some x may raise; write np.where, or use on_error='skip'"
                raise self._recorder.refusal(reach.handler, reason)

    def _merge(self, paths: list[Path], position: int, size: int) -> list[int]:
        """The outputs of paths that agree on their branches before `position`."""
        if len(paths) == 1:
            outputs, nan = paths[0].outputs, self._tape.constant(math.nan) if len(self._paths) > 1 else -1
            if outputs is None or outputs == [nan]:
                return [nan] * size
            if len(outputs) != size:
                raise self._recorder.refusal("", "the number of its values depends on x")
            return outputs
        while len({path.branches[position].taken for path in paths}) == 1:
            position += 1
        taken, other = (
            self._merge([path for path in paths if path.branches[position].taken == side], position + 1, size)
            for side in (True, False)
        )
        condition = paths[0].branches[position].node
        return [
            a if a == b else self._tape.record(Op.WHERE, condition, a, b)
            for a, b in zip(taken, other, strict=True)
        ]


def _conditions(path: Path) -> list[tuple[int, bool]]:
    return [(branch.node, branch.taken) for branch in path.branches]


def _diverges(one: Conditions, other: Conditions) -> bool:
    """Whether two paths are the same, or part at one condition, as those of an unchanging function do."""
    return next((a[0] == b[0] for a, b in zip(one, other, strict=False) if a != b), len(one) == len(other))
