"""Check an installed hyal as a new user meets it. Run this with the environment's Python."""

import importlib.machinery
import importlib.metadata
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path, PurePosixPath

import hyal

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = (".py", ".pyi", ".pyc", ".toml", "py.typed", *importlib.machinery.EXTENSION_SUFFIXES)


def check_files() -> None:
    assert ROOT not in Path(hyal.__file__).parents, "this is the checkout's hyal, not an installed one"
    files = {PurePosixPath(file) for file in importlib.metadata.files("hyal") or ()}
    # Beside the package lie its metadata, its command, and the libraries that a repaired wheel carries.
    beside = ("..", "hyal.libs", f"hyal-{hyal.__version__}.dist-info")
    own = {file for file in files if file.parts[0] not in beside}
    assert {file.parts[0] for file in own} == {"hyal"}, "more than one top-level name"
    stray = [file for file in own if not file.name.endswith(SHIPPED)]
    assert not stray, f"stray files: {stray}"
    expected = {PurePosixPath("hyal/py.typed")}
    for folder, place in (("hyal", "hyal"), ("registry", "hyal/_catalog")):
        sources = [path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".pyi", ".toml")]
        expected |= {PurePosixPath(place, path.relative_to(ROOT / folder).as_posix()) for path in sources}
    assert expected <= own, f"missing files: {expected - own}"


def check_first_steps() -> None:
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert example, "the README has no example"
    command = shutil.which("hyal", path=sysconfig.get_path("scripts"))
    assert command, "the hyal command is not installed"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", example[1]], cwd=folder, check=True)
        subprocess.run([command, "solve", "griewank2d"], cwd=folder, check=True)
    result = hyal.solve("griewank2d", seed=1)
    assert result.evaluator == "compiled" and result.success and abs(result.fun) < 1e-6, result


if __name__ == "__main__":
    check_files()
    check_first_steps()
    print("The installation works.")
