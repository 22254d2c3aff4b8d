"""A journal's points serve any later call, and the same call resumes bit for bit."""

import shutil

import numpy as np
import pytest

import hyal
from hyal import Status

OTHER = {"inner": "sga", "local": "none"}


@pytest.fixture
def calls():
    return []


@pytest.fixture
def solve(tmp_path, calls):
    def objective(x):
        calls.append(x)
        return np.sum(x**2 - 3 * np.cos(3 * x + 1))

    def solve(journal="run.jsonl", **options):
        calls.clear()
        problem = hyal.Problem(objective, [(-5, 5)] * 6, compile=False)
        return hyal.solve(problem, **{"seed": 1, "journal": tmp_path / journal, **options})

    return solve


def lowest(path):
    records = [line for line in path.read_text().splitlines()[1:] if '"outputs"' in line]
    return min(float(line.rpartition("[[")[2].partition("]")[0]) for line in records)


def bits(result):
    return result.x.tobytes(), result.nfev, result.nit, result.history.x.tobytes()


@pytest.mark.parametrize("seed", range(10))
def test_a_full_journal_keeps_its_best_under_other_settings(solve, calls, seed):
    first = solve(seed=seed, max_evals=2000)
    second = solve(seed=seed, max_evals=2000, **OTHER)
    assert second.fun <= first.fun + 1e-9
    assert (second.status, second.nfev, len(calls)) == (Status.MAX_EVALS, 2000, 1)
    assert "raise max_evals" in second.message


@pytest.mark.parametrize(
    "options",
    [
        {"max_evals": 30},
        {"max_evals": 900, **OTHER},
        {"max_evals": 900, "config": "paper"},
        {"max_evals": 900, "parallelism": 4, "workers": 1},
        {"callback": lambda best: True},
        {"config": hyal.Config(max_iterations=1), "x0": np.full(6, 4.0)},
        {"target": 1e9},
        {"max_time": 1e-9},
    ],
    ids=lambda options: " ".join(options),
)
def test_no_result_is_worse_than_the_journals_best(solve, tmp_path, options):
    solve(max_evals=800)
    best = lowest(tmp_path / "run.jsonl")
    result = solve(**options)
    assert result.fun <= best + 1e-12
    assert 800 <= result.nfev <= max(options.get("max_evals", 2000), 800)


def test_the_search_starts_from_what_the_journal_shows(solve, calls):
    first = solve(max_evals=500, **OTHER)
    second = solve(max_evals=1000)
    assert len(calls) == 1 + 500
    assert any(0 < np.abs(x - first.x).max() < 1e-4 for x in calls)  # its differences
    assert second.fun < first.fun


def test_a_run_that_adopted_a_journal_resumes_bit_for_bit_too(solve, tmp_path, calls):
    solve(max_evals=300, **OTHER)
    shutil.copy(tmp_path / "run.jsonl", tmp_path / "copy.jsonl")
    unbroken = solve("copy.jsonl", max_evals=1500)
    solve(max_evals=777)
    assert bits(solve(max_evals=1500)) == bits(unbroken)
    assert len(calls) == 1 + 1500 - 777


def test_a_finished_run_is_repeated_for_nothing(solve, calls):
    first = solve(target=-8)
    assert first.status is Status.TARGET_REACHED
    assert bits(solve(target=-8)) == bits(first) and len(calls) == 1
