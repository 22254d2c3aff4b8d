"""Every input in user_cases.py gives its right answer over ten seeds.

The few that take a second or so a run get one seed, unless HYAL_TEST_FULL=1 is set.
"""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from user_cases import CASES

import hyal

SLOW = {
    "disjoint_discs",
    "nan_objective",
    "nan_constraint",
    "integer_with_equality",
    "seed_with_tied_violations",
}
FULL = os.environ.get("HYAL_TEST_FULL") == "1"
RUNS = [
    pytest.param(build, seed, id=f"{build.__name__}-{seed}")
    for build in CASES
    for seed in range(10 if FULL or build.__name__ not in SLOW else 1)
]


def run(case, seed):
    keywords = {**case["kwargs"], "rng": seed}
    if seed and "workers" in keywords:  # one seed is enough to pay for processes
        with ThreadPoolExecutor(keywords["workers"]) as threads:
            return call(case, {**keywords, "workers": threads.map})
    return call(case, keywords)


def call(case, keywords):
    return hyal.minimize(
        case["fun"], case["x0"], bounds=case["bounds"], constraints=case["constraints"], **keywords
    )


@pytest.mark.parametrize(("build", "seed"), RUNS)
def test_user_case(build, seed):
    case = build()
    expect = case["expect"]
    if "raises" in expect:
        with pytest.raises(ValueError, match=f"(?i){expect['raises']}"):
            run(case, seed)
        return
    if expect.get("interrupted"):
        with pytest.raises(KeyboardInterrupt) as caught:
            run(case, seed)
        result = caught.value.result
    else:
        result = run(case, seed)
    assert result.success is expect["success"], result
    for field, tolerance in {"fun": 1e-6, "x": 1e-4, "maxcv": 1e-4, "multipliers": 1e-3}.items():
        if field in expect:
            np.testing.assert_allclose(
                result[field], expect[field], rtol=tolerance, atol=tolerance, err_msg=field
            )
    if "check" in expect:
        assert expect["check"](result)
    if expect.get("repeatable"):
        assert run(build(), seed).x.tobytes() == result.x.tobytes()
