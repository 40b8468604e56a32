"""The DVC pipeline of each study.

dvc.yaml holds the stages of the default study. DVC cannot choose a list by a variable, so any other study gets a copy
with its own name, in data/STUDY/dvc.yaml. Each copy has its own lock file, and no study disturbs another.
A step that only some studies have is added to their copies from `_OPTIONAL`, so it needs nothing of dvc.yaml.
"""

import io
import json
import re
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML

from kstpp.errors import KstppError
from kstpp.files import write_text
from kstpp.reading.paths import files_behind

from ..params import DEFAULT_STUDY, PARAMS, Params, Study

TEMPLATE = Path("dvc.yaml")
_GROUPS = {"generate": "synthetic", "download": "benchmarks", "read": "files"}
_LISTED = f"  # from {PARAMS}"


@dataclass(frozen=True)
class _Optional:
    """One stage between the others and the report. Its paths lie in the study's folder."""

    step: str
    needs: tuple[str, ...]
    makes: str


_OPTIONAL = {
    "backtests": _Optional("backtest", ("code/backtest", "events", "models"), "backtests"),
    "calibration": _Optional("calibrate", ("code/calibrate", "code/train-kstpp"), "worlds"),
    "field": _Optional("field", ("code/field", "code/train-kstpp", "code/train-sthp"), "analyses"),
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
    list_covariates(params.study(DEFAULT_STUDY))
    return TEMPLATE if name == DEFAULT_STUDY else _copy_path(name)


def list_covariates(default: Study) -> None:
    """Write the default study's covariates and exposures into dvc.yaml, since DVC cannot look up an optional key."""
    if not TEMPLATE.is_file():
        return
    text = _bare_template()
    if files := _covariate_files(default):
        if not (line := re.search(r"(?m)^( *- )\$\{item\.file\}\n", text)):
            raise KstppError(f"{TEMPLATE}: the stage read has no line `- ${{item.file}}` among its deps. Put it back.")
        lines = "".join(f"{line[1]}{json.dumps(file, ensure_ascii=False)}{_LISTED}\n" for file in files)
        text = text[: line.end()] + lines + text[line.end() :]
    if text != TEMPLATE.read_text(encoding="utf-8"):
        write_text(TEMPLATE, text)


def _bare_template() -> str:
    lines = TEMPLATE.read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(line for line in lines if not line.rstrip().endswith(_LISTED))


def _covariate_files(study: Study) -> list[str]:
    """DVC has no list that depends on the item, so each dataset gets all. Its stamp spares it the work."""
    sources = [source for spec in study.datasets.files.values() for source in spec.covariate_sources]
    files = [str(file) for source in sources for file in files_behind(source) or [Path(source)]]
    return list(dict.fromkeys(files))


def _copy_path(name: str) -> Path:
    return Path("data", name, TEMPLATE)


def _copy(name: str, study: Study) -> str:
    yaml = YAML(typ="safe")
    yaml.default_flow_style, yaml.width = False, 200
    pipeline = yaml.load(_bare_template().replace(f"studies.{DEFAULT_STUDY}.", f"studies.{name}."))
    pipeline["vars"] = [f"../../{PARAMS}", pipeline["vars"][0] | {"study": name}]
    pipeline["metrics"] = [f"../../{path}" for path in pipeline["metrics"]]
    for stage, group in _GROUPS.items():
        if not getattr(study.datasets, group):
            del pipeline["stages"][stage]
    if files := _covariate_files(study):
        pipeline["stages"]["read"]["do"]["deps"] += files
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
