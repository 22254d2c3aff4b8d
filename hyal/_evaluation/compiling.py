"""From a problem to its program: trace the functions, and check the trace against real calls of them."""

import math
from dataclasses import replace
from time import perf_counter

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.calls import Caller
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.lowering import lower
from hyal._kernels.dispatch import kernels
from hyal._kernels.operations import Op
from hyal._model.forms import Forms
from hyal._model.problem import Problem
from hyal._model.variables import Variables
from hyal._tracing.box import Box
from hyal._tracing.graph import Graph
from hyal._tracing.tape import Allowance
from hyal._tracing.trace import Trace, Untraceable, trace
from hyal._tracing.verify import disagreement

# Tracing and checking may each call the functions this share of `max_evals` times.
_SHARE_OF_CAP = 0.25
# Compiling pays while the mean size of a NumPy call is below this polynomial in the number of variables n,
# constant term first. Recording costs time for each element, and calling costs time for each call; a black
# box needs about n times as many evaluations, and handling each takes time in proportion to n. The benchmark
# `ArrayCode` measures how well this chooses.
_ELEMENTS_PER_CALL = (250.0, 14.0, 0.1)
# The plain points of a check may take about this many of Python's and NumPy's steps in all.
_STEPS_OF_A_CHECK = 2000
_FEWEST_PLAIN_POINTS, _MOST_PLAIN_POINTS = 3, 12
# Further points: where the trace is NaN or inf, and where a condition goes a way that others do not show.
_UNDEFINED_POINTS = 6
_BRANCH_POINTS = 16
_MOST_NODES_FOR_BRANCH_POINTS = 5000
_SAMPLES_OF_A_LARGE_GRAPH = 64
# A point may sit on a step of the function, so that rounding decides the side. These shifts cross it.
_NUDGES = 1 + 4e-15 * np.random.default_rng(0).uniform(-1, 1, 997)
_NUDGED_POINTS = 32
_CHOICES = np.isin(np.arange(Op.WHERE + 1), (Op.MIN, Op.MAX, Op.ABS, Op.LT, Op.LE, Op.EQ, Op.NE))


def compile_problem(
    problem: Problem,
    variables: Variables,
    starts: Floats,
    max_evals: float = math.inf,
    deadline: float = math.inf,
) -> Compiled:
    """The checked program. Raises `Untraceable` if there is none, or if NumPy is about as quick.

    The calls that this makes are not evaluations of the search, and are the same for every seed.
    """
    functions = problem._functions
    if functions.recorded is not None:
        return Compiled(problem, variables)
    if not variables.size:
        raise Untraceable("it has no free variables")
    region = variables.region(starts)
    box = Box(variables.lower, variables.upper, region.lower, region.upper, variables.integer, starts[:1])
    allowance = Allowance(deadline=deadline)
    if problem.compile is not True:
        deadline = (perf_counter() + deadline) / 2  # the rest is for a black box, should tracing not finish
        elements = sum(term * variables.size**power for power, term in enumerate(_ELEMENTS_PER_CALL))
        allowance = Allowance(max(_SHARE_OF_CAP * max_evals, 2), elements, deadline)
    bounds = variables.all_lower, variables.all_upper
    traced = trace(functions, *bounds, problem.vectorized, box, allowance, problem.on_error == "skip")
    compiled = Compiled(problem, variables, traced)
    points = _points_to_check(compiled, traced, box)
    with np.errstate(all="ignore"):
        _check(
            problem, variables, compiled, points[: int(min(_SHARE_OF_CAP * max_evals, len(points)))], deadline
        )
    return compiled


def _points_to_check(compiled: Compiled, traced: Trace, box: Box) -> Floats:
    """The most telling first, since a cap may cut the list short."""
    small = len(traced.graph.ops) <= _MOST_NODES_FOR_BRANCH_POINTS
    samples = box.samples if small else box.samples[:_SAMPLES_OF_A_LARGE_GRAPH]
    undefined = np.flatnonzero(~np.isfinite(compiled.program.evaluate(samples)).all(axis=1))
    plain = min(max(_STEPS_OF_A_CHECK // (traced.operations + 1), _FEWEST_PLAIN_POINTS), _MOST_PLAIN_POINTS)
    chosen = [
        *undefined[:: len(undefined) // _UNDEFINED_POINTS + 1].tolist(),
        *(_on_each_side(traced.graph, samples)[-_BRANCH_POINTS:] if small else ()),
        *range(min(plain, len(samples))),
    ]
    points = samples[list(dict.fromkeys(chosen))]
    return np.concatenate([np.array(traced.points), points]) if traced.points else points


def _on_each_side(graph: Graph, samples: Floats) -> list[int]:
    """For each choice in the graph, the first sample on either side of it and the first right on it."""
    (nodes,) = _CHOICES[graph.ops].nonzero()
    if not len(nodes):
        return []
    left, right = graph.operands[nodes, :2].T
    sides = replace(graph, outputs=np.concatenate([left, np.where(right < 0, left, right)]))
    a, b = np.split(kernels.Program(lower(sides)).evaluate(samples), 2, axis=1)
    b = np.where(right < 0, 0.0, b)
    return sorted({*np.concatenate([a < b, a == b, a > b], axis=1).argmax(axis=0).tolist()})


def _check(
    problem: Problem, variables: Variables, compiled: Compiled, points: Floats, deadline: float
) -> None:
    caller = Caller(problem._functions, vectorized=problem.vectorized, skip=True)
    caller.forms = Forms(problem._functions.pieces[1:], warns=False)  # the search's own calls will warn
    layout = compiled.layout
    sizes = [8 * size for size in layout.sizes]
    unusable, blocks = np.full(sum(layout.sizes), np.nan).tobytes(), list[bytes]()
    for x in variables.expand(points):
        if perf_counter() > deadline:
            raise Untraceable("max_time ran out while its trace was checked")
        try:
            outcome = caller.outcomes(x[None])[0] if problem.vectorized else caller.at_point.outcome(x)
        except InputError as error:
            raise Untraceable(str(error)) from None
        if not isinstance(outcome, str) and list(map(len, outcome)) == sizes:
            blocks += outcome
        elif isinstance(outcome, str) or not np.isfinite(np.frombuffer(b"".join(outcome))).all():
            blocks.append(unusable)
        else:
            raise Untraceable("the number of values that a function returns depends on x")
    real = layout.apply(np.frombuffer(b"".join(blocks)).reshape(len(points), sum(layout.sizes)))
    if len(points) and compiled.fault(points, real) is not None:
        for x, row in zip(points, real, strict=True):
            if (fault := compiled.fault(x[None], row[None])) and not _agrees_nearby(
                compiled, variables, x, row
            ):
                raise Untraceable(fault)


def _agrees_nearby(compiled: Compiled, variables: Variables, x: Floats, row: Floats) -> bool:
    nearby = variables.project(x * np.resize(_NUDGES, (_NUDGED_POINTS, len(x))))
    noise = compiled.derivatives.rounding(x)
    return any(disagreement(row, traced, noise) is None for traced in compiled.program.evaluate(nearby))
