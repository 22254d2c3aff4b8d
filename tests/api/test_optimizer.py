"""hyal.Optimizer, and `parallelism` in solve."""

import gc
import heapq
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from plain_parts import Lasting, Local

import hyal
from hyal import Status

BOX = [(-5, 5)] * 3


def experiment(x):
    """The optimum is 3, at (1, 1, 1)."""
    return {"f": x @ x, "eq": x[0] - x[1], "ineq": [3 - x.sum(), x[2] - 4]}


def run(optimizer, workers, evaluate=experiment, seed=0, answers=np.inf):
    """Answer in the order of lognormal finishing times. Returns the points, and the workers' busy share."""
    rng, running, told, now, worked = np.random.default_rng(seed), [], [], 0.0, 0.0
    while len(told) < answers:
        for x in optimizer.ask(workers - len(running)):
            worked += (duration := rng.lognormal())
            heapq.heappush(running, (now + duration, x))
        if not running:
            assert optimizer.done
            break
        now, x = heapq.heappop(running)
        optimizer.tell(x, **evaluate(x))
        told.append(x)
    return told, worked / (workers * now)


@pytest.mark.parametrize("parallelism", [1, 2, 16])
@pytest.mark.parametrize(
    "parts", [{}, {"local": "slsqp"}, {"local": Local, "inner": Lasting}], ids=["default", "slsqp", "own"]
)
def test_answers_in_any_order_lead_to_the_optimum(parallelism, parts):
    optimizer = hyal.Optimizer(BOX, seed=1, parallelism=parallelism, max_evals=3000, **parts)
    told, busy = run(optimizer, max(parallelism, 2))
    result = optimizer.result()
    assert result.success and result.x == pytest.approx([1, 1, 1], abs=1e-4)
    assert result.nfev == len(told) == len({x.tobytes() for x in told}) <= 3000
    assert parallelism == 1 or busy > 0.85


def test_in_order_it_is_the_search_of_solve():
    optimizer = hyal.Optimizer(BOX, seed=1)
    while not optimizer.done:
        for x in optimizer.ask(99):
            optimizer.tell(x, **experiment(x))
    solved = hyal.solve(hyal.Problem.from_simulation(lambda x: [*experiment(x).values()], BOX), seed=1)
    assert (optimizer.result().nfev, optimizer.result().status) == (solved.nfev, Status.CONVERGED)
    assert np.array_equal(optimizer.result().history.x, solved.history.x)


def test_it_never_has_more_out_than_its_parallelism_or_its_budget():
    optimizer = hyal.Optimizer(BOX, parallelism=4, max_evals=6, x0=[1, 2, 3])
    points = optimizer.ask(3) + optimizer.ask(9)
    assert (len(points), points[0].tolist(), optimizer.ask(1)) == (4, [1, 2, 3], [])
    for x in points:
        optimizer.tell(x, **experiment(x))
    last = optimizer.ask(9)
    assert len(last) == 2 and not optimizer.done
    for x in last:
        optimizer.tell(x, **experiment(x))
    assert optimizer.done and optimizer.result().status is Status.MAX_EVALS


@pytest.mark.parametrize("failure", [np.nan, None, np.inf])
def test_failures_are_searched_around(failure):
    optimizer = hyal.Optimizer(BOX, seed=1, parallelism=4, x0=[-3, 0, 0], max_evals=2000)
    run(optimizer, 4, lambda x: {"f": failure} if x[0] < 0.5 else experiment(x))
    assert optimizer.result().fun == pytest.approx(3)


@pytest.mark.parametrize("parallelism", [1, 8])
def test_it_ends_if_everything_fails_or_few_points_exist(parallelism):
    failing = hyal.Optimizer([(0, 1)], parallelism=parallelism)
    run(failing, 8, lambda x: {"f": None})
    assert failing.result().status is Status.NO_USABLE_POINT
    few = hyal.Optimizer([(0, 2), (0, 1)], integrality=True, maximize=True, parallelism=parallelism, seed=0)
    assert len(run(few, 8, lambda x: {"f": x.sum()})[0]) <= 6
    assert (few.result().fun, few.result().success) == (3, True)


@pytest.mark.parametrize("when", [0, 150])
def test_a_point_never_asked_for_leads_to_a_needle(when):
    def needle(x):
        return {"f": 0.01 * x @ x - 9 / (1 + 1e6 * np.sum((x - 2) ** 2))}

    optimizer = hyal.Optimizer(BOX, seed=1, parallelism=4, max_evals=1500)
    for _ in range(when):
        (x,) = optimizer.ask()
        optimizer.tell(x, **needle(x))
    for x in (np.zeros(3), np.full(3, 2.001), np.full(3, -4.0)):
        optimizer.tell(x, **needle(x))
    told, _ = run(optimizer, 4, needle)
    assert optimizer.result().x == pytest.approx([2, 2, 2], abs=1e-5)
    assert optimizer.result().nfev == when + 3 + len(told)


def test_a_result_at_any_time_changes_nothing_and_late_answers_count():
    plain, watched = (hyal.Optimizer(BOX, seed=1, parallelism=3, max_evals=60) for _ in range(2))
    assert (watched.result().success, watched.result().nfev) == (False, 0)
    expected, _ = run(plain, 3)
    told, _ = run(watched, 3, lambda x: watched.result() and experiment(x))
    assert np.array_equal(told, expected)
    watched.tell([1, 1, 1], -7, eq=0, ineq=[0, 0])
    assert watched.done and watched.result().fun == -7


@pytest.mark.parametrize(
    ("x", "answer", "cause"),
    [
        ([1, 2], {}, "3 numbers"),
        ([[1], [2], [3]], {}, "shape"),
        ([1, 2, 6], {}, "outside its bounds"),
        ([1, 2, np.nan], {}, "finite"),
        ([1, 2, 3], {"f": [1, 2]}, "one number"),
        ([1, 2, 3], {"f": "low"}, "real numbers"),
        ([1, 2, 3], {"ineq": [0]}, "ineq has 1"),
        ([1, 2, 3], {"eq": None}, "eq has 0"),
    ],
)
def test_a_wrong_answer_is_refused_and_changes_nothing(tmp_path, x, answer, cause):
    plain, refusing = (hyal.Optimizer(BOX, seed=1, journal=tmp_path / name) for name in "ab")
    for optimizer in (plain, refusing):
        run(optimizer, 1, answers=10)
    with pytest.raises(hyal.InputError, match=cause):
        refusing.tell(x, **experiment(np.ones(3)) | answer)
    assert np.array_equal(run(plain, 1, answers=30)[0], run(refusing, 1, answers=30)[0])
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize(
    ("keyword", "cause"), [("sead", "did you mean 'seed'"), ("ineq", "tell"), ("parallelism", "at least 1")]
)
def test_a_wrong_keyword_is_named(keyword, cause):
    with pytest.raises(hyal.InputError, match=cause):
        hyal.Optimizer(BOX, **{keyword: 0})


def test_a_rounded_point_gets_a_warning():
    optimizer = hyal.Optimizer(BOX, seed=1)
    with pytest.warns(UserWarning, match="all its digits"):
        optimizer.tell(optimizer.ask()[0].round(6), 1.0)


@pytest.mark.parametrize("parallelism", [1, 5])
def test_a_new_optimizer_stands_where_the_old_one_stood(tmp_path, parallelism):
    def rounds(optimizer, count):
        for _ in range(count):
            for x in optimizer.ask(5)[::-1]:
                optimizer.tell(x, **experiment(x))

    unbroken = hyal.Optimizer(BOX, seed=1, parallelism=parallelism)
    rounds(unbroken, 40)
    for _ in range(8):
        resumed = hyal.Optimizer(BOX, seed=1, parallelism=parallelism, journal=tmp_path / "lab")
        rounds(resumed, 5)
        resumed.ask(2)  # and never answered
    resumed = hyal.Optimizer(BOX, parallelism=parallelism, journal=tmp_path / "lab")
    assert np.array_equal(resumed.ask(5), unbroken.ask(5))
    assert np.array_equal(resumed.result().history.x, unbroken.result().history.x)


def test_a_later_run_takes_the_journal_over(tmp_path):
    old = hyal.Optimizer(BOX, journal=tmp_path / "lab")
    old.tell([1, 1, 1], **experiment(np.ones(3)))
    problem = hyal.Problem.from_simulation(lambda x: [*experiment(x).values()], BOX)
    assert hyal.solve(problem, journal=tmp_path / "lab", max_evals=3).fun == 3
    with pytest.raises(hyal.HyalError, match="taken over"):
        old.tell([2, 2, 2], **experiment(np.full(3, 2.0)))
    with pytest.raises(TypeError, match="journal"):
        pickle.dumps(old)


def test_named_variables_are_dicts():
    bounds = {"wall": hyal.Choice([1.2, 2.0, 3.2]), "radius": (1, 8)}
    optimizer = hyal.Optimizer(bounds, seed=1, parallelism=3, max_evals=1500)
    while not optimizer.done:
        for v in optimizer.ask(3):
            optimizer.tell(
                v, v["wall"] * v["radius"], ineq={"stress": 100 / (v["wall"] * v["radius"] ** 2) - 1}
            )
    assert optimizer.result().variables == pytest.approx({"wall": 2.0, "radius": 50**0.5})
    assert "stress" in repr(optimizer.result())


def test_threads_share_an_optimizer_and_none_outlives_it():
    before = threading.active_count()
    optimizer = hyal.Optimizer(BOX, seed=1, parallelism=4, max_evals=300, local="slsqp")

    def work(optimizer):
        while not optimizer.done:
            for x in optimizer.ask():
                optimizer.tell(x, **experiment(x))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, [optimizer] * 4))
    assert optimizer.result().fun == pytest.approx(3, abs=1e-5)
    del optimizer
    gc.collect()
    deadline = time.monotonic() + 30
    while threading.active_count() > before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert threading.active_count() <= before


def test_solve_goes_on_while_one_evaluation_is_slow():
    others_done, calls, lock = threading.Event(), [], threading.Lock()

    def simulate(x):
        with lock:
            calls.append(x)
            number = len(calls)
        if number == 2:
            assert others_done.wait(60)
        elif number == 200:
            others_done.set()
        return [*experiment(x).values()]

    with ThreadPoolExecutor(4) as threads:
        problem = hyal.Problem.from_simulation(simulate, BOX)
        result = hyal.solve(problem, seed=1, workers=threads, parallelism=4, max_evals=400)
    assert result.nfev == len(calls) == 400 and result.fun == pytest.approx(3, abs=1e-5)


def test_idle_workers_get_advice():
    problem = hyal.Problem.from_simulation(lambda x: time.sleep(0.001) or [*experiment(x).values()], BOX)
    with ThreadPoolExecutor(32) as threads:
        assert "parallelism=32" in hyal.solve(problem, seed=1, workers=threads, max_evals=40).message
    assert "parallelism" not in hyal.solve(problem, seed=1, max_evals=40).message


@pytest.mark.parametrize(
    ("keywords", "wrong", "right"),
    [
        ({"feasibility_tol": [1e-3, 1e-3]}, None, [-1, -2]),
        ({"noise": [1e-3, 1e-3]}, [-1, -2], [-1]),
        ({"feasibility_tol": {"stress": 1e-3}}, {"stres": -1}, {"stress": -1}),
    ],
)
def test_a_first_answer_that_does_not_fit_the_settings_changes_nothing(tmp_path, keywords, wrong, right):
    optimizer = hyal.Optimizer(BOX, journal=tmp_path / "lab.jsonl", **keywords)
    (x,) = optimizer.ask()
    with pytest.raises(hyal.InputError, match=next(iter(keywords))):
        optimizer.tell(x, 1.0, ineq=wrong)
    optimizer.tell(x, 2.0, ineq=right)
    assert not optimizer.done
    result = hyal.Optimizer(BOX, journal=tmp_path / "lab.jsonl", **keywords).result()
    assert (result.fun, result.nfev) == (2, 1)


def test_a_refused_call_leaves_the_journal_with_its_optimizer(tmp_path):
    optimizer = hyal.Optimizer(BOX, seed=1, journal=(path := tmp_path / "lab.jsonl"))
    optimizer.tell([1, 1, 1], 3.0)
    with pytest.raises(hyal.InputError, match="seed"):
        hyal.Optimizer(BOX, seed=2, journal=path)
    with pytest.raises(hyal.InputError, match="another problem"):
        hyal.solve(hyal.Problem(np.sum, [(0, 1)]), journal=path)
    optimizer.tell([0, 0, 0], 0.0)
    assert hyal.read_journal(path)["fun"].tolist() == [3, 0]


def test_old_experiments_told_at_every_start_count_once(tmp_path):
    for _ in range(3):
        optimizer = hyal.Optimizer(BOX, max_evals=4, journal=tmp_path / "lab.jsonl")
        optimizer.tell([1, 1, 1], 3.0)
        optimizer.tell([2, 2, 2], None)
    assert optimizer.result().nfev == len(hyal.read_journal(tmp_path / "lab.jsonl")["fun"]) == 2


def test_a_failed_job_may_be_run_again(tmp_path):
    optimizer = hyal.Optimizer(BOX, journal=tmp_path / "lab.jsonl")
    first, second = optimizer.ask(2)
    for x, f in [(first, 5.0), (second, None), (second, 1.0), (second, None)]:
        optimizer.tell(x, f)
    assert optimizer.result().fun == 1
    assert hyal.Optimizer(BOX, journal=tmp_path / "lab.jsonl").result().fun == 1


def test_a_late_answer_can_meet_the_target():
    optimizer = hyal.Optimizer(BOX, max_evals=1, target=0.5)
    optimizer.tell(optimizer.ask()[0], 1.0)
    assert optimizer.done
    optimizer.tell([0, 0, 0], 0.0)
    assert optimizer.result().status is Status.TARGET_REACHED


def test_a_usable_point_revives_a_search_that_had_found_none(tmp_path):
    def narrow(x):
        return (x[0] - 1) ** 2 if abs(x[0] - 1) < 1e-5 else np.nan

    settings = {"seed": 1, "journal": tmp_path / "lab.jsonl", "target": 1e-14}
    optimizer = hyal.Optimizer(BOX[:1], **settings)
    while not optimizer.done:
        for x in optimizer.ask(100):
            optimizer.tell(x, narrow(x))
    assert optimizer.result().status is Status.NO_USABLE_POINT
    optimizer.tell([1 + 5e-6], narrow([1 + 5e-6]))
    assert not optimizer.done
    assert not hyal.Optimizer(BOX[:1], **settings).done
    problem = hyal.Problem.from_simulation(lambda x: (narrow(x), None, None), BOX[:1])
    assert hyal.solve(problem, **settings).status is Status.TARGET_REACHED


def test_max_time_ends_a_run_that_needs_no_new_point():
    problem = hyal.Problem(np.sum, [(0, 1)] * 2, integrality=True, eq=lambda x: x.sum() - 0.5)
    result = hyal.solve(problem, config="paper", seed=1, parallelism=4, workers=1, max_time=0.2)
    assert result.status is Status.MAX_TIME and result.nit < 1000


def test_points_asked_before_the_first_answer_are_known_to_a_new_optimizer(tmp_path):
    settings = {"bounds": BOX, "parallelism": 3, "journal": tmp_path / "lab.jsonl"}
    asked = hyal.Optimizer(**settings).ask(3)
    assert np.array_equal(hyal.Optimizer(**settings).ask(3), asked)
    optimizer = hyal.Optimizer(**settings)
    with pytest.warns(UserWarning, match="all its digits"):
        optimizer.tell(asked[0].round(7), 1.0)
    assert hyal.read_journal(settings["journal"])["fun"].tolist() == [1]


@pytest.mark.filterwarnings("error")
def test_a_repeat_beside_an_awaited_difference_is_not_taken_for_rounding():
    optimizer = hyal.Optimizer(BOX, seed=1, max_evals=100)
    while not optimizer.done:
        for x in optimizer.ask(3):
            optimizer.tell(x, x @ x)
            optimizer.tell(x, x @ x)
    assert optimizer.result().nfev == 100
