"""What an installation rests on. The wheel itself is checked by .ci/check_install.py."""

import ast
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import hyal
from hyal._kernels.dispatch import variants

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
SOURCES = sorted((ROOT / "hyal").rglob("*.py"))


def python(*arguments, folder, **environment):
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def names(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


def test_a_checkout_that_is_not_built_says_how_to_build_it(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(ROOT / "hyal", tmp_path / "hyal", ignore=ignored)
    shutil.copytree(ROOT / "registry", tmp_path / "hyal/_catalog")
    for arguments in (["-c", "import hyal; hyal.solve"], ["-m", "hyal", "solve", "griewank2d"]):
        done = python(*arguments, folder=tmp_path)
        message = done.stderr.splitlines()[-1]
        assert done.returncode and "pip install -e ." in message and tmp_path.name in message


def test_the_installed_version_is_the_packages():
    assert importlib.metadata.version("hyal") == hyal.__version__


def test_every_folder_of_sources_is_a_package():
    """Another would work in a checkout, and be missing from the wheel."""
    assert [path for path in SOURCES if not path.with_name("__init__.py").exists()] == []


def test_every_imported_package_is_declared():
    extras = PROJECT["optional-dependencies"]
    declared = names(PROJECT["dependencies"]).union(*map(names, extras.values()))
    imported = set()
    for node in (node for path in SOURCES for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    assert imported - declared - sys.stdlib_module_names == set()


@pytest.mark.parametrize("variant", variants())
def test_each_instruction_set_solves_without_any_extra(variant, tmp_path):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['casadi', 'cma', 'matplotlib', 'dask'])); import hyal;"
        "from hyal._kernels.dispatch import kernels; result = hyal.solve('power_terms', seed=1);"
        "print(kernels.__name__, result.evaluator, result.success, round(result.fun, 5))"
    )
    done = python("-c", code, folder=tmp_path, HYAL_INSTRUCTION_SET=variant)
    assert done.stdout.split() == [f"hyal._kernels.{variant}", "compiled", "True", "-4.5142"], done.stderr


def test_an_instruction_set_that_is_not_there_is_refused(tmp_path):
    done = python("-c", "import hyal; hyal.solve", folder=tmp_path, HYAL_INSTRUCTION_SET="mmx")
    assert done.returncode and "this machine runs only" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(("variable", "flags"), [("CFLAGS", "-O2 -ffast-math"), ("LDFLAGS", "-Ofast")])
def test_a_build_with_fast_math_is_refused(variable, flags, tmp_path):
    pytest.importorskip("Cython")
    pytest.importorskip("setuptools")
    command = "setup.py", "build_ext", "--build-lib", str(tmp_path), "--build-temp", str(tmp_path)
    done = python(*command, folder=ROOT, **{variable: flags})
    assert done.returncode and f"{variable} has {flags.split()[-1]}" in done.stderr
