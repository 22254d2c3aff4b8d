"""Integers from a MILP on linearizations, then a local solve with them held.

Most integers stay as they are in the incumbent, which makes this a large neighbourhood search. The number
left free follows what HiGHS can search within its limit on nodes.
"""

import numpy as np

from hyal._arrays import Flags, Floats, Indices
from hyal._evaluation.steps import Steps
from hyal._integer.highs import solve_milp
from hyal._integer.master import Master
from hyal._integer.tangents import Tangents
from hyal._integer.workspace import Bounds, Workspace
from hyal._local.outcome import LocalEnd

# An open side lies this many times the region away in a MILP, whose tangents may have no least value.
_OPEN_REACH = 1000.0


class MILPs:
    """`deadline` is a `time.perf_counter()`, past which HiGHS stops."""

    name = "a MILP"
    is_useful = True

    def __init__(self, space: Workspace, deadline: float) -> None:
        self._space, self._deadline = space, deadline
        self._tangents: Tangents | None = None
        self._free = float(min(len(space.integers), space.policy.free_integers[1]))
        self._nodes = space.policy.nodes
        self._count = 0
        self._last: LocalEnd | None = None

    def step(self) -> Steps[None]:
        space, policy, best = self._space, self._space.policy, self._space.best
        if self._tangents is None:
            self._tangents = Tangents(space)
            yield from self._tangents.begin()
        tangents, is_compiled = self._tangents, space.view.compiled is not None
        centre, multipliers = self._centre()
        covers = is_compiled and space.rng.random() < policy.covering
        centre = space.variables.project(centre) if covers else centre
        master = Master(space, tangents, (yield from tangents.at(centre)), multipliers)
        held = self._held_integers()
        lower, upper = (np.where(held, best[0], side) for side in self._box(centre))
        if covers and master.linearized.any():
            cover = self._cover(tangents, master.linearized, held)
            lower[cover] = upper[cover] = centre[cover]
        program = master.within(lower, upper, any_point=not space.feasible and self._count % 2 == 0)
        self._count += 1
        answer = solve_milp(program, self._nodes, policy.gaps[space.feasible], self._deadline)
        call, root, node = policy.milp_costs
        space.work += call + root * program.matrix.nnz * (~held[space.integers]).mean()
        space.work += node * answer.nodes * program.matrix.shape[0]
        if answer.z is None:
            space.settled |= answer.complete and master.is_outer and not held.any()
        else:
            x = space.variables.project(answer.z[: len(centre)])
            self._last = yield from space.solve_held(x)
            if is_compiled:
                yield from tangents.at(x)
                yield from tangents.at(self._last.x)
        self._adapt(answer.complete, found=answer.z is not None, gained=space.best is not best)

    def _adapt(self, complete: bool, found: bool, gained: bool) -> None:
        space, policy = self._space, self._space.policy
        self._nodes = policy.nodes if space.feasible or complete or found else 2 * self._nodes
        if not (complete and gained):
            least, most = policy.free_integers
            factor = policy.free_factors[not complete]
            self._free = min(max(self._free * factor, least), most, len(space.integers))

    def _centre(self) -> tuple[Floats, Floats | None]:
        """Where blocks that are not convex are linearized: the incumbent, or the latest solve's end."""
        space = self._space
        if self._last is None and space.relaxed is not None:
            return space.relaxed.x, space.relaxed.multipliers
        best = [end for end in space.optima[:1] if space.key(end.x) == space.key(space.best[0])]
        ends = [end for end in (self._last, space.relaxed) if end is not None and not np.isnan(end.row[0])]
        if ends and space.rng.random() < 0.5:
            best = [ends[space.rng.integers(len(ends))]]
        return (best[0].x, best[0].multipliers) if best else (space.best[0], None)

    def _box(self, centre: Floats) -> Bounds:
        space = self._space
        far = space.region.around(centre).widened(_OPEN_REACH)
        return np.clip(np.floor(far.lower), *space.bounds), np.clip(np.ceil(far.upper), *space.bounds)

    def _held_integers(self) -> Flags:
        space, integers, count = self._space, self._space.integers, round(self._free)
        held = np.zeros(space.variables.size, bool)
        if count >= len(integers) or (not space.feasible and len(integers) <= space.policy.free_integers[1]):
            return held
        rivals = [*space.optima[1 : 1 + space.policy.free_integers[0]], *filter(None, [space.relaxed])]
        if rivals and space.rng.random() < space.policy.crossing:
            other = rivals[space.rng.integers(len(rivals))].x
            nearness = np.abs(other - space.best[0]).clip(0, 1) + 0.1 * space.rng.random(len(other))
        else:
            nearness = self._nearness()
        held[integers[np.argsort(-nearness[integers], kind="stable")[count:]]] = True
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

    def _cover(self, tangents: Tangents, linearized: Flags, held: Flags) -> Indices:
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
