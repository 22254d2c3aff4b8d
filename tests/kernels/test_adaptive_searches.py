"""L-SHADE and CMA-ES, each beside its equations in NumPy and fed the kernel's random numbers."""

from itertools import islice

import numpy as np
import pytest
from kernel_cases import BLOCK, LOWER, SEED, START, UPPER, WIDTH, Replay, begin, landscape, split_mix
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.parametrize("size", [4, 7, 63, 65, 203])


def shade_trials(draws, x, values, archive, memory):
    """current-to-pbest/1/bin, with each trial's F and crossover rate."""
    size, own = len(x), np.arange(len(x))
    centre, mean_rate = memory[:, (6 * draws.row("uniform")).astype(int)]
    rate = np.clip(mean_rate + 0.1 * draws.row("normal"), 0, 1)
    lowest_angle = -np.pi / 2 * centre / (centre + 0.07)
    angle = lowest_angle + (np.pi / 2 - lowest_angle) * draws.row("uniform")
    weight = np.clip(centre + 0.1 * np.tan(angle), 0.01, 1)
    elites = np.sort(values.argsort(kind="stable")[: max(2, int(0.2 * size + 0.5))])
    pool = np.vstack([x, *archive])
    elite, r1, r2 = ((draws.row("uniform") * n).astype(int) for n in (len(elites), size - 1, len(pool) - 2))
    r1 += r1 >= own
    r2 += r2 >= np.minimum(own, r1)
    r2 += r2 >= np.maximum(own, r1)
    assert np.all((r1 != r2) & (r1 != own) & (r2 != own))
    mutant = x + weight[:, None] * (x[elites[elite]] - x + x[r1] - pool[r2])
    mutant = np.where(mutant < LOWER, (LOWER + x) / 2, np.where(mutant > UPPER, (UPPER + x) / 2, mutant))
    forced = (3 * draws.row("uniform")).astype(int)[:, None] == np.arange(3)
    return np.where((draws.rows("uniform") < rate[:, None]) | forced, mutant, x), weight, rate


def survivors(values, size):
    """The best `size` members, with the last of them moved into the gaps."""
    kept = np.sort(values.argsort(kind="stable")[:size])
    places = np.arange(size)
    places[~np.isin(places, kept)] = kept[kept >= size][::-1]
    return places


def test_success_history_differential_evolution(kernels, size):
    search = begin(kernels, "shade", size)
    serial = islice(split_mix(SEED), 2 * kernels.VECTOR_LANES * -(-size // BLOCK), None)
    memory, slot, archive, spent = np.full((2, 6), 0.5), 0, [], 0
    x = search.ask()
    values = landscape(x)
    search.tell(values)
    for _ in range(20):
        spent += len(x)
        places = survivors(values, 4 + int((size - 4) * max(0, 1 - spent / (16 * size)) + 0.5))
        x, values, archive = x[places], values[places], archive[: len(places)]
        assert_array_equal(search.member_points, x)
        assert_array_equal(search.member_values, values)

        expected, weight, rate = shade_trials(Replay(search), x, values, archive, memory)
        trials = search.ask()
        assert_allclose(trials, expected, rtol=0, atol=1e-10)
        told = landscape(trials)
        search.tell(told)

        won = (told < values) & np.isfinite(values)
        for parent in x[won]:
            if len(archive) < len(x):
                archive.append(parent)
            else:
                archive[(next(serial) >> 32) * len(archive) >> 32] = parent
        if won.any():
            gain = values[won] - told[won]
            memory[:, slot] = [gain @ used[won] ** 2 / (gain @ used[won] or 1) for used in (weight, rate)]
            slot = (slot + 1) % 6
        assert_allclose(search.memory, memory, rtol=1e-12)
        x, values = np.where((told <= values)[:, None], trials, x), np.minimum(told, values)
    assert size == 4 or search.size < size


@pytest.mark.parametrize("spread", [0.25, 1e-3])  # a short first step makes the path stall
def test_covariance_matrix_adaptation(kernels, size, spread):
    n, parents = 3, size // 2
    raw = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[:parents], raw[parents:]
    effective, effective_bad = (part.sum() ** 2 / (part @ part) for part in (good, bad))
    c_c, c_s = (4 + effective / n) / (n + 4 + 2 * effective / n), (effective + 2) / (n + effective + 5)
    damping = 1 + 2 * max(0, np.sqrt((effective - 1) / (n + 1)) - 1) + c_s
    c_1 = 2 / ((n + 1.3) ** 2 + effective)
    c_mu = min(1 - c_1, 2 * (0.25 + effective - 2 + 1 / effective) / ((n + 2) ** 2 + effective))
    negative = min(1 + c_1 / c_mu, 1 + 2 * effective_bad / (effective + 2), (1 - c_1 - c_mu) / (n * c_mu))
    weights = np.r_[good / good.sum(), -negative * bad / bad.sum()]
    expected_norm = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

    search = begin(kernels, "cmaes", size, spread=spread)
    mean, sigma, matrix, path, sigma_path = (START - LOWER) / WIDTH, spread, np.eye(n), 0, 0
    for generation in range(1, 10):
        z = Replay(search).rows("normal")
        y = z @ np.linalg.cholesky(matrix).T
        mirrored = 1 - np.abs((mean + sigma * y) % 2 - 1)
        trials = search.ask()
        assert_allclose(trials, LOWER + WIDTH * mirrored, rtol=0, atol=1e-9)
        values = landscape(trials) - trials[:, 0]
        search.tell(values)

        z, y = z[values.argsort(kind="stable")], y[values.argsort(kind="stable")]
        z_step, y_step = weights[:parents] @ z[:parents], weights[:parents] @ y[:parents]
        mean = mean + sigma * y_step
        sigma_path = (1 - c_s) * sigma_path + np.sqrt(c_s * (2 - c_s) * effective) * z_step
        length = np.linalg.norm(sigma_path) / expected_norm
        steady = float(length / np.sqrt(1 - (1 - c_s) ** (2 * generation)) < 1.4 + 2 / (n + 1))
        path = (1 - c_c) * path + steady * np.sqrt(c_c * (2 - c_c) * effective) * y_step
        active = weights * np.where(weights < 0, n / (z**2).sum(axis=1), 1)
        keep = 1 + c_1 * (1 - steady) * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
        matrix = keep * matrix + c_1 * np.outer(path, path) + c_mu * (y.T * active) @ y
        sigma *= np.exp(min(1, c_s / damping * (length - 1)))
        sigma = min(sigma, 0.5 / np.sqrt(matrix.diagonal().max()))
        assert search.sigma == pytest.approx(sigma, rel=1e-9)
