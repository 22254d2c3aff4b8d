"""The commands and their flags."""

import argparse
import difflib
import itertools
import re
import tomllib
from collections.abc import Sequence
from typing import Any, NoReturn

import hyal
from hyal._errors import InputError, unknown
from hyal._registry.names import KINDS

_NEGATIVE = re.compile(r"-(\.?\d|inf)")
_FLAG = re.compile(r"--?[A-Za-z][\w-]*")
_NEXT_NAME = re.compile(r",(?=[^,=]*=)")  # the comma before NAME=
_NAME_END = re.compile(r"(?<=\S)\s*=")  # a name may itself begin with =


class _Parser(argparse.ArgumentParser):
    """Raises `InputError` where argparse would print its usage and exit."""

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


def _numbers_or_named(text: str) -> list[float] | dict[str, str]:
    """Numbers, or NAME=VALUE between commas. Values stay text, since only the problem knows its labels."""
    if "=" not in text:
        try:
            return numbers(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"write 1,2,... or NAME=VALUE,..., not {text!r}") from None
    pairs = [_NAME_END.split(part, maxsplit=1) for part in _NEXT_NAME.split(text)]
    if any(len(pair) < 2 for pair in pairs):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE for every value, not {text!r}")
    named = {name.strip(): value.strip() for name, value in pairs}
    if len(named) < len(pairs):
        raise argparse.ArgumentTypeError(f"{text!r} gives a name twice")
    return named


def _names(text: str) -> list[str]:
    return [name for name in text.split(",") if name.strip()] or [text]


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write KEY=VALUE, not {text!r}")
    return key.strip(), toml_value(value.strip())


def toml_value(text: str) -> Any:
    """A number, flag, list or quoted text as TOML writes it. Anything else is a bare word."""
    try:
        return tomllib.loads(f"v = {text.lower() if text in ('True', 'False') else text}")["v"]
    except tomllib.TOMLDecodeError:
        return text


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The command and the flags that were given. A flag left out is absent."""
    if "-AMPL" in arguments or list(arguments) == ["-="]:  # AMPL's solvers have a syntax of their own
        return argparse.Namespace(command="ampl", words=arguments)
    parser = _Parser(prog="hyal", description=hyal.__doc__)
    parser.add_argument("-v", "--version", action="version", version=f"hyal {hyal.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,list,study}")
    for name, summary, add_flags in (
        ("solve", "solve one problem", _solve_flags),
        ("list", "show what is registered", _list_flags),
        ("study", "compare solvers over problems and starts", _study_flags),
    ):
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        command = commands.add_parser(name, help=summary, description=summary, **options)
        add_flags(command)
        command.add_argument("--traceback", action="store_true", help="show an error's whole traceback")
    if not arguments:
        parser.print_help()
        parser.error("a command is required")
    if not arguments[0].startswith("-") and arguments[0] not in commands.choices:
        if arguments[0].lower().endswith(".nl"):
            raise InputError(f"a model needs a command: hyal solve {arguments[0]}, or -AMPL after its name")
        raise unknown("command", arguments[0], commands.choices)
    words = _tidied(arguments)
    if arguments[0] in commands.choices:
        _refuse_unknown_flags(commands.choices[arguments[0]], words)
    return parser.parse_args(words)


def _refuse_unknown_flags(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Before argparse does, which would suggest nothing, or blame an argument that the flag displaced."""
    flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
    for word in itertools.takewhile(lambda word: word != "--", words):
        flag = word.partition("=")[0]
        if _FLAG.fullmatch(flag) and flag not in parser._option_string_actions:
            meant = f"--{flag.lstrip('-').lower()}"
            near = [each for each in flags if each.startswith(meant)] or difflib.get_close_matches(
                meant, flags, 1
            )
            advice = f"; did you mean {' or '.join(near)}?" if near else f"; see {parser.prog} --help"
            raise InputError(f"unrecognized flag {flag}{advice}")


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
    add("problem", help="a registered name, model.py:name, or model.nl")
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
    add(
        "--x0",
        type=_numbers_or_named,
        action="append",
        metavar="X,X,...",
        help="a starting point, as numbers or as NAME=VALUE,...; repeat for several",
    )
    add("--seed", type=number, metavar="N", help="repeat a run")
    add("--max-evals", type=number, metavar="N", help="a cap on the points evaluated")
    add("--max-time", type=number, metavar="SECONDS", help="a cap on the time")
    add("--keep-searching", action="store_true", help="spend the caps whole")
    add("--target", type=number, metavar="F", help="stop at a feasible point this good")
    add("--tol", type=number, metavar="TOL", help="the relative change in the objective that counts as none")
    add(
        "--feasibility-tol",
        type=_numbers_or_named,
        metavar="TOL,...",
        help="one number, one for each constraint, or NAME=TOL,...",
    )
    add("--threads", type=number, metavar="N", help="threads for a compiled problem")
    add("--workers", type=number, metavar="N", help="processes for a black box")
    add("--parallelism", type=number, metavar="N", help="evaluations to keep in flight, with no barrier")
    add("--evaluation-timeout", type=number, metavar="SECONDS", help="end an evaluation that takes longer")
    add("--progress", action="store_true", help="show progress on standard error")
    add("--journal", metavar="FILE", help="record the evaluations, and resume from them")
    add("--json", dest="as_json", action="store_true", help="print the result as JSON")
    add("--plot", metavar="FILE", help="draw the run's history into a .png, .svg or .pdf")


def _list_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", help=f"only one of: {', '.join(KINDS)}, baseline, study")
    parser.add_argument("name", nargs="?", help="describe this entry in full, with its settings")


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
