"""Study files: however they were saved, and what is said about faulty ones."""

import codecs
from pathlib import Path

import pytest

import hyal
from hyal._study.study_file import built_in, read_study

SAMPLE = Path(__file__).parents[1] / "samples" / "study.toml"
GOOD = 'problems = ["drop_wave"]\nsolvers = ["slsqp"]\n'


def definitions(path, out):
    hyal.study.run(path, out, runs=0, figures=False)
    return {file.relative_to(out): file.read_text() for file in out.rglob("*.json")}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.upper().replace("TRUE", "true").encode(),
        lambda text: text.replace("2000", "2e3").replace("= 32", "= 32.0").encode(),
    ],
    ids=["bom", "utf16-crlf", "upper-case", "float-counts"],
)
def test_a_file_means_the_same_however_it_was_saved(save, tmp_path):
    (tmp_path / "saved.toml").write_bytes(save(SAMPLE.read_text()))
    clean, saved = definitions(SAMPLE, tmp_path / "a"), definitions(tmp_path / "saved.toml", tmp_path / "b")
    assert len(clean) == 5
    assert {path: text.lower() for path, text in saved.items()} == {p: t.lower() for p, t in clean.items()}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (GOOD + "rnus = 3", "unknown key 'rnus'; did you mean 'runs'"),
        (GOOD + "runs = 2.5", "runs must be a whole number"),
        (GOOD + "runs = 1e9", "runs must be at most"),
        (GOOD + "version = 2", "version is 2"),
        (GOOD + "hit = 3", "hit must be a table"),
        (GOOD + "[hit]\nf = -1", "hit: f must be above 0"),
        (GOOD + 'stop_at_optimum = true\n[hit]\nrule = "distance"', "stop_at_optimum needs"),
        ('solvers = ["slsqp"]', "problems must be a list"),
        (GOOD.replace("drop_wave", "dropwave"), "did you mean 'drop_wave'"),
        (GOOD.replace("drop_wave", "absent.py:problem"), "there is no file"),
        (GOOD.replace('"drop_wave"', '"drop_wave", "Drop_Wave"'), "two problems are called"),
        (GOOD.replace('"drop_wave"', '{ problem = "drop_wave", zoom = [1, 2] }'), r"problems\[0\]: zoom"),
        (GOOD.replace('"drop_wave"', '{ problem = "drop_wave", settings = { n = 2 } }'), "unknown setting"),
        (GOOD.replace("slsqp", "slsq"), r"solvers\[0\]: .*did you mean 'slsqp'"),
        (GOOD.replace('"slsqp"', '{ name = "a", inner = "psoo" }'), "solver 'a': .*did you mean 'pso'"),
        (GOOD.replace('"slsqp"', '{ name = "a", iner = "pso" }'), "solver 'a': .*'iner'"),
        (GOOD.replace('"slsqp"', '{ name = "slsqp", inner = "pso" }'), "key of a baseline 'inner'"),
        (GOOD.replace('"slsqp"', '{ name = "slsqp", keep_searching = true }'), "needs max_evals"),
    ],
)
def test_a_fault_is_named_with_its_file_before_anything_is_written(text, said, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(hyal.InputError, match=rf"mine\.toml: .*{said}"):
        hyal.study.run(tmp_path / "mine.toml", tmp_path / "out", figures=False)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", built_in())
def test_everything_that_a_built_in_study_names_exists(name, tmp_path):
    pytest.importorskip("casadi")
    pytest.importorskip("cma")
    hyal.study.run(name, tmp_path, runs=0, figures=False)
    assert len(list(tmp_path.glob("problems/*.json"))) == len(read_study(name).problems)


def test_files_are_found_beside_the_study_and_settings_keep_their_case(tmp_path):
    (tmp_path / "beside_study.py").write_text(
        "import hyal\n"
        "def bowl(N, shift=0):\n"
        "    return hyal.Problem(lambda x: sum((x - shift) ** 2), [(-5, 5)] * N, optimum=0)\n"
    )
    (tmp_path / "mine.toml").write_text(
        'solvers = ["slsqp"]\nruns = 1\nmax_evals_per_variable = 20\n[[problems]]\nname = "bowl"\n'
        'problem = "beside_study.py:bowl"\nsettings = { shift = 1 }\nvary = { N = [1, 3] }\n'
    )
    study = hyal.study.run(tmp_path / "mine.toml", tmp_path / "out", jobs=1, figures=False)
    assert [(run.problem, run.evaluations) for run in study.runs] == [("bowl n=1", 20), ("bowl n=3", 60)]
    assert study.runs[1].x == pytest.approx([1, 1, 1], abs=1e-4)
    assert [(row["problem"], row["final_hits"]) for row in study.table()] == [("bowl", 2)]
