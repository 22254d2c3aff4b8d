"""A run inside the kernels gives the bits of ask and tell, on any number of threads."""

import numpy as np
import pytest
from kernel_cases import SEARCHES, begin, constrained
from numpy.testing import assert_equal

NO_LIMIT = 1 << 40


def state(population, referee):
    members = population.member_points, population.member_values, population.member_rows
    counts = population.generation, population.stagnant, population.leader_value
    return members, counts, population.best, population.ask(), referee.point, referee.standing


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("size", "threads"), [(5, 1), (67, 3), (331, 1), (331, 2), (331, 3)])
@pytest.mark.parametrize("outputs", [0, 3], ids=["values only", "rows kept"])
def test_the_bits_of_ask_and_tell(kernels, search, size, threads, outputs):
    program, merit, referee = constrained(kernels)
    stepped, evaluations = begin(kernels, search, size, outputs=outputs), 0
    for _ in range(5):
        points = stepped.ask()
        rows = program.evaluate(points)
        referee.offer(points, rows)
        stepped.tell(merit(rows), rows)
        evaluations += len(points)
    expected = state(stepped, referee)

    program, merit, referee = constrained(kernels)
    evolved, pace = begin(kernels, search, size, outputs=outputs), kernels.Pace(threads, adaptive=False)
    spent = [kernels.evolve(evolved, program, merit, referee, pace, n, NO_LIMIT, NO_LIMIT) for n in (2, 3)]
    assert sum(spent) == evaluations
    assert_equal(state(evolved, referee), expected)


@pytest.mark.parametrize("search", SEARCHES)
def test_neither_the_referee_nor_an_adaptive_pace_changes_the_points(kernels, search):
    program, merit, referee = constrained(kernels)
    judged, paced = begin(kernels, search, 1001), begin(kernels, search, 1001)
    kernels.evolve(judged, program, merit, referee, kernels.Pace(1), 8, NO_LIMIT, NO_LIMIT)
    kernels.evolve(paced, program, merit, None, kernels.Pace(2), 8, NO_LIMIT, NO_LIMIT)
    assert_equal(paced.ask(), judged.ask())


@pytest.mark.parametrize(("allowed", "spent"), [(69, 0), (70, 70), (279, 210)])
def test_only_whole_generations_within_the_budget_run(kernels, allowed, spent):
    population = begin(kernels, "de", 70)
    assert kernels.evolve(population, *constrained(kernels), kernels.Pace(1), 99, allowed, NO_LIMIT) == spent
    assert population.generation == spent // 70


def test_patience_ends_a_run(kernels):
    population = begin(kernels, "de", 70)
    population.tolerance = 1e9  # only the first generation, which gains inf, counts as progress
    kernels.evolve(population, *constrained(kernels), kernels.Pace(1), 99, NO_LIMIT, 4)
    assert (population.generation, population.stagnant) == (5, 4)


def test_the_target_ends_a_run(kernels):
    population, (program, merit, referee) = begin(kernels, "de", 70), constrained(kernels)
    referee.target = np.inf
    kernels.evolve(population, program, merit, referee, kernels.Pace(1), 999, NO_LIMIT, NO_LIMIT)
    assert referee.reached and population.generation < 999


def test_parts_of_other_sizes_are_refused(kernels):
    program, merit, _ = constrained(kernels)
    for outputs, own_merit, referee in (
        (2, merit, None),
        (0, kernels.Merit(1.0, *np.empty((4, 0))), None),
        (0, merit, kernels.Referee(4, 1, np.ones(2), np.ones(2))),
    ):
        population = begin(kernels, "de", 9, outputs=outputs)
        with pytest.raises(ValueError, match="wrong size"):
            kernels.evolve(population, program, own_merit, referee, kernels.Pace(1), 1, NO_LIMIT, NO_LIMIT)
