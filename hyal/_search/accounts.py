"""How the kinds of search share the work, by stride scheduling (Waldspurger and Weihl, 1995)."""

from dataclasses import dataclass

from hyal._search.policy import Policy


@dataclass(eq=False)
class Account:
    """The work and the searches of one kind: in all, and since the last gain by any kind.

    Attributes:
        share: its work for each unit of evolution's.
        scale: a fixed factor on that share.
        turn_at: its work so far, each part divided by the share then. The lowest goes next.
        usual: the work of its last activity, which is charged in advance for one that is under way.
        searches: the local solves or runs that have ended.
        idle_evaluations: the part of `idle_work` that populations have spent on points.
    """

    share: float = 1.0
    scale: float = 1.0
    turn_at: float = 0.0
    usual: float = 1.0
    live: int = 0
    work: float = 0.0
    searches: int = 0
    idle_work: float = 0.0
    idle_searches: int = 0
    idle_evaluations: float = 0.0

    def begin(self) -> float:
        """Charge for an activity that starts. `end` needs what this returns."""
        self.live += 1
        self.turn_at += (advance := self.usual / (self.scale * self.share))
        return advance

    def end(self, advance: float, work: float) -> None:
        """Replace the charge in advance by the true one."""
        self.live -= 1
        self.turn_at += work / (self.scale * self.share) - advance
        self.usual, self.work, self.idle_work = work, self.work + work, self.idle_work + work

    def count_search(self) -> None:
        self.searches += 1
        self.idle_searches += 1

    def renew(self) -> None:
        """Start the patience again."""
        self.idle_work = self.idle_evaluations = self.idle_searches = 0

    def follow_gains(self, gained: bool, policy: Policy) -> None:
        """Raise the share after an activity that improved the best point, and else lower it."""
        share = self.share * (policy.share_growth if gained else policy.share_decay)
        self.share = min(max(share, policy.least_share), policy.most_share)


def most_behind(wanted: list[Account], every: list[Account]) -> list[Account]:
    """The wanted accounts in the order of their turns. The others may not save up turns while they rest."""
    if not wanted:
        return []
    order = sorted(wanted, key=lambda account: account.turn_at)
    for account in every:
        if account not in wanted:
            account.turn_at = order[0].turn_at
    return order
