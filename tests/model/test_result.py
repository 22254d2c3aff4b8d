"""How a result prints and travels."""

import copy
import json
import math
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import plain_parts as plain
import pytest
from scipy.optimize import OptimizeResult

import hyal


def lines(result):
    return dict(line.strip().split(": ", 1) for line in str(result).split("\n\n")[0].splitlines())


def rows(result):
    """The cells of the printed tables, by the first of each row."""
    cells = (re.split(r"\s{2,}", line) for line in str(result).partition("\n\n")[2].splitlines() if line)
    return {first: rest for first, *rest in cells}


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def tank():
    """The optimum has radius 2 and height 2, and the volume's multiplier is 1 / 4."""
    problem = hyal.Problem(
        lambda v: v["radius"] ** 2 + v["height"] + v["lid"],
        {"radius": (2, 9), "height": (0, 9), "lid": (1, 1)},
        ineq={"volume": lambda v: 8 - v["radius"] ** 2 * v["height"], "door": lambda v: v["height"] - 5},
    )
    return hyal.solve(problem, seed=7, threads=1)


def test_it_prints_its_facts(tank):
    shown = lines(tank)
    assert str(tank) == repr(tank) and shown["evaluator"] == "compiled"
    assert (shown["success"], shown["message"]) == ("True (CONVERGED)", tank.message)
    assert float(shown["fun"]) == pytest.approx(7, rel=1e-7)
    assert re.fullmatch(
        rf"{tank.nfev:,} evaluations, {tank.nit:,} iterations?, [\d.]+ s, seed 7", shown["work"]
    )


def test_it_prints_each_variable_with_its_bounds_and_each_active_constraint_with_its_multiplier(tank):
    shown = rows(tank)
    assert shown["radius"][1:] == ["2", "9", "on lower bound"] and shown["lid"] == ["1", "1", "1", "fixed"]
    assert shown["height"][1:] == ["0", "9"] and float(shown["height"][0]) == pytest.approx(2)
    assert shown["volume"][3] == "active" and float(shown["volume"][2]) == pytest.approx(0.25, rel=1e-4)
    assert "door" not in shown and "1 constraint is not active." in shown
    assert {"radius", "on lower bound", "volume", "active", tank.message} <= set(Page(tank).texts)


def test_it_prints_the_other_optima():
    result = hyal.solve(hyal.Problem(lambda v: -(v["a"] ** 2), {"a": (-1, 2)}, x0={"a": -0.9}), seed=1)
    assert rows(result)["1"][::2] == ["-1", "a = -1"]
    assert [optimum.variables for optimum in result.optima] == [{"a": pytest.approx(a)} for a in (2, -1)]


def test_a_narrow_range_gets_the_digits_that_tell_its_values_apart():
    problem = hyal.Problem(lambda x: x[0], [(1.7e9, 1.7e9 + 1)], x0=[1.7e9 + 0.25])
    assert rows(hyal.solve(problem, max_evals=1))["x[0]"] == ["1700000000.25", "1700000000", "1700000001"]


def test_a_small_variable_beside_a_large_one_is_not_said_to_sit_on_its_bound():
    problem = hyal.Problem(
        lambda x: x[0], [(0, None), (0, 1e12), (0, 1e12), (0, 1)], x0=[1e-17, 5, 1e9, 1e-10]
    )
    shown = rows(hyal.solve(problem, max_evals=1))
    assert [shown[f"x[{i}]"][3:] for i in range(4)] == [[], [], [], ["on lower bound"]]


def test_a_screenful_is_printed_whole_and_a_long_result_is_summarized():
    def result(size):
        problem = hyal.Problem(lambda x: math.fsum(x), [(0, 1)] * size, ineq=lambda x: 2 - x, compile=False)
        return hyal.solve(problem, x0=np.zeros(size), seed=1, max_evals=1)

    assert {"x[39]", "ineq[39]"} <= rows(result(40)).keys()
    long = result(500)
    assert len(str(long).splitlines()) < 60 and len(long._repr_html_()) < 30_000
    assert "480 more variables, of which 480 sit on a bound" in str(long)
    assert "480 more, of which 480 are violated" in str(long)


def test_a_failed_trace_is_explained():
    problem = hyal.Problem(lambda x: len(x.tobytes()) * x[0], [(0, 1)])
    assert lines(hyal.solve(problem, seed=1, max_evals=5))["evaluator"].startswith("python (")


def test_names_stay_text_in_a_terminal_and_in_a_page():
    name, label, limit = "<b>a</b>\x1b[2J", "<script>\n", "</td>&amp;\r"
    bounds = {name: (0, 1), "kind": hyal.Choice([label])}
    problem = hyal.Problem(lambda v: v[name], bounds, ineq={limit: lambda v: 1.0}, compile=False)
    result = hyal.solve(problem, seed=1, max_evals=5)
    assert str(result).replace("\n", "").isprintable() and result.message.isprintable()
    assert rows(result)["kind"] == ["<script>\\n"] and rows(result)["</td>&amp;\\r"][-1] == "violated"
    page = Page(result)
    assert page.tags == {"div", "table", "thead", "tr", "th", "td"}
    assert {"<b>a</b>\\x1b[2J", "<script>\\n", "</td>&amp;\\r"} <= set(page.texts)
    assert result.variables.keys() == {name, "kind"} and result.violations == {limit: 1.0}


def test_to_dict_is_strict_json(tank):
    stored = json.loads(json.dumps(tank.to_dict(), allow_nan=False))
    assert stored == tank.to_dict() and stored["version"] == 1 and stored["seconds"] > 0
    assert stored["variables"] == tank.variables == stored["optima"][0]["variables"]
    assert (stored["x"], stored["status"], stored["success"]) == (tank.x.tolist(), "converged", True)
    assert stored["constraints"]["door"] == {
        "kind": "ineq",
        "value": tank.ineq[1],
        "multiplier": tank.ineq_multipliers[1],
        "state": "slack",
    }


def test_to_dict_writes_nan_as_none_and_any_label_as_text():
    problem = hyal.Problem(lambda v: np.nan, {"rule": hyal.Choice([np.mean])}, compile=False)
    result = hyal.solve(problem, seed=1, max_evals=3)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert result.variables == {"rule": np.mean}
    assert (stored["fun"], stored["variables"]) == (None, {"rule": "mean"})


def test_the_history_is_a_table_of_named_columns(tank):
    table, history = tank.history.table(), tank.history
    assert {column.shape for column in table.values()} == {(len(history),)}
    assert np.array_equal(table["height"], history.x[:, 1])
    assert np.array_equal(table["multiplier[volume]"], history.multipliers[:, 0], equal_nan=True)
    best = table["best"][np.isfinite(table["best"])]
    assert (np.diff(best) <= 0).all() and best[-1] == pytest.approx(7, rel=1e-5)
    assert all(isinstance(name, str) and name for name in table["search"])


def test_a_variable_with_a_columns_name_hides_nothing():
    bounds = {"seconds": (70, 80), "x.seconds": (-2, -1), "size": hyal.Choice([10, 30])}
    table = hyal.solve(hyal.Problem(lambda v: v["size"], bounds), seed=1, max_evals=2000).history.table()
    assert table["seconds"].max() < 70 <= table["x.x.seconds"].min() and table["x.seconds"].max() <= -1
    assert set(table["size"]) <= {10, 30}


def test_a_result_with_no_usable_point_prints():
    result = hyal.solve(hyal.Problem(lambda x: np.nan, [(0, 1)], compile=False), seed=1, max_evals=9)
    assert lines(result)["success"].startswith("False")


def test_what_a_callback_gets_prints():
    seen = []
    hyal.solve(plain.ring(), seed=1, callback=lambda best: seen.append(str(best)) or True)
    assert "fun: " in seen[0] and " evaluations, " in seen[0] and "x[1]" in seen[0]


def test_it_is_scipys_result_with_the_declared_fields():
    result = hyal.solve(plain.ring(), seed=1, max_evals=300)
    assert isinstance(result, OptimizeResult) and result["x"] is result.x
    assert set(result) == set(hyal.Result.__annotations__)
    assert result.variables == {"x[0]": result.x[0], "x[1]": result.x[1]}


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))]
)
def test_it_copies_and_pickles_though_its_functions_do_not(tank, again):
    copied = again(tank)
    assert str(copied) == str(tank) and copied.status is tank.status and copied.to_dict() == tank.to_dict()
    assert copied.history.table().keys() == tank.history.table().keys()


def test_one_made_by_hand_prints(tank):
    assert "x[2]" in str(hyal.Result(tank)) and "fun: 1" in str(hyal.Result(fun=1))
