"""From the arguments to a command, and from what it raises to one line and an exit code."""

import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence

from hyal._cli import codes
from hyal._cli.arguments import parse
from hyal._cli.signals import exit_code, orderly_stops
from hyal._errors import HyalError, printable


@orderly_stops()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a user's names, on a console that lacks their letters
    whole_traceback = False
    try:
        options = vars(parse(sys.argv[1:] if arguments is None else arguments))
        whole_traceback = options.pop("traceback", False)
        if os.getcwd() not in sys.path:  # so that "module:Name" is found as under `python -m hyal`
            sys.path.append(os.getcwd())
        # Imported only now, so that --help and a mistyped flag are quick.
        code = importlib.import_module(f"hyal._cli.{options.pop('command')}_command").command(**options)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt as interrupt:
        print("hyal: interrupted", file=sys.stderr)
        return exit_code(interrupt)
    except BrokenPipeError:  # as in `hyal list | head`; Python would complain again on its last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return codes.BROKEN_PIPE
    except Exception as error:
        from hyal._study.sources import explain, user_line

        notes = [note for note in getattr(error, "__notes__", ()) if note.startswith("hyal called")]
        if not (isinstance(error, HyalError | OSError) or notes or user_line(error)):
            raise  # a fault of hyal's own, which deserves its traceback
        if whole_traceback:
            traceback.print_exception(error)
        elif notes or user_line(error) or (error.__cause__ and user_line(error.__cause__)):
            notes.append("--traceback shows more")
        print(printable(" ".join("; ".join([f"hyal: {explain(error)}", *notes]).split())), file=sys.stderr)
        return codes.BAD_INPUT
