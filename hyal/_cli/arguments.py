"""The commands and their flags."""

import argparse
import re
import tomllib
from collections.abc import Sequence
from typing import Any, NoReturn

import hyal
from hyal._errors import InputError
from hyal._registry.names import KINDS

_NEGATIVE = re.compile(r"-(\.?\d|inf)")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def number(text: str) -> float:
    """An int where it is written as one, so that a long seed keeps its digits."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def numbers(text: str) -> list[float]:
    """Numbers between commas or spaces, in brackets or not."""
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def _names(text: str) -> list[str]:
    return [name for name in text.split(",") if name.strip()] or [text]


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write KEY=VALUE, not {text!r}")
    value = value.strip()
    try:
        return key.strip(), tomllib.loads(f"v = {value.lower() if value in ('True', 'False') else value}")[
            "v"
        ]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The command and the flags that were given. A flag left out is absent."""
    parser = _Parser(prog="hyal", description=hyal.__doc__)
    parser.add_argument("--version", action="version", version=f"hyal {hyal.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,list,study}")
    for name, summary, add_flags in (
        ("solve", "solve one problem", _solve_flags),
        ("list", "show what is registered", _list_flags),
        ("study", "compare solvers over problems and starts", _study_flags),
    ):
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        add_flags(commands.add_parser(name, help=summary, description=summary, **options))
    return parser.parse_args(_tidied(arguments))


def _tidied(arguments: Sequence[str]) -> list[str]:
    """Let --max_evals mean --max-evals, and tie -1e3 or -1,2 to its flag, or argparse takes it for one."""
    words: list[str] = []
    for word in arguments:
        if word.startswith("--"):
            flag, equals, value = word.partition("=")
            words.append(flag.replace("_", "-") + equals + value)
        elif _NEGATIVE.match(word) and words and words[-1].startswith("--") and "=" not in words[-1]:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _solve_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", help="a registered name, or model.py:name")
    add(
        "--set",
        dest="settings",
        type=_setting,
        action="append",
        metavar="KEY=VALUE",
        help="a problem's setting",
    )
    add("--config", metavar="NAME", help="a configuration, or a TOML file")
    for kind, what in {
        "inner": "the evolutionary search",
        "lagrangian": "the function that it minimizes",
        "penalty": "how penalties change",
        "multiplier": "how multipliers change",
        "local": "the local solver, or none",
    }.items():
        add(f"--{kind}", metavar="NAME", help=f"{what}: a name, or file.py:Name")
    add("--x0", type=numbers, action="append", metavar="X,X,...", help="a starting point; repeat for several")
    add("--seed", type=number, metavar="N", help="repeat a run")
    add("--max-evals", type=number, metavar="N", help="a cap on the points evaluated")
    add("--max-time", type=number, metavar="SECONDS", help="a cap on the time")
    add("--keep-searching", action="store_true", help="spend the caps whole")
    add("--target", type=number, metavar="F", help="stop at a feasible point this good")
    add("--feasibility-tol", type=numbers, metavar="TOL,...", help="one number, or one for each constraint")
    add("--threads", type=number, metavar="N", help="threads for a compiled problem")
    add("--workers", type=number, metavar="N", help="processes for a black box")
    add("--progress", action="store_true", help="show progress on standard error")
    add("--journal", metavar="FILE", help="record the evaluations, and resume from them")
    add("--json", dest="as_json", action="store_true", help="print the result as JSON")
    add("--plot", metavar="FILE", help="draw the run's history into a .png, .svg or .pdf")


def _list_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", help=f"only one of: {', '.join(KINDS)}, baseline, study")


def _study_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", help="a built-in study, or a TOML file")
    add("--out", metavar="DIR", help="its folder, whose runs are not repeated (default: STUDY-results)")
    for what in ("problems", "solvers"):
        add(f"--{what}", type=_names, action="append", metavar="A,B,...", help=f"run only these {what}")
    add("--runs", type=number, metavar="N", help="starts for each problem; 0 only rewrites the report")
    add("--max-time", type=number, metavar="SECONDS", help="the cap on each run")
    add("--jobs", type=number, metavar="N", help="runs at a time (default: one for each core)")
    add("--retry-failed", action="store_true", help="repeat the runs that were recorded as failed")
    add("--no-figures", dest="figures", action="store_false", help="write the report with tables only")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bar")
