"""The black box on processes, threads, a Dask cluster and users' own maps."""

import contextlib
import importlib.util
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import hyal
from hyal._evaluation import processes
from hyal._evaluation.black_box import UNUSABLE, BlackBox

BOX = [(-5, 5)] * 2
POINTS = np.random.default_rng(0).uniform(-5, 5, (200, 2))


def evaluate(problem, points=POINTS, **options):
    rows = [None] * len(points)
    with BlackBox(problem, **options) as box:
        box.evaluate(points, rows)
    return [None if row is UNUSABLE else row.tolist() for row in rows], box.count, box.first_error


def patchy(**options):
    shift = np.array([1.0, 3.0])

    def objective(x):
        if np.any(x[0] > 4):
            raise ValueError(f"no mesh at {x[0]}")
        return np.where(x[1] < -4, np.nan, (x[0] - shift[0]) * x[1])

    return hyal.Problem(objective, BOX, ineq=lambda x: [x[0] - shift[1], x[1]], on_error="skip", **options)


def dying():
    return hyal.Problem(lambda x: os._exit(3) if x[0] == 4 else x[0], BOX)


@pytest.mark.parametrize(
    ("backend", "vectorized"),
    [
        ("loky", False),
        ("loky", True),
        ("threading", False),
        ("sequential", False),
        ("multiprocessing", False),
    ],
)
def test_workers_give_what_one_process_gives(backend, vectorized):
    with joblib.parallel_config(backend=backend):
        assert evaluate(patchy(vectorized=vectorized), workers=2) == evaluate(patchy(vectorized=vectorized))


def test_maps_give_what_one_process_gives():
    expected = evaluate(patchy())
    with ThreadPoolExecutor(3) as threads, multiprocessing.get_context("spawn").Pool(1) as pool:
        for mapper in (map, threads.map, pool.map, pool.imap):
            assert evaluate(patchy(), workers=mapper) == expected


@pytest.mark.parametrize("forks", sorted({False, processes.FORKS}))
def test_workers_run_at_once_elsewhere_and_without_scipy(tmp_path, monkeypatch, forks):
    monkeypatch.setattr(processes, "FORKS", forks)

    def meet(x):
        (tmp_path / str(os.getpid())).touch()
        limit = time.monotonic() + 30
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < limit:
            time.sleep(0.01)
        return os.getpid(), float("scipy" in sys.modules), np.random.random()

    rows, _, _ = evaluate(hyal.Problem.from_simulation(meet, BOX), POINTS[:2], workers=2)
    pids, scipy, noise = zip(*rows, strict=True)
    assert len({*pids, os.getpid()}) == 3
    assert scipy == (0, 0)
    assert noise[0] != noise[1]


def test_a_module_that_was_loaded_from_its_path_reaches_the_workers(tmp_path, monkeypatch):
    (tmp_path / "wing.py").write_text("def lift(x): return 2 * x[0]")
    spec = importlib.util.spec_from_file_location("plugins.wing", tmp_path / "wing.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "plugins", types.ModuleType("plugins"))
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    assert evaluate(hyal.Problem(module.lift, BOX), np.ones((1, 2)), workers=2)[0] == [[2]]


def test_exceptions_come_back_as_themselves():
    class MeshError(Exception):
        def __init__(self, cells, lock):
            super().__init__(f"{cells} bad cells")
            self.cells, self.lock = cells, lock

    def objective(x):
        if x[0] == 1:
            raise MeshError(7, threading.Lock())
        if x[0] == 2:
            open("/no/such/mesh")  # noqa: SIM115
        if x[0] == 3:
            raise StopIteration

    with BlackBox(hyal.Problem(objective, BOX), workers=2) as box:

        def raised(kind, first):
            with pytest.raises(kind) as caught:
                box.evaluate(np.array([[first, 0.0]]), [None])
            return caught.value

        error = raised(MeshError, 1)
        assert (str(error), error.cells) == ("7 bad cells", 7)
        assert error.__notes__ == ["hyal called objective with x = [1.0, 0.0]"]
        assert "in objective" in str(error.__cause__)
        assert raised(FileNotFoundError, 2).filename == "/no/such/mesh"
        raised(StopIteration, 3)
        assert "None" in str(raised(hyal.InputError, 4))


def test_a_dead_worker_gives_a_clear_error_and_a_whole_journal(tmp_path):
    journal = tmp_path / "run.jsonl"
    points = np.array([[0.0, 0], [1, 0], [2, 0], [4, 0]])
    with BlackBox(dying(), workers=2, journal=journal) as box:
        box.evaluate(points[:3], [None] * 3)
        with pytest.raises(hyal.HyalError, match="a worker died") as caught:
            box.evaluate(points[3:], [None])
    assert "[4.0, 0.0]" in caught.value.__notes__[0]
    assert sorted(hyal.read_journal(journal)["fun"]) == [0, 1, 2]


def test_ctrl_c_does_not_wait_for_busy_workers():
    def objective(x):
        if x[0] == 1:
            raise KeyboardInterrupt
        threading.Event().wait()

    with pytest.raises(KeyboardInterrupt):
        evaluate(hyal.Problem(objective, BOX), np.array([[0.0, 0], [1, 0]]), workers=2)


def test_workers_end_when_their_parent_is_killed():
    script = (
        "import time, numpy, hyal\n"
        "from hyal._evaluation.black_box import BlackBox\n"
        "problem = hyal.Problem(lambda x: print('busy', flush=True) or time.sleep(100), [(0, 1)])\n"
        "with BlackBox(problem, workers=2) as box: box.evaluate(numpy.zeros((1, 1)), [None])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        assert run.stdout.readline().strip() == b"busy"
        run.kill()
        run.communicate(timeout=60)  # returns once no worker holds the pipes


def test_a_passed_deadline_starts_nothing():
    rows = [None] * 3
    with joblib.parallel_config(backend="threading"):
        for workers in (2, map):
            with BlackBox(patchy(), workers=workers) as box:
                box.evaluate(POINTS[:3], rows, time.perf_counter() - 1)
    assert rows == [None] * 3


def test_a_function_that_cannot_be_pickled_is_refused_but_runs_on_threads():
    lock = threading.Lock()
    problem = hyal.Problem(lambda x: float(lock.locked()), BOX)
    with pytest.raises(hyal.InputError, match="cannot be sent to worker processes"):
        evaluate(problem, workers=2)
    with joblib.parallel_config(backend="threading"):
        assert evaluate(problem, POINTS[:1], workers=2)[0] == [[0]]


@pytest.mark.parametrize(
    "workers",
    [
        0,
        1.5,
        "2",
        True,
        10**9,
        5000,
        types.SimpleNamespace(map=map),
        lambda f, points: [],
        lambda f, points: None,
    ],
    ids=lambda workers: type(workers).__name__,
)
def test_bad_workers_are_refused(workers):
    with pytest.raises(hyal.InputError, match="workers"):
        evaluate(patchy(), workers=workers)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_users_error_settings_reach_the_workers(backend):
    def objective(x):
        if x[0] == 2:
            warnings.warn("the solver did not converge", stacklevel=1)
        return min(1.0, 1 / x[0])

    problem, points = hyal.Problem(objective, BOX, on_error="skip"), np.array([[0.0, 0], [1, 0], [2, 0]])
    with np.errstate(divide="raise"), warnings.catch_warnings(), joblib.parallel_config(backend=backend):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", UserWarning)
        assert evaluate(problem, points, workers=2)[0] == [None, [1], None]


@pytest.mark.parametrize("forks", sorted({False, processes.FORKS}))
def test_workers_are_initialized_and_leave_as_a_script_does(tmp_path, monkeypatch, forks):
    if "backend_kwargs" not in vars(joblib.parallel.get_active_backend()[0]):
        pytest.skip("this joblib takes no initializer")
    monkeypatch.setattr(processes, "FORKS", forks)
    state = {}

    def initializer(folder):
        import atexit

        state.update(log=open(folder / f"{os.getpid()}.log", "w"), cycle=state)  # noqa: SIM115
        atexit.register((folder / f"{os.getpid()}.left").touch)

    problem = hyal.Problem(lambda x: state["log"].write("a line\n"), BOX)
    with joblib.parallel_config(backend="loky", initializer=initializer, initargs=(tmp_path,)):
        evaluate(problem, POINTS[:60], workers=2)
    logs = [log for log in tmp_path.glob("*.log") if log.read_text()]
    assert sum(len(log.read_text().splitlines()) for log in logs) == 60
    assert all(log.with_suffix(".left").exists() for log in logs)


@pytest.mark.parametrize("forks", sorted({False, processes.FORKS}))
def test_a_worker_that_dies_while_starting_gives_a_clear_error(monkeypatch, forks):
    class Fatal:
        def __call__(self, x):
            return 0.0

        def __reduce__(self):
            return os._exit, (1,)

    monkeypatch.setattr(processes, "FORKS", forks)
    with pytest.raises(hyal.HyalError, match="could not be started"):
        evaluate(hyal.Problem(Fatal(), BOX), workers=2)


def test_workers_start_under_a_default_timeout_for_sockets():
    socket.setdefaulttimeout(30)
    try:
        assert evaluate(patchy(), workers=4) == evaluate(patchy())
    finally:
        socket.setdefaulttimeout(None)


def test_more_workers_than_open_files_are_refused(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (256, 256))
    with pytest.raises(hyal.InputError, match="ulimit -n"):
        evaluate(patchy(), workers=300)


@contextlib.contextmanager
def cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=2,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as local,
        distributed.Client(local) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


def test_a_dask_cluster():
    def where(x):
        import distributed

        return float(distributed.get_worker().address.startswith("tcp://127.0.0.1"))

    class LastPoint:
        def __call__(self, x):
            self.x = x
            time.sleep(0.005)
            return self.x[0]

    with cluster() as client:
        assert evaluate(hyal.Problem(where, BOX), POINTS[:2], workers=-1)[0] == [[1], [1]]
        assert evaluate(patchy(), workers=2) == evaluate(patchy())
        there, here = (hyal.solve(patchy(compile=False), seed=1, max_evals=40, workers=n) for n in (-1, 1))
        assert (there.x.tolist(), there.nfev) == (here.x.tolist(), here.nfev)
        assert evaluate(hyal.Problem(LastPoint(), BOX), POINTS[:20], workers=2)[0] == POINTS[:20, :1].tolist()
        with joblib.parallel_config(backend="dask", priority=5):
            assert evaluate(hyal.Problem(where, BOX), POINTS[:1], workers=2)[0] == [[1]]
        with BlackBox(hyal.Problem(lambda x: time.sleep(60), BOX), parallelism=2) as box:
            box.start(POINTS[0])
            client.restart()
            with pytest.raises(hyal.HyalError, match="cluster is restarted"):
                box.collect()
        with pytest.raises(ZeroDivisionError):
            evaluate(hyal.Problem(lambda x: 1 // 0, BOX), workers=2)
        with pytest.raises(hyal.HyalError, match="a worker died"):
            evaluate(dying(), np.array([[4.0, 0]]), workers=2)
