"""Settings check themselves, and those left unset take the configuration's value."""

import copy
import dataclasses
import pickle
import pydoc

import numpy as np
import pytest

import hyal
from hyal._registry.config import PARTS, make_part, resolve
from hyal._registry.names import factory
from hyal._registry.settings import positive


@pytest.mark.parametrize(
    ("cls", "settings", "words"),
    [
        (hyal.PSO, {"population": 3}, "population must be at least 4"),
        (hyal.PSO, {"population": 1e9}, "population must be at most"),
        (hyal.PSO, {"population": 10**400}, "population must be a finite number"),
        (hyal.PSO, {"population": 10.5}, "whole number"),
        (hyal.PSO, {"population": "64"}, "finite number"),
        (hyal.PSO, {"population": True}, "finite number"),
        (hyal.PSO, {"neighbourhood": 10}, "8, 16, 32 or 64"),
        (hyal.PSO, {"noise": None}, "noise must be a finite number"),
        (hyal.DE, {"weight": 0}, "weight must be above 0"),
        (hyal.DE, {"weight": np.nan}, "finite number"),
        (hyal.DE, {"wieght": 1}, "unknown DE setting 'wieght'; did you mean 'weight'"),
        (hyal.Config, {"restarts": "no"}, "true or false"),
        (hyal.Config, {"converge_on": "y"}, "one of 'f', 'x'"),
        (hyal.Config, {"extends": "papre"}, "did you mean 'paper'"),
        (hyal.Config, {"settings": {"iner": {}}}, "did you mean 'inner'"),
        (hyal.Config, {"settings": {"inner": {"pso": 3}}}, r"settings\.inner\.pso must be a table"),
    ],
)
def test_bad_settings_are_named(cls, settings, words):
    with pytest.raises(hyal.InputError, match=words):
        cls(**settings)


def test_a_setting_needs_its_name():
    with pytest.raises(hyal.InputError, match=r"by name.*population"):
        hyal.PSO(512)


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in PARTS for n in hyal.available(k) if n != "ipopt"])
def test_every_built_in_is_frozen_and_checks_every_setting(kind, name):
    part = hyal.make(kind, name)
    assert part == pickle.loads(pickle.dumps(part))
    for field in dataclasses.fields(part):
        with pytest.raises(hyal.InputError, match=field.name):
            hyal.make(kind, name, **{field.name: "nonsense"})
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, field.name, 1)


def test_numbers_and_words_as_people_write_them():
    for population in (1e3, np.int64(1000), np.float32(1000)):
        assert repr(hyal.DE(population=population).population) == "1000"
    config = hyal.Config(converge_on=" X", restarts=np.False_)
    assert (config.converge_on, config.restarts) == ("x", False)


@pytest.mark.parametrize("carry", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_unset_setting_takes_the_configurations_value(carry):
    made = make_part(resolve("paper"), "inner", carry(hyal.PSO(noise=0.5)))
    assert (made.population, made.noise) == (4096, 0.5)


@pytest.mark.parametrize("part", ["de", " DE", "hyal:DE", hyal.DE, hyal.DE()])
def test_every_way_to_name_a_part_gets_the_configurations_settings(part):
    assert make_part(resolve("paper"), "inner", part).population == 4096


def test_a_setting_given_at_its_default_is_still_given():
    config = hyal.Config(settings={"inner": {"de": {"weight": 0.1}}})
    assert make_part(config, "inner", hyal.DE()).weight == 0.1
    assert make_part(config, "inner", hyal.DE(weight=hyal.DE().weight)).weight == hyal.DE().weight


@pytest.mark.parametrize(("inner", "population"), [(hyal.DE(weight=0.5), 4096), (hyal.DE(population=50), 50)])
def test_the_population_reaches_the_search(inner, population):
    config = hyal.Config(extends="paper", max_iterations=2, max_generations=1)
    result = hyal.solve("griewank2d", config=config, inner=inner, seed=1)
    assert np.diff(result.history.evaluations).tolist() == [population]


def test_a_configuration_extends_another_and_leaves_it_alone():
    config = hyal.Config(extends="paper", inner="de", settings={"Inner": {"PSO": {"population": 9}}})
    paper = resolve("paper")
    assert (config.inner, config.lagrangian, config.restarts) == ("de", paper.lagrangian, False)
    assert config.settings["inner"]["pso"] == paper.settings["inner"]["pso"] | {"population": 9}
    assert paper.settings["inner"]["pso"]["population"] == 4096
    assert hyal.Config().penalty == resolve("default").penalty


@pytest.mark.parametrize(
    "cls",
    [hyal.Config, *(factory(kind, name) for kind in PARTS for name in hyal.available(kind))],
    ids=lambda cls: cls.__name__,
)
def test_help_gives_the_meaning_range_and_default_of_every_setting(cls):
    shown = " ".join(pydoc.plain(pydoc.render_doc(cls)).replace("|", " ").split())
    for field in dataclasses.fields(cls):
        meaning = cls._meanings.get(field.name, "")
        assert len(meaning.split()) > 2, f"the docstring's Args must say what {field.name} means"
        assert f"{field.name}: {meaning} {field.metadata['range']}; by default " in shown
    assert cls._meanings.keys() == {field.name for field in dataclasses.fields(cls)}


def test_help_follows_the_fields_of_a_subclass():
    class Wider(hyal.CMAES):
        """A wider start."""

        spread: float = positive(0.75, 2)

    shown = " ".join(Wider.__doc__.split())
    assert (
        shown.startswith("A wider start.")
        and "of the box. A number above 0 and at most 2; by default 0.75." in shown
    )
