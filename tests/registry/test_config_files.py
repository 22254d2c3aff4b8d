"""Configurations in TOML, as people save them and mistype them."""

import codecs
from pathlib import Path

import pytest

import hyal
from hyal._registry.config import make_part, resolve

SAMPLE = Path(__file__).parents[1] / "samples" / "config_v1.toml"
TEXT = SAMPLE.read_text() + "# für später\n"


def write(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_the_stored_sample_of_version_1():
    config = resolve(SAMPLE)
    assert (config.inner, config.converge_on, repr(config.max_iterations)) == (["de", "cem"], "x", "100000")
    assert [make_part(config, "inner", name).population for name in config.inner] == [40, 4096]
    assert make_part(config, "penalty", config.penalty).initial == 5
    result = hyal.solve("linear_polynomial", config=str(SAMPLE), seed=1, max_evals=20_000, target=1e9)
    assert result.success and result.maxcv <= 1e-7


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("version = 1\n", ""),
    ],
    ids=["BOM", "UTF-16", "big-endian", "no mark", "big, no mark", "UTF-32", "CRLF", "CR", "no version"],
)
def test_however_it_was_saved(tmp_path, content):
    assert resolve(write(tmp_path / "saved.toml", content)) == resolve(SAMPLE)


def test_letter_case(tmp_path):
    text = 'Extends = "Paper"\nINNER = "De"\nConverge_On = "X"\n[Settings.Inner.DE]\nPopulation = 1E2'
    config = resolve(str(write(tmp_path / "LOUD.TOML", text)))
    assert (config.restarts, config.converge_on) == (False, "x")
    assert make_part(config, "inner", config.inner).population == 100


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    write(tmp_path / "shared" / "own_parts.py", "class Mine:\n    initial = 7\n    update = None")
    write(tmp_path / "shared" / "base.toml", 'extends = "paper"\ntol = 0.5\npenalty = "own_parts.py:Mine"')
    config = resolve(write(tmp_path / "runs" / "run.toml", 'extends = "../shared/base.toml"\npatience = 7'))
    assert (config.patience, config.tol, config.restarts) == (7, 0.5, False)
    assert make_part(config, "penalty", config.penalty).initial == 7


def test_an_empty_file_is_the_default(tmp_path):
    assert resolve(write(tmp_path / "empty.toml", "")) == hyal.Config()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("patiense = 3", "'patiense'; did you mean 'patience'"),
        ("patience = 2.5", "patience must be a whole number"),
        ('restarts = "false"', "restarts must be true or false"),
        ('inner = "psoo"', "inner: unknown inner 'psoo'; did you mean 'pso'"),
        ('inner = ["de", 3]', "inner: a name in quotes"),
        ("inner = []", "inner: a name in quotes"),
        ('penalty = ["fixed", "adaptive"]', "penalty: a name in quotes"),
        ('local = "missing.py:Mine"', "local: there is no file"),
        ("[settings.inner.de]\nweight = 9", r"settings\.inner\.de: weight must be at most 2"),
        ("[settings.inner.de]\nwieght = 1", r"settings\.inner\.de: .*did you mean 'weight'"),
        ("[settings.inner.dee]\nweight = 1", r"settings\.inner\.dee: .*did you mean 'de'"),
        ("[settings.inner]\npopulation = 50", r"settings\.inner\.population must be a table"),
        ("settings = 0", "settings must be a table"),
        ('extends = "papre"', "extends: .*did you mean 'paper'"),
        ("extends = 3", "extends: "),
        ('extends = "gone.toml"', r"extends: .*gone\.toml: No such file"),
        ('extends = "faulty.toml"', "circle"),
        ("tol = 1\nTOL = 2", "'TOL' is given twice"),
        ("version = 2", "version is 2, but this hyal reads up to version 1"),
        ("\ninner = pso", "line 2"),
        ("\n\n# für".encode("latin-1"), "line 3 is not UTF-8"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("tol = " + "9" * 5000, "digits", id="long number"),
        pytest.param("#" * (2**20 + 1), "larger than the limit of 1 MiB", id="large"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_cause(tmp_path, content, words):
    path, calls = write(tmp_path / "faulty.toml", content), []
    with pytest.raises(hyal.InputError, match=words) as caught:
        hyal.solve(hyal.Problem(calls.append, [(0, 1)]), config=path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message and len(message) < 600
    assert not calls


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "missing.toml", tmp_path):
        with pytest.raises(hyal.InputError) as caught:
            resolve(path)
        assert str(caught.value).startswith(f"{path}: ")
