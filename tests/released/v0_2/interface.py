"""The public interface as data, taken from whichever kstpp is installed."""

import inspect
from pkgutil import resolve_name

import typer

import kstpp
from kstpp.cli import build_app
from kstpp.models.registry import MODELS, model_class, model_settings
from kstpp.moved import MOVED

IMPORTED = {
    "kstpp.data.benchmarks": "fetch_benchmark",
    "kstpp.data.domain": "Domain Domain.align",
    "kstpp.evaluation.recovery": "recovery_scores",
    "kstpp.models.baselines.neural.history": "TIME_FEATURES NeuralSettings Tokens Tokens.time_features",
    "kstpp.models.baselines.neural.spatial": "NeuralIntensityModel",
    "kstpp.models.baselines.neural.temporal": "NeuralRateModel",
    "kstpp.models.contract.intensity": "IntensityModel",
    "kstpp.models.contract.kernel": "KernelModel",
    "kstpp.models.contract.model": "Model",
    "kstpp.models.contract.rate": "RateModel",
    "kstpp.models.kstpp.background.term": "Term Spots",
    "kstpp.models.kstpp.background.total": "TERMS",
    "kstpp.models.registry": "MODELS",
    "kstpp.reading.formats.registry": "FORMATS",
    "kstpp.report.figures.kernels": "draw_kernel",
    "kstpp.simulation.processes": "simulate true_process",
}
"""What the release's docs import or name, beside `kstpp.__all__`."""
METHODS = "intensity intensity_by_type rate background influence predict_next with_covariates save"


def parameters(function):
    return [
        {"name": each.name, "kind": each.kind.name, "default": _shown(each.default)}
        for each in inspect.signature(function).parameters.values()
    ]


def _shown(default):
    return None if default is inspect.Parameter.empty else "a function" if callable(default) else repr(default)


def describe(name):
    """A function's parameters, or what a subclass must define."""
    found = resolve_name(name)
    if inspect.isfunction(found):
        return {"parameters": parameters(found)}
    return {"abstract": sorted(getattr(found, "__abstractmethods__", ()))}


def commands():
    """For each command, its flags, and its arguments by position."""
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        own = found[name] = {}
        for at, each in enumerate(each for each in command.params if each.param_type_name == "argument"):
            own[str(at)] = {"required": each.required, "several": each.nargs != 1, "switch": False, "default": None}
        for each in (each for each in command.params if each.param_type_name == "option"):
            default = None if each.required or each.default is None else str(each.default)
            about = {"required": each.required, "several": each.multiple, "switch": each.is_flag, "default": default}
            own |= dict.fromkeys(each.opts, about)
    return found


def _choices(schema):
    own = [*schema.get("enum", ()), *([schema["const"]] if "const" in schema else ())]
    own += {"boolean": [True, False], "null": [None]}.get(schema.get("type"), [])
    return own + [value for part in schema.get("anyOf", ()) for value in _choices(part)]


def settings(name):
    """Each preset in full, and the values of the settings that have a few."""
    kind = model_class(name)
    fields = kind.settings_class.model_json_schema()["properties"]
    return {
        "presets": {preset: model_settings(name, preset, {}).model_dump(mode="json") for preset in kind.presets},
        "choices": {key: values for key, schema in fields.items() if (values := _choices(schema))},
    }


def record(model):
    names = [f"kstpp:{name}" for name in kstpp.__all__]
    names += [f"{module}:{name}" for module, each in IMPORTED.items() for name in each.split()]
    return {
        "names": {name: describe(name) for name in [*names, *MOVED]},
        "methods": {name: parameters(getattr(model, name)) for name in METHODS.split()},
        "commands": commands(),
        "settings": {name: settings(name) for name in MODELS},
    }
