"""Every benchmark still runs. No time is asserted."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DEFINED = {
    path.stem: re.findall(r"def ((?:track|time|peakmem)_\w+)", path.read_text("utf-8"))
    for path in sorted((ROOT / "asv_bench/benchmarks").glob("*.py"))
}


def run(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "asv_bench", *arguments],
        cwd=ROOT,
        env=os.environ | {"HYAL_BENCH_SMALL": "1"},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("module", [module for module, methods in DEFINED.items() if methods])
def test_each_benchmark_runs_once(module):
    done = run("--once", rf"^{module}\.")
    assert done.returncode == 0, done.stdout + done.stderr
    lines = [re.split(r"\s{2,}", line) for line in done.stdout.splitlines()]
    assert [label.split()[0].rpartition(".")[2] for label, _ in lines] == DEFINED[module]
    for label, outcome in lines:
        if ".track_" in label and not outcome.startswith("skipped"):
            assert math.isfinite(float(outcome.split()[0])), label


def test_a_pattern_that_matches_nothing_is_an_error():
    done = run("no such benchmark")
    assert done.returncode == 2 and "no benchmark matches" in done.stderr
