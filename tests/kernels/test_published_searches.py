"""The paper's four updates, each beside its equation in NumPy and fed the kernel's random numbers."""

import numpy as np
import pytest
from kernel_cases import LOWER, START, UPPER, WIDTH, Replay, begin, landscape
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.parametrize("size", [4, 7, 63, 65, 203])
GENERATIONS = 8


def step(population, expected=None):
    """One generation, whose trials must be these once they are projected onto the box."""
    trials = population.ask()
    if expected is not None:
        assert_allclose(trials, np.clip(expected, LOWER, UPPER), rtol=0, atol=1e-11)
    population.tell(landscape(trials))
    return trials, landscape(trials)


def leading(leader, points, values):
    """The best (point, value) so far. A tie goes to the earlier."""
    return (points[values.argmin()].copy(), values.min()) if values.min() < leader[1] else leader


@pytest.mark.parametrize("neighbourhood", [8, 16, 32, 64])
def test_unified_particle_swarm(kernels, size, neighbourhood):
    chi, c1, c2, u, noise = 0.7, 1.9, 2.2, 0.3, 1e-3
    swarm = begin(kernels, "pso", size, neighbourhood=neighbourhood)
    x, values = step(swarm)
    v, best, best_values, leader = 0, x.copy(), values, leading((START, np.inf), x, values)
    firsts = np.arange(size) // neighbourhood * neighbourhood
    for _ in range(GENERATIONS):
        draws = Replay(swarm)
        r1, r2, r3, r4 = draws.row("uniform_pairs").T[:, :, None]
        local = best[[first + best_values[first : first + neighbourhood].argmin() for first in firsts]]
        v_global = chi * (v + c1 * r1 * (best - x) + c2 * r3 * (leader[0] - x))
        v_local = chi * (v + c1 * r2 * (best - x) + c2 * r4 * (local - x))
        v = u * v_global + (1 - u) * v_local + noise * WIDTH * np.sqrt(24) * draws.rows("bell")
        v = np.clip(v, -WIDTH, WIDTH)
        x, values = step(swarm, x + v)
        best = np.where((values < best_values)[:, None], x, best)
        best_values, leader = np.minimum(values, best_values), leading(leader, x, values)
        assert_array_equal(swarm.member_points, best)
        assert_array_equal(swarm.member_values, best_values)


def test_differential_evolution(kernels, size):
    crossover, weight, attraction = 0.6, 0.8, 0.4
    search, own = begin(kernels, "de", size), np.arange(size)
    x, values = step(search)
    leader = leading((START, np.inf), x, values)
    for _ in range(GENERATIONS):
        draws = Replay(search)
        first, second = (1 + draws.shared()[:, :2] * [size - 1, size - 2]).astype(int).T
        r1, r2 = (own + first) % size, (own + second + (second >= first)) % size
        assert np.all((r1 != r2) & (r1 != own) & (r2 != own))
        forced = (3 * draws.row("uniform")).astype(int)[:, None] == np.arange(3)
        mutant = x + attraction * (leader[0] - x) + weight * (x[r1] - x[r2])
        trials, told = step(search, np.where((draws.rows("uniform") <= crossover) | forced, mutant, x))
        x, values = np.where((told <= values)[:, None], trials, x), np.minimum(told, values)
        leader = leading(leader, trials, told)
        assert_array_equal(search.member_points, x)
        assert_array_equal(search.member_values, values)


@pytest.mark.parametrize("share", [0.5, 0.35])
def test_simple_genetic_algorithm(kernels, size, share):
    mutation, crossover, count = 0.05, 0.4, max(2, int(share * size))
    search = begin(kernels, "sga", size, elites=count)
    x, values = step(search)
    for _ in range(GENERATIONS):
        draws, order = Replay(search), values.argsort(kind="stable")
        elites, weak = x[np.sort(order[:count])], np.sort(order[-count:])
        mates = elites[(np.arange(count) + 1 + (draws.shared()[:, 0] * (count - 1)).astype(int)) % count]
        along = crossover * draws.row("normal")[:, None] * (mates - elites)
        x[weak], values[weak] = step(search, elites + mutation * WIDTH * draws.rows("normal") + along)
        assert_array_equal(search.member_points, x)
        assert_array_equal(search.member_values, values)


def test_cross_entropy_method(kernels, size):
    search, mean, deviation = begin(kernels, "cem", size), START, 0.3 * WIDTH
    for generation in range(GENERATIONS):
        samples = mean + deviation * Replay(search).rows("normal")
        if generation == 0:
            samples[0] = START
        x, values = step(search, samples)
        elites = x[values.argsort(kind="stable")[: max(2, size // 5)]]
        mean, deviation = elites.mean(axis=0), np.sqrt(((elites - mean) ** 2).mean(axis=0))
