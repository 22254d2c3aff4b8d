"""Activities, how the kinds of search share the work, and when they stop."""

import dataclasses
import logging
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from plain_parts import ring
from search_parts import column, end_at, opened

import hyal
from hyal._evaluation.steps import blocking, drive
from hyal._search import policy, record
from hyal._search.accounts import Account, most_behind
from hyal._search.activity import Activity
from hyal._search.policy import POLICY
from hyal._search.stopping import StoppingRule

WIDTH = np.array([18.0])


def test_an_activity_is_charged_for_its_points_even_known_ones():
    def steps():
        rows = yield column(1, 1, 1)
        yield column(*rows[:2, 0])

    search, activity = opened(), Activity(steps())
    activity.resume(search.context, None)
    while activity.request is not None:
        activity.resume(search.context, search.calls.evaluate(activity.request))
    assert 5 <= activity.work < 6 and search.context.budget.count == 2


@pytest.mark.parametrize("at_once", [lambda request: 2 * request, None], ids=["in place", "in a thread"])
def test_blocking_code_takes_steps(at_once):
    assert (
        drive(blocking(lambda evaluate: evaluate(evaluate(3) + 1), at_once), lambda request: 2 * request)
        == 14
    )
    with pytest.raises(ZeroDivisionError):
        drive(blocking(lambda evaluate: evaluate(3) / 0, at_once), lambda request: request)


def test_abandoned_blocking_code_unwinds():
    unwound = threading.Event()

    def work(evaluate):
        try:
            evaluate(1)
        finally:
            unwound.set()

    steps = blocking(work, None)
    assert next(steps) == 1 and not unwound.is_set()
    steps.close()
    assert unwound.wait(30)


def test_work_is_shared_in_proportion_whatever_the_size_of_a_turn():
    accounts = Account(share=0.25), Account()
    for _ in range(2000):
        account = most_behind([*accounts], [*accounts])[0]
        account.end(account.begin(), 30.0 if account is accounts[0] else 7.0)
    assert accounts[0].work / accounts[1].work == pytest.approx(0.25, rel=0.02)


def test_a_resting_kind_saves_up_no_turns():
    resting, working = Account(), Account(turn_at=500.0)
    assert most_behind([working], [resting, working]) == [working]
    assert resting.turn_at == 500


def test_the_share_follows_the_gains_within_its_limits():
    account, shares = Account(), []
    for gained in [False] * 50 + [True] * 10:
        account.follow_gains(gained, POLICY)
        shares.append(account.share)
    assert (min(shares), max(shares), shares[-1]) == (
        POLICY.least_share,
        POLICY.most_share,
        POLICY.most_share,
    )


@pytest.fixture
def rule():
    context = opened().context
    local, evolution = (
        SimpleNamespace(account=Account(), failures=0),
        SimpleNamespace(account=Account(), crowding=1, evaluations=np.inf),
    )
    return SimpleNamespace(
        context=context,
        local=local.account,
        evolution=evolution.account,
        of=StoppingRule(context, local, evolution, None),
    )


def test_patience_grows_with_the_square_of_the_different_values_up_to_a_ceiling(rule):
    patience = []
    for x in range(9):
        rule.context.file(end_at(x, -2 - x), WIDTH)
        patience.append(rule.of.patience(rule.of.variety()))
    floor, ceiling = POLICY.patience_floor(1), POLICY.patience_ceiling(1)
    assert patience == [min(floor * k**2, ceiling) for k in range(1, 10)] and patience[-1] == ceiling


def test_each_kind_rests_when_its_patience_is_spent_and_a_gain_renews_it(rule):
    rule.context.file(end_at(3, -2), WIDTH)
    rule.local.searches = POLICY.least_solves
    assert rule.of.wanted() == [rule.local, rule.evolution]
    rule.evolution.idle_evaluations = rule.local.idle_work = POLICY.patience_floor(1)
    assert rule.of.wanted() == []
    rule.evolution.renew()
    assert rule.of.wanted() == [rule.evolution]


def test_local_solves_alone_are_no_agreement_but_mirror_images_count(rule):
    first, mirror = (rule.context.file(end_at(x, -2), WIDTH) for x in (3, -3))
    rule.evolution.idle_searches, first.solves = POLICY.idle_runs, 99
    assert not rule.of.agreed()
    mirror.runs = POLICY.agreement - POLICY.seconding
    assert rule.of.agreed() and rule.evolution not in rule.of.wanted()
    assert rule.evolution in rule.of.wanted(trust_agreement=False)


def test_every_field_of_the_policy_is_used():
    source = "".join(path.read_text("utf-8") for path in Path(policy.__file__).parent.glob("*.py"))
    unused = [
        field.name for field in dataclasses.fields(POLICY) if not re.search(rf"\.{field.name}\b", source)
    ]
    assert not unused


@pytest.mark.parametrize("compile", [True, False])
def test_the_history_and_the_log_name_each_search(caplog, compile):
    with caplog.at_level(logging.INFO, logger="hyal"):
        result = hyal.solve(ring(compile=compile), seed=1)
    assert set(result.history.search) == {"local", "shade", "cmaes"}
    assert ((result.history.search == "local") == result.history.local).all()
    assert result.history.best[-1] == pytest.approx(result.fun)
    for words in ("Starting a local solve", "Starting search 1 of shade", "Starting search 1 of cmaes"):
        assert words in caplog.text
    assert re.fullmatch(rf"Stopping after {result.nfev} evaluations: \w+ \w+.*", caplog.messages[-1])


def test_a_long_history_is_thinned_and_keeps_its_ends(monkeypatch):
    settings = {"seed": 1, "keep_searching": True, "max_evals": 300_000}
    whole = hyal.solve(ring(), **settings)
    monkeypatch.setattr(record, "MAX_ROWS", 80)
    thinned = hyal.solve(ring(), **settings)
    assert len(thinned.history) <= 80 < thinned.nit == whole.nit == len(whole.history)
    assert np.array_equal(thinned.history.x[[0, -1]], whole.history.x[[0, -1]])
    assert np.isin(thinned.history.evaluations, whole.history.evaluations).all()
