"""The scheduler holds the live activities, and asks a plan what starts next and when to stop."""

from typing import Any, Protocol

from hyal._search.activity import Activity
from hyal._search.context import Context
from hyal._search.opening import Opening
from hyal._search.portfolio import Portfolio
from hyal._search.single import SingleRuns


class Plan(Protocol):
    """A stage of a search: the opening, and then the portfolio or single runs."""

    @property
    def done(self) -> bool:
        """Whether it has ended by its own rule."""

    def review(self) -> None:
        """Take note of what the archive has gained."""

    def reason(self) -> str:
        """Why it is done."""

    def next_activities(self, live: int, room: int) -> list[Activity]:
        """What to start while `live` activities are under way and the wave has `room` for so many more.

        Nothing means that it waits, or is done.
        """


class Scheduler:
    """Whoever evaluates calls `start` when it has room, and `resume` when it has an activity's answer."""

    def __init__(self, context: Context, opening: Opening) -> None:
        self._context, self._opening = context, opening
        self._plan: Plan = opening
        self.live: list[Activity] = []
        self._ended = self._probes = 0  # activities: all, and those of the opening

    @property
    def done(self) -> bool:
        """Whether the search has ended by its own rule. A point told later may reopen it."""
        return self._plan is not self._opening and self._plan.done

    @property
    def width(self) -> int:
        """How many activities make a wave. It does not depend on the number of threads."""
        context, policy = self._context, self._context.policy
        if self._plan is self._opening or context.view.compiled is None or context.record.is_limited:
            return 1
        if self._ended == self._probes:  # the first search runs alone, so that a tiny budget sees it end
            return 1
        least = policy.least_wave if context.variables.size < policy.large else 1  # a large solve is costly
        return min(least + int(policy.wave_growth * self._ended), policy.most_wave)

    def review(self) -> None:
        """Let the plan see points that arrived while no activity ended."""
        self._plan.review()

    def start(self) -> list[Activity]:
        """Start what the plan wants next, and run each up to its first request."""
        context = self._context
        if self._plan is self._opening and self._opening.done:
            self._opening.finish()
            self._probes = self._ended
            restarts = context.method.config.restarts and context.variables.size
            self._plan = Portfolio(context) if restarts else SingleRuns(context)
        activities = self._plan.next_activities(len(self.live), self.width - len(self.live))
        for activity in activities:
            activity.number = self._ended + len(self.live)
            self.live.append(activity)
            self.resume(activity, None)
        return activities

    def resume(self, activity: Activity, answer: Any) -> None:
        """Give an activity its answer."""
        activity.resume(self._context, answer)
        if activity.request is None:
            self.live.remove(activity)
            self._ended += 1
            if activity.on_end is not None:
                activity.on_end(activity.work)

    def reason(self) -> str:
        """Why the search is done, for the log."""
        return self._plan.reason()

    def close(self) -> None:
        """Abandon the live activities."""
        while self.live:
            self.live.pop().close()
