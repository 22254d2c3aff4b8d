"""When each kind of search has had enough. All of it is counted in work and in searches."""

import math

from hyal._search.accounts import Account
from hyal._search.context import Context
from hyal._search.evolution import Evolution
from hyal._search.integer_steps import IntegerSteps
from hyal._search.local_solves import LocalSolves


class StoppingRule:
    """The more different optima the searches end at, the longer they go on without a gain."""

    def __init__(
        self, context: Context, local: LocalSolves | None, evolution: Evolution, integers: IntegerSteps | None
    ) -> None:
        self._integers = integers
        self._context, self._local, self._evolution = context, local, evolution
        policy, self._size = context.policy, context.variables.size
        self._floor = min(
            max(policy.floor_cost / context.cost, 1), policy.most_cheapness
        ) * policy.patience_floor(self._size)
        self._ceiling = context.effort * context.cheapness * policy.patience_ceiling(self._size)
        is_cheap = context.cheapness > 1 and self._size < policy.large
        self.least_solves = policy.least_cheap_solves if is_cheap else policy.least_solves

    def wanted(self, trust_agreement: bool = True) -> list[Account]:
        """The accounts of the kinds that should go on."""
        variety = self.variety()
        patience, agreed = self.patience(variety), trust_agreement and self.agreed()
        wanted = []
        if self._local is not None and not self._enough_solves(
            self._local.account, variety, patience, agreed
        ):
            wanted.append(self._local.account)
        # Further runs at once, to keep workers busy, must not leave each too little to converge with.
        if not agreed and self._evolution.account.idle_evaluations < patience * self._evolution.crowding:
            wanted.append(self._evolution.account)
        # With keep_searching, integer steps keep their share for as long as any other kind goes on.
        goes_on = bool(wanted) and not trust_agreement and self._context.view.compiled is not None
        if self._integers and self._integers.is_wanted(patience, regardless=goes_on):
            wanted.insert(0, self._integers.account)
        return wanted

    def reason(self) -> str:
        """Why evolution is not wanted, in words."""
        if self.agreed():
            return "several searches have ended at the best value"
        return f"nothing improved for the work of {self.patience(self.variety()):,.0f} evaluations"

    def variety(self) -> float:
        """The number of different optimal values met. Without local solves, any landscape may be rugged."""
        if self._local is None:
            return math.inf
        failures = self._context.policy.failure_variety * self._local.failures
        if self._context.scales.roughness is not None:  # small jumps stall a solve in any valley
            failures = 0.0
        return max(self._context.archive.optima.variety, 1) + failures

    def patience(self, variety: float) -> float:
        """The work that each kind may do without a gain."""
        archive = self._context.archive
        if archive.optima.best is not None:
            return min(self._floor * variety**2, self._ceiling)
        if archive.standing[0] == math.inf:  # nothing has been usable
            return self._floor
        return self._context.policy.unconverged_patience * self._ceiling

    def agreed(self) -> bool:
        """Whether enough independent searches have ended at the best value."""
        policy = self._context.policy
        if (
            self._evolution.account.idle_searches < policy.idle_runs
            or self._evolution.evaluations < self._floor
        ):
            return False
        tied = self._context.archive.optima.at_best_value()
        solves = min(sum([found.solves for found in tied]), policy.seconding)
        return sum([found.runs for found in tied]) + solves >= policy.agreement

    def _is_seconded(self) -> bool:
        """Whether both kinds of search have ended at the best value."""
        tied = self._context.archive.optima.at_best_value()
        return any(found.runs for found in tied) and any(found.solves for found in tied)

    def _enough_solves(self, account: Account, variety: float, patience: float, agreed: bool) -> bool:
        policy, size = self._context.policy, self._size
        # Those under way count, unless they are there to keep workers busy and may never end.
        live = account.live if self._context.task.parallelism == 1 else 0
        solves, idle = account.searches + live, account.idle_searches + live
        if solves < self.least_solves:
            return account.idle_work >= policy.slow_solves * patience
        if account.idle_work >= patience or (variety == 1 and size >= policy.large):
            return True
        if solves >= policy.confirmed_solves(size) and (agreed or self._is_seconded()):
            return True
        different = 1 if variety == 1 else variety + 1
        return idle >= min(policy.solves_per_value * different, policy.most_idle_solves(size))
