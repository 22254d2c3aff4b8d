"""Every number that the scheduler and its activities go by.

Work is counted in evaluations. A solver's own time, estimated by counting, is converted at the cost of one
evaluation. Nothing here depends on the clock or on a cap, so a seed always gives the same points.
"""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from hyal._integer.policy import IntegerPolicy


class Linear(NamedTuple):
    """A number that grows with the number of variables, until there are `up_to` of them."""

    base: float
    per_variable: float
    up_to: float = float("inf")

    def __call__(self, variables: int) -> float:
        return self.base + self.per_variable * min(variables, self.up_to)


class Origin(enum.Enum):
    """Where a restarted local solve begins."""

    UNIFORM = "anywhere"
    SCREENED = "the best of a few points"
    HOP = "near the best optima"


class Restart(NamedTuple):
    """One entry in the schedule of local solves. `reach` is the first step, as a share of the region."""

    origin: Origin
    reach: float


@dataclass(frozen=True)
class Policy:
    """The default search's settings. They are private: `asv_bench` varies them, and users do not."""

    # Costs, in nanoseconds.
    # A black box is taken to be slow, since people bring a function as one for that reason.
    black_box_cost: float = 1e6
    # Starting an activity and filing its outcome, in Python.
    activity_cost: float = 120_000
    # An evaluation this costly gets the least patience and the smallest populations. One that is k times
    # cheaper gets k times the patience, up to `most_cheapness`, past which the optimum is seldom missed.
    reference_cost: float = 20_000
    most_cheapness: float = 32

    # The opening.
    # Random points evaluated beside the user's: the fewest that give a spread between quartiles.
    probes: int = 4
    # Where none is usable, further points are tried in batches, up to a limit that finds a usable thousandth.
    probe_batch: int = 16
    most_probes: Linear = Linear(2000, 200, up_to=100)
    # A compiled problem looks for a usable point in the kernels after this many real calls.
    most_real_probes: int = 64
    # Those batches take turns at these widenings of an open region, and at distances from a start between
    # this share of the region and all of it.
    probe_widenings: tuple[float, ...] = (1, 10, 100, 1000)
    nearest_probe: float = 1e-4
    # Points that measure the spreads before the first population, which depends on them more than a local
    # solve does. A cheap problem gets a whole block of the kernels.
    sample: int = 16
    cheap_sample: int = 64

    # Open bounds. Restarts take turns at these multiples of the region, most of them near the start.
    widenings: tuple[float, ...] = (1, 1, 10, 1, 100, 1, 1000)
    # The constraints of a program may imply bounds. They become the region unless they change its width by a
    # factor outside these: less means that a variable is as good as fixed, and more says little of its scale.
    implied_widths: tuple[float, float] = (1e-5, 1e4)
    # A feasible point beyond this share of the largest double that bounds may hold, and this many spreads
    # below the first values, shows that the objective has no bound.
    unbounded_share: float = 1e-3
    unbounded_spreads: float = 10

    # Sharing the work. Evolution's share is 1.
    # Most smooth problems fall to the first few local solves. So these go first for this many evaluations,
    # or until there have been `least_solves`, and `solves_per_value` for each further optimal value.
    head_start: Linear = Linear(2000, 50, up_to=20)
    # With exact derivatives those evaluations pay for some seventy solves, which take longer than a few
    # populations. So there are only this many, or the second number if an equality slows populations down.
    head_start_solves: tuple[int, int] = (22, 64)
    # The budget follows the gains: the share of local solves, or of integer steps, grows with each that
    # improves the best point, and shrinks with each that does not.
    most_share: float = 1.0
    least_share: float = 0.1
    share_growth: float = 2.0
    share_decay: float = 0.85
    # Integer steps get this many times such a share; 0 switches them off. On a program they have exact
    # structure to go by, and find what evolution seldom does.
    integer_share: float = 2.0
    cheap_integer_share: float = 40.0
    # Local solves then get this many times theirs, or the continuous variables would hardly be searched.
    mixed_local_share: float = 8.0
    # Integer steps end after a number without a gain between these, which grow with the number of integers.
    # The least gives each kind of step a turn.
    idle_integer_steps: tuple[Linear, Linear] = (Linear(5, 0.7, up_to=60), Linear(8, 3))
    integers: IntegerPolicy = field(default_factory=IntegerPolicy)
    # While no point is feasible, a gain must cut the largest violation to this share.
    violation_gain: float = 0.9

    # Waves, on a compiled problem. A wave holds one activity more for each few that have ended, so that a
    # short search wastes little, up to a number that keeps a few threads busy.
    least_wave: int = 3
    wave_growth: float = 0.5
    most_wave: int = 16
    # Local solves start up to this many at once, as long as together they are shorter than a run's turn.
    most_batch: int = 6
    # A run's turn in the kernels lasts this long, or this share of evolution's work so far if that is more.
    least_turn_cost: float = 1e6
    turn_share: float = 0.1

    # Local solves. Long first steps suit nearly linear and concave problems, and short ones stay in the
    # valley of the start, so restarts take turns.
    restarts: tuple[Restart, ...] = (
        Restart(Origin.SCREENED, 0.3),
        Restart(Origin.SCREENED, 10.0),
        Restart(Origin.UNIFORM, 1.0),
        Restart(Origin.UNIFORM, 3.0),
        Restart(Origin.SCREENED, 0.3),
        Restart(Origin.HOP, 0.03),
    )
    # With more optima than this, starts from anywhere seldom beat the best, and the second table applies.
    many_optima: int = 12
    rugged_restarts: tuple[Restart, ...] = (
        Restart(Origin.SCREENED, 0.3),
        Restart(Origin.HOP, 0.03),
        Restart(Origin.HOP, 0.01),
        Restart(Origin.SCREENED, 3.0),
        Restart(Origin.HOP, 0.1),
        Restart(Origin.HOP, 0.03),
    )
    # A screened start is the best of this many points times the cheapness, up to a number past which it would
    # always lie in the same valley. A program screens for several starts at once, which saves time in Python.
    screened: int = 3
    most_screened: int = 16
    screened_starts: int = 8
    # The chances that a hop goes to a weighted mean of good optima, which finds the middle of a funnel, or
    # repeats the step between two neighbouring optima, which on a regular landscape leads to a third.
    # Otherwise it is a Gaussian step, with a radius between these shares of the region.
    centre_hops: float = 0.35
    lattice_hops: float = 0.35
    hop_radii: tuple[float, float] = (0.01, 0.2)
    # How many of the best optima count as good: the fewest that span a step, and the most.
    good_optima: tuple[int, int] = (3, 20)
    # Half of the Gaussian hops move only this many variables at most, and as many times further.
    hop_variables: int = 3
    # An integer hops at least this far, or rounding would undo most hops.
    integer_hop: float = 0.7
    # The first step from a point that a search has already brought near an optimum.
    polish_reach: tuple[float, float] = (1e-4, 0.03)
    final_reach: float = 1e-3
    # Under noise, this many independent solves that stall at one value, within this share of the region of
    # each other, have found an optimum.
    agreeing_solves: int = 3
    agreeing_share: float = 1e-2

    # Evolutionary runs.
    # The first population, which doubles with each restart (IPOP) up to the second number. A cheap problem
    # gets up to `cheap_population` times that, and none holds more doubles than `population_numbers`.
    first_population: Linear = Linear(16, 4, up_to=8)
    most_population: Linear = Linear(512, 32)
    cheap_population: float = 2
    # After its first run, which is small for a small budget's sake, a search grows at once to a population
    # whose generation costs this much, since a smaller one would take no less time in Python.
    generation_cost: float = 5000
    population_numbers: int = 4_000_000
    # The population of a configuration without restarts, between these limits.
    single_population: Linear = Linear(0, 10)
    single_limits: tuple[int, int] = (64, 512)
    # Outer iterations of such a run, where the configuration sets no limit: the paper's.
    single_iterations: int = 2000
    # A population that lives on gets new multipliers early and often.
    generations: Linear = Linear(10, 1, up_to=30)
    # Where no local solve follows, a population must reach the floor of a narrow valley by itself before the
    # penalty grows. A cheap problem then gets this many times the patience, and every other run this many
    # times the generations. The shorter runs suit populations that would collapse while the penalty is soft.
    lone_effort: int = 2
    # CMA-ES leaves the work to the other searches past this many variables, where its n^2 a point tells.
    cmaes_variables: int = 200
    # Soft penalties lead every run down the same path from the unconstrained optimum, and stiff ones hide
    # the landscape's shape. So runs take turns, and runs that agree are not making the same mistake.
    constraint_scales: tuple[float, ...] = (10.0, 1.0, 10.0, 0.1, 0.1, 1.0, 0.01)
    # A local solve starts from a run's iterate after this many iterations, and again each time the run is
    # `polish_growth` times as old. The first run of each search gets one sooner.
    first_polish_age: int = 2
    polish_age: int = 4
    polish_growth: int = 3
    # It also does when the population is narrower than this share of the region, and so has chosen its
    # valley; and again each time it has shrunk by that factor.
    narrow: float = 1e-2
    # The outer iterations that it then gets to beat that valley's KKT point.
    grace: int = 4
    # After a run, each of at most this many variables of the best point is tried at this many values.
    scan_variables: int = 100
    scan_values: int = 8

    # Stopping. The more different optimal values k the searches end at, the longer they go on without a
    # gain: each kind for min(floor k^2, ceiling) evaluations. The ceiling is multiplied by the cheapness, and
    # the floor by how much cheaper than `floor_cost` an evaluation is, since it is always spent.
    floor_cost: float = 600
    patience_floor: Linear = Linear(400, 100, up_to=20)
    patience_ceiling: Linear = Linear(4000, 1500, up_to=40)
    # A local solve that reaches no optimum counts as this much of a different value.
    failure_variety: float = 0.5
    # While no search has converged, there is this many times the ceiling to find a first optimum.
    unconverged_patience: float = 2
    # Evolution also ends when this many searches have ended at the best value, at most `seconding` of them
    # local solves, and `idle_runs` runs have ended since the last gain.
    agreement: int = 4
    seconding: int = 2
    idle_runs: int = 2
    # Local solves end after this many in a row without a gain for each different value, and one such count
    # more; or after the second number, whatever the variety.
    solves_per_value: int = 10
    most_idle_solves: Linear = Linear(100, 10)
    # They also end after this many in all if evolution agrees on the best value.
    confirmed_solves: Linear = Linear(10, 2)
    # At least this many are made, unless they take this many times the patience. It is also enough on a
    # problem of `large` variables or more, if all end at one value. A smaller, cheap problem gets the second
    # number, which seldom misses a valley that draws a third of the starts.
    least_solves: int = 5
    least_cheap_solves: int = 12
    slow_solves: float = 20
    large: int = 50
    # With keep_searching, a problem of integers alone ends after this many evaluations for each point.
    exhaustion: int = 100

    # Closing. Where no KKT test passes, small populations search these shares of the region around the best
    # point in turn, with constraints this much stiffer. An end within `side_share` of a side is no optimum.
    closing_boxes: tuple[float, ...] = (1e-2, 1e-4, 1e-6)
    closing_stiffness: float = 0.1
    side_share: float = 1e-3
    # If no point is feasible, each search minimizes the largest violation for at most this many rounds of
    # these generations, and ends after a few rounds that gain less than this share.
    violation_rounds: int = 40
    violation_generations: Linear = Linear(20, 1, up_to=40)
    violation_patience: int = 3
    violation_progress: float = 1e-9


POLICY = Policy()
