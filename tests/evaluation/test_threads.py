"""How many threads the kernels get: in containers, after a fork, and when OpenMP binds threads."""

import os
import subprocess
import sys

import pytest

from hyal._evaluation.threads import MAX_THREADS, cpu_quota
from hyal._kernels.dispatch import kernels

gnu_openmp = pytest.mark.skipif(sys.platform != "linux" or not kernels.OPENMP, reason="needs GNU OpenMP")


def output(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, text=True, timeout=120, env=os.environ | environment).split()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, MAX_THREADS),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, MAX_THREADS),
    ],
)
def test_a_containers_quota_is_read(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


FORKS = """
import ctypes, os, time
gomp = ctypes.CDLL("libgomp.so.1")

def another_library_uses_openmp():
    gomp.GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)

def show_a_childs_threads():
    done, signal = os.pipe()
    if os.fork() == 0:
        os.read(done, 1)
        from hyal._evaluation.threads import share
        print(share(2), flush=True)
        os._exit(0)
    os.write(signal, b".")
    os.wait()
"""


@gnu_openmp
def test_a_forked_child_has_one_thread_only_if_openmp_had_started():
    steps = "import hyal; show_a_childs_threads(); another_library_uses_openmp(); show_a_childs_threads()"
    assert output(FORKS + steps, OPENBLAS_NUM_THREADS="1") == ["2", "1"]
    assert output(FORKS + "another_library_uses_openmp(); show_a_childs_threads()") == ["1"]


@gnu_openmp
def test_loading_the_kernels_does_not_pin_the_process():
    script = "import os, hyal._kernels.job, hyal._kernels.dispatch; print(len(os.sched_getaffinity(0)))"
    assert output(script, OMP_PROC_BIND="true") == [str(len(os.sched_getaffinity(0)))]
