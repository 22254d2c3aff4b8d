"""Running the manual's code, and comparing what it prints with what the manual shows.

A fenced block of `output` shows what the `python` block before it prints. In the gallery it shows what
the example linked before it prints. `python tests/manual.py [PAGE ...]` rewrites those that are no longer
true, and copies the pictures that a page's code saves into docs/pictures if the page shows them.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GALLERY, PICTURES = ROOT / "docs/gallery.md", ROOT / "docs/pictures"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
END_OF_BLOCK = "\x1e"

NUMBER = r"(?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?"
# Counts and times differ between processors and releases, so only their presence is checked.
EFFORT = re.compile(rf"{NUMBER} (?:(evaluation|iteration|time|search)e?s?|m?s|min)\b")
OTHER_OPTIMA = re.compile(r"^other optim.*(?:\n.+)*", re.MULTILINE)  # which a run meets by chance
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|\w+|\S")
RELATIVE, ABSOLUTE = 1e-3, 1e-5  # by which any other number may differ


def code_of(page):
    """The page with everything but its Python blanked, so that a traceback has the page's line numbers."""
    text, code = page.read_text("utf-8"), ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + block[2]
            code += f"print({END_OF_BLOCK!r}, end='')"
    return code


def run(script, folder):
    """As in an activated environment, where the command `hyal` is found."""
    active = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")}
    return subprocess.run(
        [sys.executable, "-X", "utf8", script],
        cwd=folder,
        env=active,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )


def run_page(page, folder):
    script = folder / f"page_{page.stem}.py"
    script.write_text(code_of(page), "utf-8")
    return run(script, folder)


def outputs(page, printed):
    """Each `output` block of a page, with what its code really printed."""
    parts, last = iter(printed.split(END_OF_BLOCK)), None
    for block in FENCE.finditer(page.read_text("utf-8")):
        if block[1] == "python":
            last = next(parts)
        elif block[1] == "output":
            yield block, last


def output_of(example):
    """The gallery's `output` block for an example."""
    text = GALLERY.read_text("utf-8")
    return FENCE.search(text, text.index(f"(../examples/{example.name})"))


def agrees(shown, printed):
    """Whether the words are the same and the numbers close. "..." in `shown` stands for anything."""
    wanted, got = _tokens(shown), _tokens(printed)
    reached = {0}  # how many printed tokens the shown ones so far can stand for
    for token in wanted:
        if token == "...":
            reached = set(range(min(reached, default=len(got) + 1), len(got) + 1))
        else:
            reached = {i + 1 for i in reached if i < len(got) and _same(token, got[i])}
    return len(got) in reached


def _tokens(text):
    return TOKEN.findall(EFFORT.sub(lambda effort: effort[1] or "s", OTHER_OPTIMA.sub("", text)))


def _same(shown, printed):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    first, second = (float(text.replace(",", "")) for text in (shown, printed))
    return math.isclose(first, second, rel_tol=RELATIVE, abs_tol=ABSOLUTE)


def _printed(done):
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def refresh(page, folder):
    if page == GALLERY:
        pairs = [(output_of(path), _printed(run(path, folder))) for path in ROOT.glob("examples/*.py")]
    else:
        pairs = list(outputs(page, _printed(run_page(page, folder))))
    text = page.read_text("utf-8")
    for block, printed in sorted(pairs, key=lambda pair: -pair[0].start()):
        if not agrees(block[2], printed):
            text = text[: block.start(2)] + printed + text[block.end(2) :]
            print(f"{page.name}: rewrote an output as\n{printed}")
    page.write_text(text, "utf-8")
    for picture in folder.glob("*.png"):
        if f"pictures/{picture.name})" in text:
            shutil.copy(picture, PICTURES)


if __name__ == "__main__":
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            refresh(chosen, Path(scratch))
