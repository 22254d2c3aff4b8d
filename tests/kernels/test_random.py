"""The random numbers, against xoroshiro128+ in NumPy and against their distributions."""

from itertools import islice

import numpy as np
import pytest
from kernel_cases import BLOCK, begin, split_mix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats


def xoroshiro(seed, block, lanes):
    """Rows of 64 numbers, as (vectors, lanes), from one generator a lane."""
    words = islice(split_mix(seed), 2 * lanes * block, 2 * lanes * (block + 1))
    first, second = np.array(list(words), np.uint64).reshape(2, lanes)
    while True:
        row = []
        for _ in range(BLOCK // lanes):
            row.append(first + second)
            second = first ^ second
            first, second = (first << 24 | first >> 40) ^ second ^ second << 16, second << 37 | second >> 27
        yield np.array(row)


def unit(bits):
    return (bits >> 12) / 2.0**52


def sample(kernels, kind, rows=4000, block=0, seed=1):
    draw = getattr(begin(kernels, "de", 130, seed=seed).draws(block), kind)
    return np.array([draw() for _ in range(rows)])


def test_the_reference_is_split_mix():
    assert list(islice(split_mix(0), 2)) == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize("seed", [0, 77, 2**64 - 1])
@pytest.mark.parametrize("block", [0, 2])
def test_draws_come_from_xoroshiro(kernels, seed, block):
    draws = begin(kernels, "de", 130, seed=seed).draws(block)
    lanes = kernels.VECTOR_LANES
    reference = xoroshiro(seed, block, lanes)
    for _ in range(5):
        assert_array_equal(draws.uniform(), unit(next(reference)).ravel())

        halves = np.vstack([next(reference), next(reference)]).reshape(-1, 2, lanes).transpose(0, 2, 1)
        halves = np.stack([halves >> 32, halves & 0xFFFFFFFF], axis=3).reshape(-1, 4)
        assert_array_equal(draws.uniform_pairs(), halves / 2**32)

        bits = next(reference)
        quarters = [(bits >> shift & 0xFFFF) + 0.5 for shift in (0, 16, 32, 48)]
        bells = np.stack([quarters[0] + quarters[1], quarters[2] + quarters[3]], axis=1) / 2**17 - 0.5
        assert_allclose(np.r_[draws.bell(), draws.bell()], bells.ravel(), rtol=0, atol=1e-9)

        bits = next(reference)
        radius, angle = np.sqrt(-2 * np.log(1 - unit(bits[::2]))), np.pi * (unit(bits[1::2]) - 0.5)
        side = np.where(bits[1::2] >> 11 & 1, -1, 1)
        pairs = np.stack([radius * np.sin(angle), side * radius * np.cos(angle)], axis=1)
        assert_allclose(draws.normal(), pairs.ravel(), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("kind", "law"),
    [("uniform", stats.uniform()), ("normal", stats.norm()), ("bell", stats.triang(0.5, -0.5))],
    ids=["uniform", "normal", "bell"],
)
def test_distributions(kernels, kind, law):
    numbers = sample(kernels, kind).ravel()
    edges = np.r_[0, 1e-4, 1e-3, np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4, 1]  # the tails too
    counts = np.histogram(law.cdf(numbers), edges)[0]
    assert stats.chisquare(counts, numbers.size * np.diff(edges)).pvalue > 1e-4
    assert numbers.var() == pytest.approx(law.var(), rel=0.012)


@pytest.mark.parametrize("kind", ["uniform", "normal"])
def test_lanes_blocks_seeds_and_successive_rows_are_independent(kernels, kind):
    own = sample(kernels, kind, 2001)
    others = sample(kernels, kind, 2000, block=1), sample(kernels, kind, 2000, seed=2)
    columns = np.hstack([own[:-1], own[1:], *others])
    for numbers in (columns, np.abs(columns - columns.mean())):  # the second shows a shared radius
        assert np.abs(np.corrcoef(numbers.T) - np.eye(4 * BLOCK)).max() < 5.5 / np.sqrt(2000)
