"""What is read from a graph: its linear parts and blocks, and the bounds that its constraints imply."""

import numpy as np
import pytest
from reference_graph import evaluate

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Variables
from hyal._structure.blocks import split


def compiled(objective, bounds, **keywords):
    problem = hyal.Problem(objective, bounds, **keywords)
    return Compiled(problem, Variables(problem))


def test_rows_split_into_linear_parts_and_blocks_that_share_no_variable():
    graph = compiled(
        lambda x: 3 - (x[0] * x[1] + 2 * np.exp(x[1] + 1) - x[2] ** 2) / 5 + 4 * x[3],
        [(-1, 1)] * 4,
        eq=lambda x: 2 * (x[0] - x[1]) + 7,
        ineq=lambda x: [x[2] ** 2 + np.sin(x[0] + x[3]), x[1], 1.5],
    ).graph
    blocks = split(graph)
    uses = [
        (row, *np.flatnonzero(used)) for row, used in zip(blocks.rows, blocks.uses.toarray(), strict=True)
    ]
    assert sorted(uses) == [(0, 0, 1), (0, 2), (2, 0, 3), (2, 2)]
    points = np.random.default_rng(0).uniform(-1, 1, (5, 4))
    rows = (
        points @ blocks.linear.T + blocks.constants + evaluate(blocks.graph, points) @ np.eye(5)[blocks.rows]
    )
    np.testing.assert_allclose(rows, evaluate(graph, points), atol=1e-14)


def test_a_linear_problem_has_no_block():
    blocks = split(compiled(lambda x: x[0] - x[1], [(0, 1)] * 2).graph)
    assert blocks.linear.toarray().tolist() == [[1, -1]] and not len(blocks.rows)


def test_bounds_follow_from_the_constraints():
    program = compiled(
        lambda x: x[3],
        [(0, None), (None, None), (None, None), (None, None)],
        eq=lambda x: x[2] - np.exp(x[1]),
        ineq=lambda x: [x[0] ** 2 + x[1] ** 2 - 6.25, x[0] * x[2] - x[3]],
        integrality=[True, False, False, False],
    )
    box, tolerances = (np.array([0, -np.inf, -np.inf, -np.inf]), np.full(4, np.inf)), np.full(3, 1e-8)
    lower, upper = program.tighten(*box, tolerances, 9.0)
    assert lower == pytest.approx([0, -2.5, np.exp(-2.5), 0], abs=1e-5)
    assert upper == pytest.approx([2, 2.5, np.exp(2.5), 9], abs=1e-5)
    assert program.tighten(*box, tolerances, -1.0) is None


UNARY = [np.negative, np.abs, np.square, np.sqrt, np.exp, np.log, np.sin, np.floor, np.tanh]
UNARY += [lambda a, p=p: a**p for p in (1.5, -0.7, 3, -2, 15.0)] + [lambda a: 2.5 * a - 1]
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum]
BINARY += [lambda a, b: np.where(a > 0.3, np.log(a), b)]


def formula(rng, depth):
    if not depth:
        return lambda x, i=rng.integers(3): x[i]  # noqa: B008
    a, b = formula(rng, depth - 1), formula(rng, rng.integers(depth))
    one, two = UNARY[rng.integers(len(UNARY))], BINARY[rng.integers(len(BINARY))]
    return (lambda x: one(a(x))) if rng.random() < 0.4 else (lambda x: two(a(x), b(x)))


def test_no_feasible_point_is_ever_cut_off():
    rng, tightened = np.random.default_rng(0), 0
    for _ in range(300):
        g, h = formula(rng, 3), formula(rng, 2)
        lower = rng.choice([-3.0, 0.0, 0.5], 3)
        upper = lower + rng.choice([1.0, 3.0, 6.0], 3)
        x = np.where(rng.random(3) < 0.3, lower, rng.uniform(lower, upper))
        with np.errstate(all="ignore"):
            levels = g(x), h(x)
        if not np.abs(levels).max() < 1e6:
            continue
        program = compiled(
            lambda x: x[0],
            np.c_[lower, upper],
            ineq=lambda x, g=g, level=levels[0]: g(x) - level,
            eq=lambda x, h=h, level=levels[1]: h(x) - level,
        )
        low, high = program.tighten(lower, upper, np.zeros(2))
        assert (low <= x).all() and (x <= high).all()
        tightened += (high - low < 0.9 * (upper - lower)).any()
    assert tightened > 50
