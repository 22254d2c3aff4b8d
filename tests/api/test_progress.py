"""The progress line."""

import io
import os
import subprocess
import sys

import pytest

import hyal
from hyal._api import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "mode", "long", "shown"),
    [
        (Terminal, None, True, True),
        (Cell, None, True, True),
        (Terminal, None, False, False),
        (io.StringIO, None, True, False),
        (io.StringIO, True, False, True),
        (Terminal, False, True, False),
    ],
)
def test_when_it_shows(monkeypatch, stream, mode, long, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.0 if long else 1e9)
    with progress.Progress(mode, 5000) as line:
        line.update(10, 3.0, 1.0)
        line.update(1200, -2.5, 0.0)
    text = sys.stderr.getvalue()
    assert bool(text) == shown
    assert ("1,200 of at most 5,000 evaluations" in text and "best f -2.5, violation 0" in text) == shown


def test_a_run_reports_its_evaluations(capsys):
    result = hyal.minimize(lambda x: x @ x + 7, bounds=[(-1, 1)] * 2, seed=0, disp=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert f"hyal: {result.nfev:,} " in printed.err
    assert "best f 7" in printed.err


def test_the_start_method_can_still_be_set_afterwards():
    code = (
        "import multiprocessing; from hyal._api.progress import open_bar\n"
        "open_bar().close(); multiprocessing.set_start_method('spawn')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_it_shows_in_a_terminal_of_size_zero(monkeypatch):
    screen, device = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(device, "w") as terminal:
        assert os.get_terminal_size(device) == (0, 0)
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.Progress(True, None) as line:
            line.update(1200, -2.5, 0.0)
        assert b"hyal: 1,200 evaluations" in shown.read(4096)
