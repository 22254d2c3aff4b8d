"""The figures of one run, in a script and in a notebook."""

import base64
import io
import json
import pickle
import sys

import numpy as np
import pytest

import hyal

pytest.importorskip("matplotlib")


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].get_lines()}


@pytest.mark.parametrize("against", ["evaluations", "seconds"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_run_leads_with_its_best_value_and_marks_each_gain(sign, against):
    problem = hyal.Problem(
        lambda x: sign * np.sum(x**2 - 5 * np.cos(5 * x)), [(-4, 5)] * 3, x0=[4, 4, 4], maximize=sign < 0
    )
    result = hyal.solve(problem, seed=1)
    rows, drawn = result.history, lines(hyal.plot.history(result, against=against))
    spent, best = drawn["best feasible f so far"].get_data()
    assert spent[:-1].tolist() == getattr(rows, against).tolist()
    assert (sign * np.diff(best) <= 0).all() and best[0] != best[-1] == pytest.approx(result.fun)
    gains = [0, *(1 + np.flatnonzero(np.abs(np.diff(best[:-1]) / best[-1]) > 1e-12))]
    marked = [(name, value) for name in set(rows.search) for value in drawn[name].get_ydata()]
    assert sorted(marked) == sorted(zip(rows.search[gains], rows.best[gains], strict=True))


def test_the_labels_of_a_short_logarithmic_axis_do_not_overlap():
    problem = hyal.Problem(lambda x: np.sin(3 * x[0]) - x[1], [(-3, 3)] * 2, ineq=lambda x: x[1] - 0.5)
    result = hyal.solve(problem, seed=1, max_evals=400)
    result.history.evaluations[0], result.nfev = 150, 5000  # a span that holds a single power of ten
    figure = hyal.plot.history(result)
    figure.draw_without_rendering()
    for panel in figure.axes:
        assert panel.get_xscale() == "log"
        boxes = [text.get_window_extent() for text in panel.get_xticklabels(which="both") if text.get_text()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_run_without_a_usable_point_says_so():
    result = hyal.solve(hyal.Problem(lambda x: np.nan, [(0, 1)], compile=False), max_evals=20)
    lead = hyal.plot.history(result).axes[0]
    assert [text.get_text() for text in lead.texts] == ["no point was usable"]
    assert lead.get_xlim() == pytest.approx((0, 21))


@pytest.mark.parametrize(
    ("problem", "cap", "lead"),
    [
        (hyal.Problem(sum, [(0, 1)] * 2, ineq=lambda x: 3 - x[0]), 500, "least violation so far"),
        (hyal.Problem(sum, [(0, 1)] * 9, ineq=lambda x: x - 2), 500, "best feasible f so far"),
        (hyal.Problem(lambda x: np.nan, [(0, 1)]), 20, "least violation so far"),
        (hyal.Problem(sum, [(0, 1)]), 1, "best feasible f so far"),
    ],
    ids=["infeasible", "many-constraints", "unusable", "one-point"],
)
@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")  # pyparsing's are both
def test_any_run_can_be_drawn(problem, cap, lead):
    figure = hyal.plot.history(hyal.solve(problem, seed=1, max_evals=cap))
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].get_ylabel() == lead


def test_names_are_drawn_as_plain_text():
    cost, limit = r"$\cost{$", "_$x^$"
    problem = hyal.Problem(
        lambda v: v[cost] + v["wall"],
        {cost: (0, 1), "wall": hyal.Choice([1.5, 2.5])},
        ineq={limit: lambda v: 0.5 - v[cost]},
    )
    result = hyal.solve(problem, seed=1, max_evals=3000)
    run, plan = hyal.plot.history(result), hyal.plot.contour_map(result, problem)
    for figure in (run, plan):
        figure.savefig(io.BytesIO(), dpi=20)  # which raises on mathematics that does not parse
    assert run.legends[0].texts[-1].get_text() == r"_\$x^\$"
    assert plan.axes[0].get_xlabel() == r"\$\cost{\$"
    assert [label.get_text() for label in plan.axes[0].get_yticklabels()] == ["1.5", "2.5"]
    assert lines(plan)["iterates"].get_xydata().tolist() == result.history.x.tolist()
    with pytest.raises(hyal.InputError, match="two variables"):
        hyal.plot.contour_map(result, "quadratic")


def test_in_a_script_show_hands_the_figure_to_pyplot(monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    figure = hyal.plot.history(hyal.solve("gomez_levy", seed=1, max_evals=100))
    figure, shown = pickle.loads(pickle.dumps(figure)), []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


def test_figures_appear_in_a_fresh_jupyter_kernel(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    (folder := tmp_path / "kernels" / "fresh").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "", "language": "python"})
    )
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    manager, client = start_new_kernel(kernel_name="fresh", cwd=str(tmp_path), startup_timeout=300)

    def shown(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=300)["content"]
        assert reply["status"] == "ok", reply
        return [message["content"]["data"] for message in messages if "data" in message["content"]]

    try:
        (result,) = shown("import hyal\nresult = hyal.solve('g08', seed=1, progress=False)\nresult")
        assert "<table" in result["text/html"]
        for cell in ("figure = hyal.plot.history(result)\nfigure", "figure.show()"):
            (picture,) = shown(cell)
            assert base64.b64decode(picture["image/png"]).startswith(b"\x89PNG")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
