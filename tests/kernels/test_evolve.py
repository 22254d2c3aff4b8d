"""A run inside the kernels gives the bits of ask and tell, on any number of threads."""

import numpy as np
import pytest
from kernel_cases import SEARCHES, begin, constrained
from numpy.testing import assert_equal

from hyal._kernels.job import run_wave

NO_LIMIT = 1 << 40


def inner_run(kernels, population, generations, patience=NO_LIMIT, threads=1, parts=None):
    pace = kernels.Pace(threads, adaptive=False)
    return kernels.InnerRun(population, *(parts or constrained(kernels)), pace, generations, patience, 2.0)


def finished(job, threads=1):
    assert run_wave([job], threads, np.inf)
    return job


def state(population):
    members = population.member_points, population.member_values, population.member_rows
    counts = population.generation, population.stagnant, population.leader_value
    return members, counts, population.best, population.ask()


def stepped(kernels, search, size, outputs, generations):
    """The population after ask and tell, and each generation's points."""
    program, merit, _ = constrained(kernels)
    population, asked = begin(kernels, search, size, outputs=outputs), []
    for _ in range(generations):
        asked.append(population.ask())
        rows = program.evaluate(asked[-1])
        population.tell(merit(rows), rows)
    return population, asked


def best_of(kernels, points):
    program, _, referee = constrained(kernels)
    referee.offer(points, program.evaluate(points))
    return tuple(part[None] for part in referee.point)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("size", "threads"), [(5, 1), (67, 3), (331, 1), (331, 2), (331, 3)])
@pytest.mark.parametrize("outputs", [0, 3], ids=["values only", "rows kept"])
def test_the_bits_of_ask_and_tell(kernels, search, size, threads, outputs):
    expected, asked = stepped(kernels, search, size, outputs, 5)
    evolved = begin(kernels, search, size, outputs=outputs)
    job = finished(inner_run(kernels, evolved, 5, threads=threads), threads)
    assert (job.evaluations, job.work) == (sum(map(len, asked)), 2.0 * job.evaluations)
    assert_equal(job.candidates(), best_of(kernels, np.vstack(asked) if outputs else evolved.best[0][None]))
    assert_equal(state(evolved), state(expected))


@pytest.mark.parametrize("search", SEARCHES)
def test_pauses_do_not_change_the_points(kernels, search):
    whole, paused = (begin(kernels, search, 70, outputs=3) for _ in range(2))
    finished(inner_run(kernels, whole, 8))
    job, slices = inner_run(kernels, paused, 8), 1
    while not run_wave([job], 1, -1.0):
        slices += 1
    assert slices >= 8
    assert_equal(state(paused), state(whole))


@pytest.mark.parametrize("allowed", [1, 69, 70, 279])
def test_the_allowance_cuts_the_same_points_short(kernels, allowed):
    job = inner_run(kernels, begin(kernels, "de", 70, outputs=3), 99)
    job.allowance = allowed
    assert finished(job).evaluations == allowed
    assert_equal(job.candidates(), best_of(kernels, np.vstack(stepped(kernels, "de", 70, 3, 4)[1])[:allowed]))


def test_patience_ends_a_run(kernels):
    population = begin(kernels, "de", 70)
    population.tolerance = 1e9  # only the first generation, which gains inf, counts as progress
    finished(inner_run(kernels, population, 99, patience=4))
    assert (population.generation, population.stagnant) == (5, 4)


@pytest.mark.parametrize("outputs", [0, 3])
def test_the_target_ends_a_run(kernels, outputs):
    population, (program, merit, referee) = begin(kernels, "de", 70, outputs=outputs), constrained(kernels)
    referee.target = np.inf
    referee.rule(np.full(2, 1e9), np.ones(2))
    job = finished(inner_run(kernels, population, 999, parts=(program, merit, referee)))
    referee.offer(*job.candidates())
    assert referee.reached and population.generation < 999


def test_parts_of_other_sizes_are_refused(kernels):
    program, merit, referee = constrained(kernels)
    for outputs, own_merit, own_referee in (
        (2, merit, referee),
        (0, kernels.Merit(1.0, *np.empty((4, 0))), referee),
        (0, merit, kernels.Referee(4, 1, np.ones(2), np.ones(2))),
    ):
        with pytest.raises(ValueError, match="wrong size"):
            inner_run(
                kernels, begin(kernels, "de", 9, outputs=outputs), 1, parts=(program, own_merit, own_referee)
            )
