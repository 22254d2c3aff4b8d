"""What `workers` means: processes, threads, a cluster, or a user's own executor or map."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from hyal._errors import InputError
from hyal._evaluation.calls import Caller
from hyal._evaluation.jobs import Job
from hyal._evaluation.pools import Map, MappedPool, NoPool, Pool
from hyal._evaluation.processes import Processes
from hyal._registry.settings import as_count

MAX_WORKERS = 10_000
MAX_PROCESSES = 1024

Workers = int | Executor | Map


def read_workers(workers: Any, parallelism: int) -> Workers:
    """A count in joblib's sense, where -1 is every core and -2 all but one; an executor; or a map.

    None stands for one worker for each point in flight.
    """
    if isinstance(workers, Executor) or callable(workers):
        return workers
    if hasattr(workers, "map"):
        raise InputError(
            "workers must be a number, a concurrent.futures.Executor or a map-like callable: pass "
            + ("client.get_executor()" if hasattr(workers, "get_executor") else "the pool's .map")
        )
    count = as_count("workers", parallelism if workers is None else workers, -MAX_WORKERS, MAX_WORKERS)
    if count == 0:
        raise InputError("workers cannot be 0: give 1 for this process alone, or -1 for every core")
    return count


def open_pool(
    workers: Workers,
    caller: Caller,
    stack: ExitStack,
    *,
    parallelism: int,
    journaled: bool,
    timeout: float | None,
) -> Pool | MappedPool | NoPool:
    """Start the workers; `stack` stops them. A count refers to joblib's active backend.

    joblib.Parallel looks for results only every 10 ms, shares one process pool among all threads, and is
    not told when a Dask worker dies. So it serves only the backends that cannot be driven directly.
    """
    if isinstance(workers, int) and workers == 1 and timeout is None:
        return NoPool(caller)
    job = Job.of(caller)
    most = parallelism if parallelism > 1 else MAX_WORKERS
    pool = functools.partial(Pool, vectorized=caller.vectorized, journaled=journaled)
    if isinstance(workers, Executor):
        _refuse_timeout(timeout, "an executor")
        # Executor has no public size, but those of the standard library, loky and mpi4py keep this one.
        known = getattr(workers, "_max_workers", None) or (parallelism if parallelism > 1 else None)
        return pool(lambda points: workers.submit(job, points), known and min(known, most), queues=True)
    if callable(workers):
        _refuse_timeout(timeout, "a map")
        return MappedPool(workers, job)
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    kinds = {kind.__name__ for kind in type(backend).__mro__}
    if "LokyBackend" not in kinds:
        _refuse_timeout(timeout, f"joblib's {type(backend).__name__}")
    size = min(backend.effective_n_jobs(workers), most)
    if "DaskDistributedBackend" in kinds:
        size = min(workers if workers > 0 else max(size + 1 + workers, 1), most)
        from hyal._evaluation.cluster import Cluster  # asyncio is slow to import

        stack.enter_context(backend.retrieval_context())
        return pool(stack.enter_context(Cluster(job, backend)).submit, size)
    if size == 1 and timeout is None:
        return NoPool(caller)
    if size > MAX_PROCESSES and kinds & {"LokyBackend", "MultiprocessingBackend"}:
        raise InputError(f"workers must be at most {MAX_PROCESSES} on one machine, not {size}")
    if "LokyBackend" in kinds:
        processes = Processes(Job.of(caller, _initializer(backend)), size, backend, timeout)
        return pool(stack.enter_context(processes).submit, size, timed=timeout is not None)
    if "ThreadingBackend" in kinds:
        threads: Any = ThreadPoolExecutor(size)
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        return pool(functools.partial(threads.submit, job), size)
    return_as = "generator" if backend.supports_return_generator else "list"
    parallel = stack.enter_context(joblib.Parallel(size, return_as=return_as))
    return MappedPool(lambda function, points: parallel(map(joblib.delayed(function), points)), job)


def _refuse_timeout(timeout: float | None, backend: str) -> None:
    if timeout is not None:
        raise InputError(
            f"evaluation_timeout needs hyal's own worker processes, since {backend} cannot end an evaluation "
            "that hangs. Give workers as a number under joblib's default backend, or limit the time inside "
            "your function, as subprocess.run(..., timeout=...) does"
        )


def _initializer(backend: Any) -> Callable[[], Any] | None:
    """What `parallel_config(initializer=..., initargs=...)` asks each worker to run first."""
    options = getattr(backend, "backend_kwargs", {})
    if options.get("initializer") is None:
        return None
    return functools.partial(options["initializer"], *options.get("initargs", ()))
