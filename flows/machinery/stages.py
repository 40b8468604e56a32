"""The DVC pipeline of each study.

dvc.yaml holds the stages of the default study. DVC cannot choose a list by a variable, so any other study gets a copy
with its own name, in data/STUDY/dvc.yaml. Each copy has its own lock file, and no study disturbs another.
A step that only some studies have is added to their copies from `_OPTIONAL`, so it needs nothing of dvc.yaml.
"""

import io
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML

from kstpp.errors import KstppError
from kstpp.files import write_text

from ..params import DEFAULT_STUDY, PARAMS, Params, Study

TEMPLATE = Path("dvc.yaml")
_GROUPS = {"generate": "synthetic", "download": "benchmarks", "read": "files"}


@dataclass(frozen=True)
class _Optional:
    """One stage between the others and the report. Its paths lie in the study's folder."""

    step: str
    needs: tuple[str, ...]
    makes: str


_OPTIONAL = {
    "backtests": _Optional("backtest", ("code/backtest", "events", "models"), "backtests"),
    "calibration": _Optional("calibrate", ("code/calibrate", "code/train-kstpp"), "worlds"),
}
"""By the key of a study that asks for it."""


def pipeline_file(name: str, params: Params) -> Path:
    """The dvc.yaml of a study. DVC parses all of them at every call, so all are brought up to date."""
    default = params.studies.get(DEFAULT_STUDY)
    given = {*default.model_fields_set, *default.datasets.model_fields_set} if default else set()
    if not given >= {"costs", *_GROUPS.values()}:
        wanted = f"studies.{DEFAULT_STUDY} with costs, and its datasets with synthetic, benchmarks and files"
        raise KstppError(f"{PARAMS}: {TEMPLATE} needs {wanted}. Put them back; they may be empty.")
    if default and default.backtests:
        raise KstppError(f"{PARAMS}: {TEMPLATE} has no stage for the backtests of {DEFAULT_STUDY}. Use another study.")
    for other in sorted({name, *(path.parent.name for path in Path("data").glob("*/dvc.yaml"))} - {DEFAULT_STUDY}):
        if other not in params.studies:
            raise KstppError(f"{_copy_path(other)}: {PARAMS} has no study {other!r} now. Delete this file.")
        write_text(_copy_path(other), _copy(other, params.studies[other]))
    return TEMPLATE if name == DEFAULT_STUDY else _copy_path(name)


def _copy_path(name: str) -> Path:
    return Path("data", name, TEMPLATE)


def _copy(name: str, study: Study) -> str:
    yaml = YAML(typ="safe")
    yaml.default_flow_style, yaml.width = False, 200
    pipeline = yaml.load(TEMPLATE.read_text(encoding="utf-8").replace(f"studies.{DEFAULT_STUDY}.", f"studies.{name}."))
    pipeline["vars"] = [f"../../{PARAMS}", pipeline["vars"][0] | {"study": name}]
    pipeline["metrics"] = [f"../../{path}" for path in pipeline["metrics"]]
    for stage, group in _GROUPS.items():
        if not getattr(study.datasets, group):
            del pipeline["stages"][stage]
    if not study.costs:
        del pipeline["stages"]["measure"]
    report = pipeline["stages"].pop("report")
    if not study.models:
        del pipeline["stages"]["train"], pipeline["stages"]["evaluate"]
        report["deps"] = [path for path in report["deps"] if not path.endswith("/scores")]
    for key, extra in _OPTIONAL.items():
        if getattr(study, key):
            pipeline["stages"][extra.step] = {
                "cmd": f"${{flows}} {extra.step} ${{study}}",
                "params": [f"studies.${{study}}.{key}"],
                "deps": [f"data/${{study}}/{path}" for path in extra.needs],
                "outs": [{f"data/${{study}}/{extra.makes}": {"persist": True}}],
            }
            report["deps"].append(f"data/${{study}}/{extra.makes}")
    pipeline["stages"]["report"] = report
    for stage in pipeline["stages"].values():
        stage.get("do", stage)["wdir"] = "../.."
    text = io.StringIO()
    yaml.dump(pipeline, text)
    return f"# Made from ../../{TEMPLATE} by the repro command. Edit that file, not this one.\n{text.getvalue()}"
