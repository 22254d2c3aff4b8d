"""CEC 2006 against stored values from pygmo."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hyal

SAMPLES = json.loads((Path(__file__).parents[1] / "samples/cec2006_pygmo.json").read_text())["problems"]


@pytest.mark.parametrize("name", [f"g{number:02}" for number in range(1, 25)])
def test_values_and_bounds_agree_with_pygmo(name):
    sample = SAMPLES[name]
    true, banded = hyal.make("problem", name, bands=False), hyal.make("problem", name)
    assert true.lower.tolist() == sample["lower"]
    assert true.upper.tolist() == sample["upper"]
    for x, values in zip(sample["x"], sample["values"], strict=True):
        f, h, g = np.split(np.array(values), [1, 1 + sample["equalities"]])
        for problem, expected in ((true, (f, h, g)), (banded, (f, [], [*g, *(h - 1e-4), *(-h - 1e-4)]))):
            for found, wanted in zip(problem.evaluate(x), expected, strict=True):
                assert_allclose(np.ravel(found), wanted, rtol=1e-10, atol=1e-12)


def test_no_optimum_is_claimed_where_none_is_known():
    assert hyal.make("problem", "g20").optimum is None
    assert hyal.make("problem", "g05", bands=False).optimum is None
