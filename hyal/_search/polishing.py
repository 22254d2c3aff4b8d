"""When a run's iterate gets a local solve, and when the run has nothing more to find."""

from hyal._lagrangian.loop import Loop
from hyal._search.context import Context
from hyal._search.optima import Found


class Polishing:
    """Follows one run.

    Attributes:
        narrow: the next local solve is due when the population is narrower than this share of the region.
    """

    def __init__(self, context: Context, first: bool) -> None:
        self._context, policy = context, context.policy
        self._first = first and context.has_local
        self._due_at = policy.first_polish_age if first else policy.polish_age
        self.narrow = policy.narrow / context.cheapness if context.has_local else 0.0
        self._valley: Found | None = None  # the KKT point of the valley that the population has chosen
        self._grace_until = 0

    def wait(self, loop: Loop) -> int:
        """The outer iterations that may pass before the run needs another look."""
        until = self._context.policy.single_iterations if self._valley is None else self._grace_until
        if (
            self._first and not loop.iterate.iteration
        ):  # its first look comes early, for a small budget's sake
            until = self._due_at
        return max(until - loop.iterate.iteration, 1)

    def is_due(self, loop: Loop) -> bool:
        """Whether the run has aged or narrowed enough for another local solve."""
        iterate = loop.iterate
        return not iterate.at_known_value and (
            iterate.iteration >= self._due_at or iterate.share < self.narrow
        )

    def note(self, loop: Loop, found: Found | None) -> None:
        """Note where a local solve from the iterate has ended."""
        policy, iterate = self._context.policy, loop.iterate
        self._due_at = max(policy.polish_growth * iterate.iteration, self._due_at)
        if iterate.share < policy.narrow:
            self.narrow = min(policy.narrow * iterate.share, self.narrow)
            if found is not None and found is not self._valley and found.end.residuals is not None:
                self._valley, self._grace_until = found, iterate.iteration + policy.grace

    def confirmed(self, loop: Loop) -> Found | None:
        """The known optimum that the run has come to, whatever its stragglers do."""
        archive, iterate, valley = self._context.archive, loop.iterate, self._valley
        if iterate.at_known_value > 1:
            return archive.optima.match(iterate.x, iterate.known_value) or archive.optima.best
        if valley is None:
            return None
        beaten = archive.score(iterate.row) < valley.score - archive.optima.gap(valley.score)
        if beaten or iterate.share >= self._context.policy.narrow:
            self._valley = None
            return None
        return valley if iterate.iteration >= self._grace_until else None
