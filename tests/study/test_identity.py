"""Which stored runs belong to which problem and solver: labels, digests, and a folder from hyal 0.1.0."""

import linecache
import shutil
from pathlib import Path

import pytest

import hyal
from hyal._study.digests import Digest

BEGUN = Path(__file__).parents[1] / "samples" / "study_begun"
CELL = '''
class Base:
    floor = 1


class Search:
    def ask(self):
        return 2


class Mine(Base):
    """A part."""

    initial = 10.0

    def start(self, box, scale=3):
        return Search(), f"{box['lower']:>{scale}}", lambda: (yield), box in {"a", "b"}
'''


def defined(text, source=True):
    """A class as a notebook's cell makes it, or without `source` as Python's prompt does."""
    file, scope = f"<cell {hash(text)} {source}>", {"__name__": "__cells__"}
    if source:
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    exec(compile(text, file, "exec"), scope)
    return scope["Mine"]


@pytest.mark.parametrize("source", [True, False], ids=["notebook", "prompt"])
def test_a_digest_follows_the_meaning_of_a_class_that_has_no_file(source):
    stored = str(Digest(defined(CELL, source)))
    assert Digest(defined("# a note\n" + CELL.replace(" = ", "  =  "), source)).matches(stored)
    for old, new in [("10.0", "20.0"), ("scale=3", "scale=4"), ("return 2", "return 5"), (":>", ":<")]:
        assert not Digest(defined(CELL.replace(old, new), source)).matches(stored), new


def test_a_digest_is_the_same_in_every_python():
    assert Digest(Path).matches("Path source:0123456789ab")
    assert Digest(defined(CELL)) == "Mine source:e93d330a59e5"
    assert Digest(defined(CELL.replace("A part.", "Reworded."))) == Digest(defined(CELL))


def run(study, out, **flags):
    return hyal.study.run(study, out, jobs=1, figures=False, **flags)


def test_a_study_begun_by_the_first_release_goes_on(tmp_path):
    shutil.copytree(BEGUN, tmp_path, dirs_exist_ok=True)
    stored = {path: path.read_bytes() for path in tmp_path.glob("results/runs/*/*/*.json")}
    for _ in range(2):  # the second time, against the definitions as they are written now
        study = run(tmp_path / "begun.toml", tmp_path / "results", runs=2)
        assert study.solvers == ["default", "paper", "slsqp", "L-SHADE", "Mine"]
        assert [(row["problem"], row["runs"], row["failed"]) for row in study.table()] == [
            ("Gomez Levy", 2, 0)
        ] * 5
    assert len(stored) == 5 and all(path.read_bytes() == data for path, data in stored.items())
    assert len(list(tmp_path.glob("results/runs/*/*/*.json"))) == 10


def test_a_class_edited_since_the_first_release_stored_it_is_refused(tmp_path):
    shutil.copytree(BEGUN, tmp_path, dirs_exist_ok=True)
    (tmp_path / "edited.py").write_text((BEGUN / "parts.py").read_text().replace("3 *", "4 *"))
    (tmp_path / "begun.toml").write_text((BEGUN / "begun.toml").read_text().replace("parts.py", "edited.py"))
    with pytest.raises(hyal.InputError, match=r"'Mine': its penalty\.class changed"):
        run(tmp_path / "begun.toml", tmp_path / "results")


def test_labels_keep_their_letter_case_and_may_differ_by_it_alone(tmp_path):
    def plan(*labels):
        powers = {"1 MW": 1e6, "1 mW": 1e-3}
        problems = [hyal.Problem(lambda x: x[0], [(powers[name], 2e6)], name=name) for name in labels]
        return {"problems": problems, "solvers": [{"name": "SLSQP"}], "runs": 1, "max_evals": 20}

    run(plan("1 mW"), tmp_path)
    study = run(plan("1 MW", "1 mW"), tmp_path, solvers="slsqp")
    assert (study.problems, study.solvers) == (["1 MW", "1 mW"], ["SLSQP"])
    assert [study.select(name, "Slsqp")[0].x[0] >= 1e6 for name in study.problems] == [True, False]
    assert len({path.name.lower() for path in (tmp_path / "runs").iterdir()}) == 2
    with pytest.raises(hyal.InputError, match="'1 mW'"):
        study.select("1 mw")


def test_files_that_macos_or_a_copy_leaves_are_not_the_studys(tmp_path):
    shutil.copytree(BEGUN / "results", tmp_path, dirs_exist_ok=True)
    for path in list(tmp_path.rglob("*.json")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7Mac OS X")
        shutil.copy(path, path.with_stem(f"{path.stem} copy"))
    assert len(hyal.study.load(tmp_path).runs) == 5
