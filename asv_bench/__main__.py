"""Run the track_ benchmarks on the installed hyal, without asv: `python -m asv_bench PATTERN`."""

import argparse
import importlib
import inspect
import itertools
import os
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from typing import Any

PACKAGE = "asv_bench.benchmarks"


def cases(kinds: tuple[str, ...], once: bool) -> Iterator[tuple[str, type, str, tuple[Any, ...]]]:
    """Each benchmark's label, class, method and parameters. With `once`, only its first parameters."""
    for found in pkgutil.iter_modules(importlib.import_module(PACKAGE).__path__):
        module = importlib.import_module(f"{PACKAGE}.{found.name}")
        for suite in filter(inspect.isclass, vars(module).values()):
            for method in (name for name in vars(suite) if name.startswith(kinds)):
                combinations = itertools.product(*getattr(suite, "params", ()))
                for values in itertools.islice(combinations, 1 if once else None):
                    label = " ".join([f"{found.name}.{suite.__name__}.{method}", *map(str, values)])
                    yield label, suite, method, values


def measure(suite: type, method: str, values: tuple[Any, ...]) -> str:
    """As in asv, a setup that raises NotImplementedError skips the benchmark."""
    instance = suite()
    try:
        if hasattr(instance, "setup"):
            instance.setup(*values)
    except NotImplementedError as reason:
        return f"skipped: {reason}"
    benchmark = getattr(instance, method)
    value = benchmark(*values)
    return f"{value:.5g} {benchmark.unit}" if method.startswith("track_") else "ran"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_bench", description=__doc__)
    parser.add_argument(
        "pattern", nargs="?", default="", type=re.compile, help="sought in name and parameters"
    )
    parser.add_argument("--runs", type=int, help="seeds for a rate, or repeats for a time")
    parser.add_argument("--list", action="store_true", help="print the matches without running them")
    parser.add_argument("--once", action="store_true", help="time_ and peakmem_ too; first parameters only")
    arguments = parser.parse_args()
    if arguments.runs is not None:
        if arguments.runs < 1:
            parser.error("--runs must be at least 1")
        os.environ["HYAL_BENCH_RUNS"] = str(arguments.runs)
    kinds = ("track_", "time_", "peakmem_") if arguments.once else ("track_",)
    chosen = [case for case in cases(kinds, arguments.once) if arguments.pattern.search(case[0])]
    if not chosen:
        parser.error(f"no benchmark matches {arguments.pattern.pattern!r}; --list names them all")
    width, failed = max(len(label) for label, *_ in chosen), False
    for label, *case in chosen:
        try:
            outcome = "" if arguments.list else measure(*case)
        except Exception:
            traceback.print_exc()
            outcome, failed = "FAILED", True
        print(f"{label:{width}}  {outcome}".rstrip(), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
