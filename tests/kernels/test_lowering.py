"""Fused instructions appear where they should, and round exactly as the operations that they replace."""

import numpy as np
import pytest
from kernel_cases import code_of
from numpy.testing import assert_array_equal

from hyal._kernels.operations import Fused, Op

CASES = {
    "x": (lambda x: x[1], [Fused.COPY]),
    "x + k": (lambda x: x[0] + 0.3, [Fused.SHIFT]),
    "k + x": (lambda x: 0.3 + x[0], [Fused.SHIFT]),
    "x - k": (lambda x: x[0] - 0.3, [Fused.SHIFT]),
    "k - x": (lambda x: 0.3 - x[0], [Fused.REFLECT]),
    "k x": (lambda x: 0.3 * x[0], [Fused.SCALE]),
    "x / 4": (lambda x: x[0] / 4, [Fused.SCALE]),
    "x / 3": (lambda x: x[0] / 3, [Fused.DIVIDE]),
    "x / tiny": (lambda x: x[0] / 2.0**-1070, [Fused.DIVIDE]),
    "k / x": (lambda x: 3 / x[0], [Op.CONST, Op.DIV]),
    "k x + y": (lambda x: 0.3 * x[0] + x[1], [Fused.SCALE_ADD]),
    "y - k x": (lambda x: x[1] - 0.3 * x[0], [Fused.SCALE_ADD]),
    "k x - y": (lambda x: 0.3 * x[0] - x[1], [Fused.SCALE_SUB]),
    "x y + z": (lambda x: x[0] * x[1] + x[2], [Fused.MUL_ADD]),
    "z + x^2": (lambda x: x[2] + x[0] ** 2, [Fused.MUL_ADD]),
    "(x - k)^2": (lambda x: (x[0] - 0.3) ** 2, [Fused.SHIFT_SQUARE]),
    "(x - k)^2 + y": (lambda x: (x[0] - 0.3) ** 2 + x[1], [Fused.SHIFT_SQUARE_ADD]),
    "y - (x - k)^2": (lambda x: x[1] - (x[0] - 0.3) ** 2, [Fused.SHIFT_SQUARE_FROM]),
    "x + y - k": (lambda x: x[0] + x[1] - 0.3, [Fused.ADD_SHIFT]),
    "k + (x - y)": (lambda x: 0.3 + (x[0] - x[1]), [Fused.SUB_SHIFT]),
    "k - x - y": (lambda x: 0.3 - x[0] - x[1], [Fused.REFLECT_SUB]),
    "a shared product": (lambda x: (x[0] * x[1] + x[2]) / (x[0] * x[1]), [Op.MUL, Op.ADD, Op.DIV]),
}
SPECIAL = [0.0, -0.0, 0.3, -1.0, 1e-320, 1e308, np.inf, -np.inf, np.nan]
POINTS = np.vstack(
    [np.reshape(np.meshgrid(*[SPECIAL] * 3), (3, -1)).T, np.random.default_rng(0).standard_normal((200, 3))]
).copy()


@pytest.mark.parametrize("case", CASES)
def test_fusing(kernels, case):
    function, instructions = CASES[case]
    code = code_of(function, 3)
    assert code.steps[:, 0].tolist() == instructions
    with np.errstate(all="ignore"):
        expected = function(POINTS.T)
    values = kernels.Program(code).evaluate(POINTS)[:, 0]
    assert_array_equal(values, expected)
    assert_array_equal(np.signbit(values[expected == 0]), np.signbit(expected[expected == 0]))


def test_every_fused_instruction_has_a_case():
    assert set(Fused) <= {code for _, instructions in CASES.values() for code in instructions}


def test_outputs_may_be_inputs_constants_repeats_or_terms_of_others(kernels):
    def outputs(x):
        return [x[2], 7.0 + 0 * x[0], x[0] * x[1], x[0] * x[1], x[0] * x[1] + x[2]]

    points = POINTS[-131:]
    rows = kernels.Program(code_of(lambda x: 2.5, 3, ineq=outputs)).evaluate(points)
    assert_array_equal(rows.T, [np.full(131, 2.5), *outputs(points.T)])


def test_a_long_sum_reuses_its_registers(kernels):
    def total(x):
        return sum(np.abs(x[i] - x[i - 1]) for i in range(1, 200))

    code, points = code_of(total, 200), np.random.default_rng(0).standard_normal((67, 200))
    assert code.registers <= 3
    assert_array_equal(kernels.Program(code).evaluate(points)[:, 0], total(points.T))


def test_a_step_outside_the_slots_is_refused(kernels):
    code = code_of(lambda x: x[0] * x[1], 2)
    code.steps[0, 2] = code.inputs + code.outputs + code.registers
    with pytest.raises(ValueError, match="slots"):
        kernels.Program(code)
