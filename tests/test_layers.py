"""Imports run one way, and the public names are these."""

import ast
from pathlib import Path

import pytest

import hyal

ROOT = Path(hyal.__file__).parent
# A package may import those before it.
ORDER = [
    *("_arrays", "_errors", "_kernels", "_registry", "_model", "_problems", "_tracing", "_structure"),
    *("_ampl", "_evaluation"),
    *("_inner", "_lagrangian", "_local", "_integer", "_search", "_api", "_baselines", "_study", "_figures"),
    *("_report", "study", "plot", "_cli", "__main__"),
]
SOURCES = [path for path in sorted(ROOT.rglob("*.py")) if path != ROOT / "__init__.py"]


def layer(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imported(path):
    """What a file takes from the top of hyal, in imports at any depth."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from ([*name.split("."), "__init__"][1] for name in names if name.split(".")[0] == "hyal")


def test_every_package_has_its_place():
    assert {layer(path) for path in SOURCES} == set(ORDER)


@pytest.mark.parametrize("own", ORDER)
def test_imports_run_one_way(own):
    # Built-in problems are reached only through the registry, so no solver can read their optima.
    allowed = set(ORDER[: ORDER.index(own) + 1]) - {"_problems"} | {own, "__version__"}
    if ORDER.index(own) > ORDER.index("_api"):
        allowed |= {"__init__", *hyal.__all__} - {"study", "plot"}
    wrong = {
        (path.name, name) for path in SOURCES if layer(path) == own for name in set(imported(path)) - allowed
    }
    assert not wrong


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            hyal,
            "read_nl solve minimize Problem KnownOptimum Result Status Config PSO DE SGA CEM SHADE CMAES "
            "Choice Optimizer register available make check show_config read_journal "
            "HyalError InputError study plot",
        ),
        (hyal.study, "Study load run"),
        (hyal.plot, "contour_map convergence history solved_share success_rate"),
    ],
    ids=["hyal", "study", "plot"],
)
def test_the_public_names(module, names):
    assert sorted(module.__all__) == sorted(names.split())
    assert {name for name in dir(module) if not name.startswith("_")} == set(module.__all__)
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__, f"{name} has no docstring"
        assert f"`{name}" in manual or f".{name}" in manual, f"{name} is not in the manual"
