"""What all the searches share: the warm start, the box, the leader, and ranking again."""

import numpy as np
import pytest
from kernel_cases import LOWER, SEARCHES, START, UPPER, WIDTH, Replay, begin, landscape
from numpy.testing import assert_allclose, assert_array_equal

every_search = pytest.mark.parametrize("search", SEARCHES)


@pytest.mark.parametrize("search", ["pso", "de", "sga", "shade"])
@pytest.mark.parametrize("size", [5, 67, 150])
def test_the_warm_start(kernels, search, size):
    radii = np.full(size, np.inf)
    radii[:4], radii[-1] = [0, 1e-6, 0.1, 5], 0.01  # so the middle block of three has none near x
    population = begin(kernels, search, size, radii=radii)
    blocks, expected = Replay(population).blocks, np.empty((size, 3))
    for first, draws in zip(range(0, size, 64), blocks, strict=True):
        own = radii[first : first + 64]
        near = np.isfinite(own)
        for j in range(3):
            column = LOWER[j] + WIDTH[j] * draws.uniform()[: len(own)]
            if near.any():
                column[near] = START[j] + own[near] * WIDTH[j] * draws.normal()[: len(own)][near]
            expected[first : first + 64, j] = column
    trials = population.ask()
    assert_allclose(trials, np.clip(expected, LOWER, UPPER), rtol=0, atol=1e-13)
    assert_array_equal(trials[0], START)


@every_search
@pytest.mark.parametrize("direction", [1, -1])
def test_trials_pressed_against_the_bounds_stay_within_them(kernels, search, direction):
    population = begin(kernels, search, 71)
    for _ in range(60):
        trials = population.ask()
        assert np.all((trials >= LOWER) & (trials <= UPPER))
        population.tell(direction * trials @ (1 / WIDTH))
    assert np.all(np.abs(population.best[0] - (LOWER if direction > 0 else UPPER)) < 0.02 * WIDTH)


@every_search
@pytest.mark.parametrize("unusable", [np.inf, -np.inf, np.nan])
def test_a_search_outlives_generations_with_no_usable_point(kernels, search, unusable):
    population = begin(kernels, search, 21)
    for _ in range(5):
        population.tell(np.full(len(population.ask()), unusable))
    assert (population.leader_value, population.stagnant) == (np.inf, 5)
    assert_array_equal(population.best[0], START)
    trials = population.ask()
    assert np.all((trials >= LOWER) & (trials <= UPPER)) and np.all(np.ptp(trials, axis=0) > 0)
    population.tell(landscape(trials))
    assert population.leader_value == landscape(trials).min()


@every_search
@pytest.mark.parametrize("size", [6, 131])
def test_the_leader_its_row_and_stagnation(kernels, search, size):
    population = begin(kernels, search, size, outputs=2)
    population.tolerance = 0.015
    best, least, stagnant = START, np.inf, 0
    for generation in range(1, 13):
        trials = population.ask()
        values = landscape(trials)
        population.tell(values, 2 * trials[:, :2])
        stagnant = 0 if values.min() < least - 0.015 else stagnant + 1
        if values.min() < least:
            best, least = trials[values.argmin()], values.min()
        assert (population.generation, population.stagnant) == (generation, stagnant)
        assert population.leader_value == least
        assert_array_equal(np.concatenate(population.best), [*best, *(2 * best[:2])])
        assert_array_equal(population.member_rows, 2 * population.member_points[:, :2])
        assert_array_equal(population.member_values, landscape(population.member_points))


@every_search
def test_new_values_choose_a_new_leader(kernels, search):
    population = begin(kernels, search, 70, outputs=1)
    for _ in range(3):
        trials = population.ask()
        population.tell(np.zeros(len(trials)), trials[:, :1].copy())
    members = population.member_points
    values = 5 + members[:, 2]
    values[0] = np.nan
    population.revalue(values)
    assert (population.leader_value, population.stagnant) == (np.nanmin(values), 0)
    assert_array_equal(np.concatenate(population.best), members[np.nanargmin(values), [0, 1, 2, 0]])
    assert_array_equal(population.member_values, np.r_[np.inf, values[1:]])


@every_search
def test_wrong_sizes_are_refused(kernels, search):
    population = begin(kernels, search, 9, outputs=2)
    population.ask()
    for call in (
        lambda: population.tell(np.zeros(10), np.zeros((10, 2))),
        lambda: population.tell(np.zeros(9), np.zeros((9, 3))),
        lambda: population.revalue(np.zeros(9)),
        lambda: population.draws(1),
        lambda: begin(kernels, search, 3),
    ):
        with pytest.raises(ValueError, match="wrong size"):
            call()
