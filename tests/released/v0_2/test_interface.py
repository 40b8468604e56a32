"""Every name, parameter, flag, setting and key of params.yaml that the release had is still accepted."""

from pathlib import Path
from pkgutil import resolve_name

import pytest
from ruamel.yaml import YAML

import kstpp
from flows.__main__ import _parser
from flows.params import check_study, read_params
from kstpp.models.registry import model_settings
from tests.released.v0_2 import interface


def assert_takes(function, then):
    """Every call that fitted the parameters `then` still fits, and means the same."""
    now = interface.parameters(function)
    by_name, open_ended = {each["name"]: each for each in now}, {"VAR_POSITIONAL", "VAR_KEYWORD"}
    positional = [each["name"] for each in then if each["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert [(each["name"], each["kind"]) for each in now[: len(positional)]] == [
        (name, "POSITIONAL_OR_KEYWORD") for name in positional
    ], function
    assert {each["kind"] for each in now} >= {each["kind"] for each in then} & open_ended, function
    defaults = {each["name"]: each["default"] for each in then if each["kind"] not in open_ended}
    assert by_name.keys() >= defaults.keys(), function
    for name, default in defaults.items():
        assert default in (None, by_name[name]["default"]), (function, name)
    added = [each for each in now if each["name"] not in defaults and each["kind"] not in open_ended]
    assert all(each["default"] is not None for each in added), function


def holds(now, then):
    """Whether parsed values include those that were written."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


def test_names_import_and_take_the_calls_that_they_took(recorded):
    for name, then in recorded("interface")["names"].items():
        if "parameters" in then:
            assert_takes(resolve_name(name), then["parameters"])
        else:
            assert set(interface.describe(name)["abstract"]) <= set(then["abstract"]), name


def test_a_model_takes_the_calls_that_it_took(recorded):
    model = kstpp.load("models/typed")
    for name, then in recorded("interface")["methods"].items():
        assert_takes(getattr(model, name), then)


def test_commands_keep_their_arguments_flags_and_defaults(recorded):
    commands = interface.commands()
    for name, then in recorded("interface")["commands"].items():
        now = commands[name]
        assert now.keys() >= then.keys(), name
        assert all(then.get(flag, {}).get("required") for flag in now if now[flag]["required"]), name
        for flag, old in then.items():
            assert now[flag]["switch"] == old["switch"], (name, flag)
            assert now[flag]["several"] >= old["several"], (name, flag)
            assert old["default"] in (None, now[flag]["default"]), (name, flag)


def test_models_keep_their_presets_settings_and_choices(recorded):
    for name, then in recorded("interface")["settings"].items():
        given = list(then["presets"].items())
        given += [("default", {key: value}) for key, values in then["choices"].items() for value in values]
        for preset, values in given:
            assert holds(model_settings(name, preset, values).model_dump(mode="json"), values), (name, values)


@pytest.mark.parametrize("folder", ["workspace", "every-key"])
def test_params_are_valid_and_keep_their_values(folder, recorded, monkeypatch):
    monkeypatch.chdir(folder)
    params = read_params()
    assert holds(params.model_dump(mode="json"), YAML(typ="safe").load(Path("params.yaml")))
    for name, study in params.studies.items():
        check_study(name, study)


def test_the_steps_keep_their_names(recorded):
    steps = recorded("interface")["steps"]
    assert [_parser().parse_args([step]).command for step in steps] == steps
    assert [_parser().parse_args([step, "mine", "part"]).only for step in ("backtest", "calibrate")] == ["part"] * 2
