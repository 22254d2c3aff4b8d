"""The incumbent, the optima and the scales."""

import dataclasses

import numpy as np
import pytest
from search_parts import column, end_at, opened

from hyal._search import optima as optima_module

WIDTH = np.array([18.0])


@pytest.fixture
def context():
    return opened().context


def offer(context, x, f, g):
    context.archive.offer(column(x), np.array([[f, g]], float))


def test_a_feasible_point_beats_a_lower_infeasible_one(context):
    offer(context, 7, -50, 1e-3)
    assert context.archive.incumbent[0] == [-1]
    offer(context, 3, -2, 1e-7)
    assert (context.archive.incumbent[0], context.archive.best_value) == ([3], -2)


def test_using_up_the_tolerance_earns_nothing(context):
    context.file(end_at(3, -2, g=0, multiplier=10), WIDTH)
    offer(context, 3.0001, -2 - 9e-6, 9e-7)
    assert context.archive.incumbent[0] == [3]
    assert context.archive.unexplained(WIDTH) is None


def test_a_wider_tolerance_holds_at_its_own_point_only(context):
    context.file(end_at(3, -2, g=1e-4, tolerance=1e-3), WIDTH)
    offer(context, 4, -9, 1e-4)
    assert (context.archive.incumbent[0], context.archive.feasible) == ([3], True)
    assert context.scales.tolerances == [1e-6]


def test_an_optimum_is_the_same_only_in_both_place_and_value(context):
    ends = [end_at(3, -2), end_at(3 + 1e-4, -2 + 1e-9), end_at(-3, -2), end_at(3 + 1e-4, -1.5), end_at(0, -4)]
    for end in ends:
        context.file(end, WIDTH)
    optima = context.archive.optima
    assert [(found.end, found.count) for found in optima.found] == [
        (ends[i], 1 + (i == 0)) for i in (4, 0, 2, 3)
    ]
    assert optima.variety == 3
    assert optima.known.values.tolist() == [-4, -2, -2, -1.5] and optima.known.cutoff < -4


def test_only_a_certified_optimum_explains_the_incumbent(context):
    offer(context, 3, -2, -1)
    context.file(end_at(3, -2, certified=False), WIDTH)
    assert context.archive.unexplained(WIDTH) == [3]
    found = context.file(end_at(3, -2), WIDTH)
    assert (context.archive.optima.best, found.count, context.archive.unexplained(WIDTH)) == (found, 2, None)
    offer(context, -6, -2.1, -1)
    assert context.archive.unexplained(WIDTH) == [-6]


def test_the_worst_optima_are_dropped_but_never_the_best_certified(context, monkeypatch):
    monkeypatch.setattr(optima_module, "MAX_KEPT", 3)
    context.file(end_at(0, 10), WIDTH)
    for x in range(1, 6):
        context.file(end_at(x, -x, certified=False), WIDTH)
    assert [found.score for found in context.archive.optima.found] == [-5, -4, 10]


def test_the_best_adopted_point_is_kept_even_if_the_incumbent_beats_it(context):
    context.archive.adopt(column(2, 3, 4), np.array([[2, -1], [np.nan] * 2, [-8, 1.0]]))
    context.archive.adopt(column(5), np.array([[5, -1.0]]))
    assert (context.archive.adopted[0], context.archive.incumbent[0]) == ([2], [-1])


def test_a_larger_sample_replaces_the_scales(context):
    before = context.scales
    points = np.linspace(-9, 9, 17)[:, None]
    context.calibrate(points, np.c_[1e3 * points, 1e-9 * points])
    assert context.scales.spreads == pytest.approx([9e3, 9e-9], rel=1e-9, abs=0)
    assert context.scales.tolerances == pytest.approx([9e-15], rel=1e-9, abs=0)
    assert before.spreads == pytest.approx([2, 2])
    with pytest.raises(dataclasses.FrozenInstanceError):
        before.spreads = None
