"""Quick timings of each kernel: pytest tests/kernels/test_benchmarks.py --benchmark-enable

No time is asserted, only that the timed call did its work.
"""

import numpy as np
import pytest
from kernel_cases import SEARCHES, begin, code_of, constrained

from hyal._kernels.job import run_wave

pytest.importorskip("pytest_benchmark")

SIZE = 4096
NO_LIMIT = 1 << 40
POINTS = np.random.default_rng(0).uniform(0.5, 2, (SIZE, 3))
OPERATIONS = {
    "arithmetic": lambda a, b: a * b + 0.3,
    "sin": lambda a, b: np.sin(a + b),
    "exp": lambda a, b: np.exp(-a * b),
    "log": lambda a, b: np.log(a + b + 1),
    "tanh": lambda a, b: np.tanh(a + b),
    "power": lambda a, b: a ** (0.45 * b),
}


@pytest.mark.benchmark(group="20 generations")
@pytest.mark.parametrize("search", SEARCHES)
def test_search(benchmark, kernels, search):
    def fresh():
        parts = *constrained(kernels), kernels.Pace(1)
        return (kernels.InnerRun(begin(kernels, search, SIZE), *parts, 20, NO_LIMIT, 1.0),), {}

    def run(job):
        run_wave([job], 1, np.inf)
        return job.evaluations

    assert benchmark.pedantic(run, setup=fresh, rounds=30) > 10 * SIZE


@pytest.mark.benchmark(group="a program of 50 operations")
@pytest.mark.parametrize("operation", OPERATIONS)
def test_program(benchmark, kernels, operation):
    def chain(x):
        value = x[0]
        for _ in range(50):
            value = OPERATIONS[operation](value, x[1])
        return value

    rows = benchmark(kernels.Program(code_of(chain, 3)).evaluate, POINTS)
    np.testing.assert_allclose(rows[:, 0], chain(POINTS.T), rtol=1e-6)


@pytest.mark.benchmark(group="merit")
def test_merit(benchmark, kernels):
    assert np.all(benchmark(constrained(kernels)[1], POINTS) > POINTS[:, 0])


@pytest.mark.benchmark(group="referee")
def test_referee(benchmark, kernels):
    referee = constrained(kernels)[2]
    benchmark(referee.offer, POINTS, POINTS)
    assert referee.point is not None


@pytest.mark.benchmark(group="selection")
def test_lowest(benchmark, kernels):
    assert len(benchmark(kernels.lowest, POINTS[:, 0].copy(), SIZE // 2)[0]) == SIZE // 2


@pytest.mark.benchmark(group="the first population")
@pytest.mark.parametrize("radius", [np.inf, 0.1], ids=["uniform", "normal"])
def test_random_numbers(benchmark, kernels, radius):
    population = begin(kernels, "de", SIZE, radii=np.full(SIZE, radius))
    assert len(np.unique(benchmark(population.ask)[:, 0])) > 0.99 * SIZE
