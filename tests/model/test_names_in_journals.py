"""A journal keeps the names of variables, choices and constraints."""

import pytest

import hyal

DENSITY = {"=steel\n": 7.8, "tin": 7.3}
BOUNDS = {"a": (0, 1), "b": (0, 1), "wall": hyal.Choice([2.5, 1.5]), "metal": hyal.Choice(DENSITY)}


def simulate(v):
    return DENSITY[v["metal"]] * v["wall"], None, {"low": 0.5 - v["a"], "pair": [v["a"], v["b"] - 1]}


@pytest.fixture
def journal(tmp_path):
    path = tmp_path / "run.jsonl"
    hyal.solve(hyal.Problem.from_simulation(simulate, BOUNDS), seed=1, max_evals=30, journal=path)
    return path


def test_the_table_has_the_names_and_the_chosen_values(journal):
    table = hyal.read_journal(journal)
    assert list(table) == [*BOUNDS, "fun", "low", "pair[0]", "pair[1]", "failed", "error"]
    assert table["fun"].tolist() == [
        DENSITY[m] * w for m, w in zip(table["metal"], table["wall"], strict=True)
    ]
    assert (table["low"] == 0.5 - table["a"]).all() and journal.read_text().count('"keys"') == 1


def test_a_resumed_run_keeps_the_order_of_the_keys(journal):
    def reordered(v):
        f, _, ineq = simulate(v)
        return f, None, dict(reversed(ineq.items()))

    result = hyal.solve(hyal.Problem.from_simulation(reordered, BOUNDS), max_evals=40, journal=journal)
    table = hyal.read_journal(journal)
    assert len(table["a"]) >= 40 and (table["low"] == 0.5 - table["a"]).all()
    assert list(result.to_dict()["constraints"]) == ["low", "pair[0]", "pair[1]"]


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        (BOUNDS | {"wall": hyal.Choice([1.5, 3.5])}, "other values in a Choice"),
        ({"b": (0, 1)} | BOUNDS, "variables in another order"),
    ],
)
def test_a_journal_whose_points_would_change_their_meaning_is_refused(journal, bounds, words):
    before = journal.read_bytes()
    with pytest.raises(hyal.InputError, match=words):
        hyal.solve(hyal.Problem.from_simulation(simulate, bounds), journal=journal)
    assert journal.read_bytes() == before
