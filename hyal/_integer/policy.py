"""Every number that the integer steps go by. Work is in nanoseconds, estimated by counting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IntegerPolicy:
    """The settings are private: `asv_bench` varies them, and users do not."""

    # Each kind of step's share of the work. 0 switches it off.
    tabu: float = 1.0
    exchanges: float = 0.5  # for black boxes, in which equalities may tie continuous variables to integers
    dives: float = 1.0
    small_milps: float = 2.0
    milps: float = 0.7
    # A share is multiplied by a factor that grows after a gain and else decays, down to a floor. Each
    # gain adds that much to the floor, since what has worked on a problem tends to work again.
    growth: float = 2.0
    decay: float = 0.75
    least_factor: float = 0.15
    # While no point is feasible, a gain must cut the largest violation to this share.
    violation_gain: float = 0.5
    # A step that could go on ends after this share of the work so far, within these limits. Short steps let
    # an easy problem end early, and long ones let a hard one get somewhere.
    step_share: float = 0.25
    step_work: tuple[float, float] = (2e6, 5e7)
    # Python's own time for one request, and for one piece of work on sparse matrices.
    request_cost: float = 40_000
    setup_cost: float = 1_000_000
    # The first step of a local solve, as a share of the region. Its start is usually near its end.
    reach: float = 0.3
    # Propagating bounds, for each node of the graph.
    propagation_cost: float = 40
    # Whether bounds are propagated, and whether continuous variables that the integers define follow them.
    propagates: bool = True
    substitutes: bool = True

    # Tabu search. A variable that has moved stays for a random number of iterations, up to base + share * n.
    tenure: tuple[int, float] = (3, 0.4)
    # It ends after this many iterations without a gain for each variable, if the step's work allows.
    tabu_patience: int = 10
    # A later search starts from the best point with up to this share of its integers drawn again.
    most_redrawn: float = 0.6
    # The weight of a violated constraint grows by the first factor, and all shrink at a feasible point.
    weight_factors: tuple[float, float] = (1.3, 0.85)
    weight_limits: tuple[float, float] = (0.05, 1e6)
    # The most integers that one walk moves, and the most couples of them that one iteration considers.
    most_moved: int = 512
    # Fewer move if their neighbours' points and rows would hold more numbers than this.
    walk_numbers: int = 4_000_000
    most_couples: int = 1000
    # The pairs evaluated, for each integer: a program's are nearly free.
    cheap_pairs: float = 1.0
    costly_pairs: float = 0.5
    # Pairs are listed up to this number, and sampled beyond it.
    most_pairs: int = 5000

    # Dives. An integer this near a whole number is whole.
    integrality: float = 1e-5
    # Python's own time for one node.
    node_cost: float = 250_000
    # The open nodes may hold this many numbers in all.
    node_numbers: int = 4_000_000

    # The kernel's MILPs: the most numbers in a tableau, the work of one search, and that of one entry.
    tableau_numbers: int = 600_000
    tree_work: float = 4e7
    entry_cost: float = 0.8
    # Building a MILP, in Python.
    master_cost: float = 5e6
    # At most this many of a MILP's solutions get a local solve.
    solutions: int = 3
    # While no search finds any point, their limits double, up to this factor.
    most_effort: float = 8

    # HiGHS's nodes for one call: beyond a few hundred, a smaller neighbourhood gains more.
    nodes: int = 200
    # The relative gap at which a MILP ends before any point is feasible, and after.
    gaps: tuple[float, float] = (0.5, 1e-4)
    # The integers that are left free: at least, and at most, which keeps one call to about a second.
    free_integers: tuple[int, int] = (8, 400)
    # That number grows after a neighbourhood was searched whole in vain, and shrinks after one too large.
    free_factors: tuple[float, float] = (1.2, 0.6)
    # The chance of holding enough variables to make the linearization exact. Products of integers need it.
    covering: float = 0.5
    # The chance of freeing all the integers while the incumbent is infeasible.
    astray: float = 0.3
    # A violation of an approximate row costs this many times its scaled size.
    price: float = 100.0
    # The most tangents kept of one block, since each is a row of every MILP, and the most numbers in all.
    block_cuts: int = 24
    cut_numbers: int = 2_000_000
    # Convexity is tested at this many points, of which the first are random. A few of those give tangents.
    kept_points: int = 64
    witnesses: int = 32
    first_cuts: int = 8
    # The latest assignments of binaries that a MILP may not return.
    excluded: int = 60
    # A black box's slopes cost a call for each variable, so larger ones get no MILP.
    most_differenced: int = 2000
    # A continuous variable's difference step, as a share of the region: long, so that linear rows are exact.
    difference: float = 1e-4
    # HiGHS's time: for a call, for each nonzero at the root, and for each row at each further node.
    milp_costs: tuple[float, float, float] = (3e6, 30_000, 2000)
