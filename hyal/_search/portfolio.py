"""The default plan: local solves and evolutionary runs share one budget, until the stopping rule is met."""

import functools
import logging
import math
from collections import deque

from hyal._evaluation.budget import Stop
from hyal._evaluation.steps import Steps
from hyal._model.result import Status
from hyal._search.accounts import Account, most_behind
from hyal._search.activity import Activity
from hyal._search.closing import close_search
from hyal._search.context import Context
from hyal._search.evolution import Evolution
from hyal._search.integer_steps import IntegerSteps
from hyal._search.local_solves import LocalSolves
from hyal._search.stopping import StoppingRule

logger = logging.getLogger("hyal")


class Portfolio:
    """Of the kinds of search that the stopping rule still wants, it starts the one furthest behind its share.

    When the rule wants none, a closing activity converges on the best point. The search is done if that
    gains nothing.
    """

    def __init__(self, context: Context) -> None:
        self._context, policy = context, context.policy
        self._local = LocalSolves(context) if context.has_local else None
        self._evolution = Evolution(context, self._local)
        self._accounts = [self._evolution.account]
        if self._local is not None:
            self._accounts.insert(0, self._local.account)
        self._integers = (
            IntegerSteps(context) if context.variables.has_integers and policy.integer_share else None
        )
        if self._integers is not None:
            self._accounts.append(self._integers.account)
            if self._local is not None and context.view.compiled is not None:
                self._local.account.scale = policy.mixed_local_share
        self._rule = StoppingRule(context, self._local, self._evolution, self._integers)
        self._head_start = context.budget.count + policy.head_start(context.variables.size)
        self._starts = deque(context.task.starts)  # that local solves have yet to begin from
        self._adopted: object = None
        self._standing = (math.inf, math.inf)  # of the incumbent at the last gain
        self._gains = 0
        self._closing = False
        self._closed_at = -1  # the number of gains when the last closing began
        self._renewed_at: int | None = None  # the evaluations when keep_searching last renewed the patience
        self._exhausted = False
        self.review()

    @property
    def done(self) -> bool:
        if self._closing or self._closed_at != self._gains or self._wanted():
            return False
        return self._exhausted or not self._context.task.keep_searching

    def review(self) -> None:
        """Note a clear gain of the incumbent, and a better point that was never asked for."""
        context, archive = self._context, self._context.archive
        if archive.adopted is not self._adopted and archive.adopted is not None:
            self._adopted = archive.adopted
            self._starts.appendleft(archive.adopted[0])
            self._evolution.suggest(archive.adopted[0])
            self._renew()
        (excess, score), (old_excess, old_score) = archive.standing, self._standing
        if excess or old_excess:
            gained = excess < context.policy.violation_gain * old_excess
        else:
            gained = score < old_score - archive.optima.gap(score)
        if gained:
            self._standing = excess, score
            self._renew()
            if excess == 0 and context.region.is_open and context.ran_away(*archive.incumbent):  # type: ignore[misc]
                raise Stop(Status.UNBOUNDED)

    def next_activities(self, live: int, room: int) -> list[Activity]:
        context = self._context
        if self._starts and self._local is not None:
            return [self._activity(self._local.account, self._local.solve_from(self._starts.popleft()))]
        wanted, has_room = self._wanted(), context.task.parallelism > 1
        if not wanted and not self._closing and (has_room or not live):
            if self._closed_at != self._gains:
                self._closing, self._closed_at = True, self._gains
                return [Activity(close_search(context, self._local, self._evolution), self._end_closing)]
            if not self._search_on():
                return []
            wanted = self._wanted()
        if has_room and not wanted:  # workers would idle until the closing ends
            wanted = self._accounts
        if self._local is not None and self._local.account in wanted and self._has_head_start(self._local):
            wanted = [account for account in wanted if account is not self._evolution.account]
        for account in most_behind(wanted, self._accounts):
            if turns := self._turns(account, wanted, room):
                return [self._activity(account, turn) for turn in turns]
            if not has_room:
                break
        return []

    def _has_head_start(self, local: LocalSolves) -> bool:
        """It is counted in real evaluations, so that a small budget goes to the search that needs fewest."""
        context = self._context
        if context.budget.count >= self._head_start:
            return False
        policy, solves = context.policy, local.account.searches + local.account.live * (context.cheapness > 1)
        if context.cheapness > 1 and solves >= policy.head_start_solves[context.view.n_eq > 0]:
            return False
        return solves < self._rule.least_solves + policy.solves_per_value * (self._rule.variety() - 1)

    def _wanted(self) -> list[Account]:
        return self._rule.wanted(trust_agreement=self._renewed_at is None)

    def _turns(self, account: Account, rivals: list[Account], room: int) -> list[Steps[None]]:
        if self._local is not None and account is self._local.account:
            return [self._local.restart() for _ in range(self._batch(account, rivals, room))]
        if self._integers is not None and account is self._integers.account:
            return self._integers.turns()
        return self._evolution.turns()

    def _batch(self, account: Account, rivals: list[Account], room: int) -> int:
        """Quick local solves start several at a time, since deciding costs nearly as much as one of them."""
        policy = self._context.policy
        behind = (
            min([rival.turn_at for rival in rivals if rival is not account], default=math.inf)
            - account.turn_at
        )
        work = min(behind * account.share, policy.least_turn_cost / self._context.cost)
        return max(min(room, policy.most_batch, int(work / account.usual)), 1)

    def _activity(self, account: Account, steps: Steps[None]) -> Activity:
        return Activity(steps, functools.partial(self._end, account, account.begin()))

    def _end(self, account: Account, advance: float, work: float) -> None:
        gains = self._gains
        account.end(advance, work)
        self.review()
        if account is not self._evolution.account:
            account.follow_gains(self._gains > gains, self._context.policy)

    def _end_closing(self, work: float) -> None:
        self._closing = False
        self.review()

    def _search_on(self) -> bool:
        """With `keep_searching`, renew the patience, unless no new point is left."""
        context = self._context
        if not context.task.keep_searching or self._exhausted:
            return False
        count = context.budget.count
        if count == self._renewed_at or count > context.policy.exhaustion * context.variables.combinations:
            logger.info("No new point is left to try.")
            self._exhausted = True
            return False
        self._renewed_at = count
        self._renew()
        return True

    def _renew(self) -> None:
        self._gains += 1
        self._exhausted = False
        for account in self._accounts:
            account.renew()

    def reason(self) -> str:
        """Why the rule wants no more, for the log."""
        return self._rule.reason()
