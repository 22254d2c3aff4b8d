"""Threads, nesting, forks, signals and global state."""

import json
import os
import random
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hyal

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def rugged(shift=0.0, **options):
    return hyal.Problem(
        lambda x: np.sum((x - shift) ** 2 - np.cos(7 * x)),
        [(-3, 3)] * 3,
        ineq=lambda x: 1 - x[0] - x[1],
        **options,
    )


def bits(result):
    return result.x.tobytes(), result.fun, result.nfev, result.nit


def python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def finish(process):
    try:
        output, _ = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == 0
    return output


@pytest.mark.parametrize("compile", [True, False])
def test_solves_in_several_threads_match_solves_in_turn(compile):
    def run(seed):
        return bits(
            hyal.solve(rugged(seed / 4, compile=compile), seed=seed, max_evals=20_000 if compile else 600)
        )

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(run, range(4))) == list(map(run, range(4)))


def test_threads_each_with_workers_match_one_process():
    def run(seed, workers):
        return bits(hyal.solve(rugged(seed / 4, compile=False), seed=seed, max_evals=400, workers=workers))

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(run, [0, 1], [2, 3])) == [run(0, 1), run(1, 1)]


@pytest.mark.parametrize("compile", ["auto", False])
def test_a_solve_inside_an_objective(compile):
    def nearest(x):  # min over y <= 1 of (y - x)^2
        follower = hyal.Problem(
            lambda y: (y[0] - x[0]) ** 2, [(-4, 4)], ineq=lambda y: y[0] - 1, compile=compile
        )
        return hyal.solve(follower, seed=0, config=hyal.Config(max_iterations=1)).fun

    leader = hyal.Problem(lambda x: nearest(x) + (x[0] - 3) ** 2, [(0, 4)], compile=compile)
    result = hyal.solve(leader, seed=0, max_evals=40)
    assert result.x == pytest.approx([2], abs=1e-3)
    assert result.fun == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("compile", [True, False])
def test_global_state_is_left_alone(compile):
    states = []

    def state():
        generator = np.random.get_state()
        return generator[1].tobytes(), generator[2:], random.getstate(), np.geterr(), list(warnings.filters)

    hyal.solve(rugged(compile=compile), max_evals=500)  # imports may add warning filters
    with np.errstate(all="raise"):
        before = state()
        hyal.solve(rugged(compile=compile), max_evals=3000, callback=lambda result: states.append(state()))
        states.append(state())
    assert len(states) > 1
    assert all(during == before for during in states)


FORK = """
import multiprocessing, hyal

def run(workers=1):
    big = hyal.solve("griewank2d", config="paper", seed=1, threads=2, max_evals=200_000)
    slow = hyal.minimize(lambda x: x @ x, bounds=[(-1, 1)] * 2, seed=1, maxfev=30, workers=workers)
    return big.x.tolist(), slow.x.tolist()

expected = run(2)
child = multiprocessing.get_context("fork").Process(target=lambda: print(run(2) == expected), daemon=False)
child.start()
child.join(60)
child.kill()
"""


@posix
def test_a_child_forked_after_the_kernels_and_workers_have_run():
    assert finish(python(FORK)).split() == ["True"]


KERNELS = """
import signal, hyal
signal.signal(signal.SIGINT, signal.default_int_handler)
hyal.solve("double_integrator", config="paper", seed=1, max_evals=10_000)
print("ready", flush=True)
try:
    hyal.solve("double_integrator", config="paper", seed=1)
except KeyboardInterrupt as interrupt:
    result = interrupt.result
    print(result.status.name, result.success, result.evaluator, result.nfev, result.fun)
"""


@posix
def test_ctrl_c_inside_the_kernels_gives_the_best_so_far():
    process = python(KERNELS)
    assert process.stdout.readline() == "ready\n"
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    status, success, evaluator, nfev, fun = finish(process).split()
    assert (status, success, evaluator) == ("INTERRUPTED", "False", "compiled")
    assert int(nfev) > 0
    assert np.isfinite(float(fun))


SIMULATOR = """
import json, os, sys, time, numpy as np, hyal
journal, log, workers, pause = sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4])

def simulate(x):
    with open(log, "a") as file:
        file.write(json.dumps(x.tolist()) + "\\n")
    time.sleep(pause)
    if x[2] < -2.5:
        return np.nan
    return np.sum(x**2 - 3 * np.cos(7 * x)), x[0] - x[3] ** 2, [1 - x[0] - x[1]]

problem = hyal.Problem.from_simulation(simulate, [(-3, 3)] * 4)
result = hyal.solve(problem, journal=journal, workers=workers, max_evals=600)
print(json.dumps([result.seed, result.x.tolist(), result.fun, result.nfev, result.nit, result.message]))
"""


@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_killed_and_resumed_ends_like_an_unbroken_one(tmp_path, workers):
    journal, log = tmp_path / "run.jsonl", tmp_path / "calls"
    log.touch()
    moments = random.Random(workers)
    kills = 2
    for _ in range(kills):
        goal = len(log.read_text().splitlines()) + moments.randrange(10, 120)
        with python(SIMULATOR, journal, log, workers, 0.002, stderr=subprocess.DEVNULL) as process:
            while len(log.read_text().splitlines()) < goal and process.poll() is None:
                time.sleep(moments.uniform(0, 0.005))
            process.kill()
        assert process.returncode == -signal.SIGKILL
    resumed = json.loads(finish(python(SIMULATOR, journal, log, workers, 0)))

    # The unbroken run gets the same fresh seed from a journal that holds only the header.
    whole, whole_log = tmp_path / "whole.jsonl", tmp_path / "whole_calls"
    whole.write_text(journal.read_text().splitlines()[0])
    assert resumed == json.loads(finish(python(SIMULATOR, whole, whole_log, 1, 0)))
    paid, needed = log.read_text().splitlines(), whole_log.read_text().splitlines()
    assert set(paid) == set(needed)
    assert len(paid) - len(needed) <= kills * (1 + workers)
