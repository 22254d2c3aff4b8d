"""Integers from a MILP on linearizations, then a local solve with them held.

Most integers stay as they are in the incumbent, which makes this a large neighbourhood search. The number
left free follows what can be searched within a limit on the work.
"""

import math

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.steps import Steps
from hyal._integer.highs import solve_milp
from hyal._integer.master import MILP, Answer, Master
from hyal._integer.small_milp import solve_small
from hyal._integer.tangents import Tangents
from hyal._integer.workspace import Bounds, Workspace
from hyal._local.outcome import LocalEnd

# An open side lies this many times the region away in a MILP, whose tangents may have no least value.
_OPEN_REACH = 1000.0


class Shared:
    """What the two kinds of MILP step both add to."""

    tangents: Tangents | None = None
    last: LocalEnd | None = None  # where the latest MILP's local solve ended


class MILPs:
    """Subclasses say how a MILP is solved."""

    name: str
    is_useful = True

    def __init__(self, space: Workspace, shared: Shared) -> None:
        self._space, self._shared = space, shared
        self._free = float(min(len(space.integers), space.policy.free_integers[1]))
        self._effort = 1.0  # times the usual limit; it grows while no point at all is found
        self._count = 0

    def _solve(self, program: MILP, gap: float) -> Answer:
        raise NotImplementedError

    def step(self) -> Steps[None]:
        space, policy, shared, best = self._space, self._space.policy, self._shared, self._space.best
        if shared.tangents is None:
            shared.tangents = Tangents(space)
            yield from shared.tangents.begin()
        tangents, is_compiled = shared.tangents, space.view.compiled is not None
        held, (centre, multipliers) = self._held_integers(), self._centre()
        centre = np.where(held, best[0], centre)
        covers = is_compiled and space.rng.random() < policy.covering
        centre = space.variables.project(centre) if covers or not is_compiled else centre
        master = Master(space, tangents, (yield from tangents.at(centre)), multipliers)
        box = self._box(centre, held)
        if box is not None and covers and master.linearized.any():
            cover = self._cover(tangents, master.linearized, held)
            box[0][cover] = box[1][cover] = centre[cover]
        space.work += policy.master_cost
        answer, any_point = (
            Answer([], True),
            is_compiled and not (space.feasible or held.any()) and self._count % 3 < 2,
        )
        self._count += 1
        if box is not None:
            program = master.within(*box, any_point=any_point)
            is_finite = np.isfinite(program.matrix.data).all() and np.isfinite(program.costs).all()
            answer = self._solve(program, policy.gaps[space.feasible]) if is_finite else Answer([], False)
        points = [space.variables.project(z[: len(centre)]) for z in answer.points[: policy.solutions]]
        if answer.complete and master.is_outer and not held.any():
            space.settled |= all(space.key(x) in space.tried for x in points) and (
                space.feasible or not points
            )
        for x in points:
            shared.last = yield from space.solve_held(x)
            if is_compiled:
                yield from tangents.at(x)
                yield from tangents.at(shared.last.x)
            if space.best is not best:
                break
        self._adapt(answer, gained=space.best is not best)

    def _adapt(self, answer: Answer, gained: bool) -> None:
        space, policy = self._space, self._space.policy
        is_stuck = not (space.feasible or answer.complete or self._shared.last)
        self._effort = min(2 * self._effort, policy.most_effort) if is_stuck else 1.0
        if self._shared.last is not None and not (answer.complete and gained):
            least, most = policy.free_integers
            factor = policy.free_factors[not answer.complete]
            self._free = min(max(self._free * factor, least), most, len(space.integers))

    def _centre(self) -> tuple[Floats, Floats | None]:
        """Where blocks that are not convex are linearized: the incumbent, or the latest solve's end."""
        space = self._space
        if self._shared.last is None and space.relaxed is not None:
            return space.relaxed.x, space.relaxed.multipliers
        best = [end for end in space.optima[:1] if space.key(end.x) == space.key(space.best[0])]
        ends = [
            end for end in (self._shared.last, space.relaxed) if end is not None and not np.isnan(end.row[0])
        ]
        if ends and space.rng.random() < 0.5:
            best = [ends[space.rng.integers(len(ends))]]
        return (best[0].x, best[0].multipliers) if best else (space.best[0], None)

    def _box(self, centre: Floats, held: Flags) -> Bounds | None:
        """Finite bounds for a better point with those integers held; None if there is no such point."""
        space = self._space
        lower, upper = (np.where(held, space.best[0], side) for side in space.bounds)
        box = space.tighten(lower, upper, space.cutoff)
        far = space.region.around(centre).widened(_OPEN_REACH)
        return box and (np.clip(np.floor(far.lower), *box), np.clip(np.ceil(far.upper), *box))

    def _held_integers(self) -> Flags:
        space, integers, count = self._space, self._space.integers, round(self._free)
        held = np.zeros(space.variables.size, bool)
        # A point that is not feasible may be nearly so, if a MILP has led there, or may be far off.
        is_astray = not space.feasible and (
            self._shared.last is None or space.rng.random() < space.policy.astray
        )
        if count >= len(integers) or (is_astray and len(integers) <= space.policy.free_integers[1]):
            return held
        held[integers[np.argsort(-self._nearness()[integers], kind="stable")[count:]]] = True
        return held

    def _nearness(self) -> Floats:
        """How closely constraints tie each variable to a few random ones: a short random walk's visits."""
        space, uses = self._space, self._space.structure.uses
        lengths, degrees = np.maximum(uses.sum(axis=1), 1), np.maximum(uses.sum(axis=0), 1)
        share = np.zeros(space.variables.size)
        share[space.rng.integers(len(share), size=space.rng.integers(1, 4))] = 1.0
        visits = share + 1e-9
        for _ in range(4):
            share = ((uses @ (share / degrees)) / lengths) @ uses
            visits += share
        return visits / degrees * space.rng.uniform(0.5, 1.0, len(share))

    def _cover(self, tangents: Tangents, linearized: Flags, held: Flags) -> np.ndarray:
        """Variables that, once held, leave those blocks linear (Berthold and Gleixner, 2014)."""
        space = self._space
        hessian = tangents.derivatives.hessian(
            space.sample(1)[0], linearized * space.rng.uniform(1, 2, len(linearized))
        )
        if hessian is None:
            return np.empty(0, int)
        hessian.eliminate_zeros()
        covered = (hessian.diagonal() != 0) & ~held
        for i in space.rng.permutation(np.flatnonzero((np.diff(hessian.indptr) > 0) & ~held)).tolist():
            if not covered[i]:
                covered[hessian.indices[hessian.indptr[i] : hessian.indptr[i + 1]]] = True
        return np.flatnonzero(covered & ~held)


class HighsMILPs(MILPs):
    """HiGHS's presolve and cuts can settle a whole problem. `deadline` is a `time.perf_counter()`."""

    name = "a MILP by HiGHS"

    def __init__(self, space: Workspace, shared: Shared, deadline: float) -> None:
        super().__init__(space, shared)
        self._deadline = deadline

    def _solve(self, program: MILP, gap: float) -> Answer:
        space, (call, root, node) = self._space, self._space.policy.milp_costs
        answer = solve_milp(program, int(self._effort * space.policy.nodes), gap, self._deadline)
        free = (program.lower < program.upper)[space.integers].mean()
        space.work += call + root * program.matrix.nnz * free + node * answer.nodes * program.matrix.shape[0]
        return answer


class SmallMILPs(MILPs):
    """The kernel's branch and bound searches many more neighbourhoods, where the tableau is small."""

    name = "a small MILP"

    def __init__(self, space: Workspace, shared: Shared) -> None:
        super().__init__(space, shared)
        self._pseudocosts = np.zeros((2, 2, space.variables.size))
        self.is_useful = space.variables.size * (1 + len(space.view.equality)) <= space.policy.tableau_numbers

    def _solve(self, program: MILP, gap: float) -> Answer:
        space, policy = self._space, self._space.policy
        if math.prod(program.matrix.shape) > policy.tableau_numbers:
            self.is_useful = False
            return Answer([], False)
        guide = space.best[0] if space.feasible else np.full(space.variables.size, np.nan)
        allowed = self._effort * policy.tree_work / policy.entry_cost
        answer, entries = solve_small(program, guide, self._pseudocosts, gap, allowed, space.rng)
        space.work += policy.entry_cost * entries + policy.setup_cost
        return answer
