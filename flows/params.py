"""Reading the studies, and checking them against the library."""

import datetime
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from kstpp.errors import KstppError, suggestion

from .schema import PARAMS, Params, Study, choose

DEFAULT_STUDY = "quick"
STUDIES = Path("studies")
"""One file a study. DVC shows every key of params.yaml as a column, so only the studies at hand stand there."""


def read_params() -> Params:
    """Read params.yaml in the working folder, over the files in `STUDIES`."""
    values = _read(PARAMS)
    if isinstance(values, dict) and isinstance(own := values.get("studies"), dict):
        for path in sorted(STUDIES.glob("*.yaml")):
            with suppress(KstppError):
                Study.parse(own.get(path.stem), "")
                continue  # A study that is whole in params.yaml owes nothing to a file of its name.
            Study.parse(shipped := _read(path), str(path))
            own[path.stem] = _merged(shipped, own.get(path.stem, {}))
    return Params.parse(values, str(PARAMS))


def _read(path: Path) -> Any:
    """With the YAML parser that DVC uses."""
    try:
        values = YAML(typ="safe").load(path.read_bytes())
    except OSError as error:
        remedy = "Go to the project's root, or make a workspace with `kstpp init FOLDER`."
        raise KstppError(f"{path.resolve()}: {error.strerror}. {remedy}") from None
    except (YAMLError, ValueError) as error:
        raise KstppError(f"{path}: not valid YAML. Mend it here:\n{error}") from None
    _refuse_bare_dates(values, str(path))
    return values


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def check_study(name: str, study: Study) -> None:
    """Check the names and settings that only the library knows. This imports torch."""
    from kstpp.data.benchmarks import BENCHMARKS
    from kstpp.report.study.published import CATALOGS
    from kstpp.simulation.processes import PROCESSES

    for dataset in (*study.datasets.synthetic, *study.datasets.benchmarks):
        source = study.datasets.source(dataset) or dataset
        known = PROCESSES if dataset in study.datasets.synthetic else BENCHMARKS
        if source not in known:
            cause = f"there is no {source!r} of this kind"
            raise KstppError(f"{PARAMS}, studies.{name}.datasets: {cause}. {suggestion(source, known)}")
    for dataset, spec in study.datasets.files.items():
        if spec.published not in (None, *CATALOGS):
            cause = (
                f"there are no published figures for {spec.published!r}. {suggestion(str(spec.published), CATALOGS)}"
            )
            raise KstppError(f"{PARAMS}, studies.{name}.datasets.files.{dataset}: {cause}")
    check_models(name, study)
    check_worlds(name, study)


def check_worlds(name: str, study: Study) -> None:
    from kstpp.simulation.worlds import WORLDS, Kind

    for label, worlds in study.calibration.worlds.items() if study.calibration else ():
        for background, influence in product(worlds.backgrounds or WORLDS, worlds.influences):
            try:
                Kind.parse(f"{background}+{influence}")
            except KstppError as error:
                raise KstppError(f"{PARAMS}, studies.{name}.calibration.worlds.{label}: {error}") from None


def check_models(name: str, study: Study, only: str | None = None) -> None:
    from kstpp.models.registry import model_settings

    for label in choose(only, study.models, "model"):
        entry = study.models[label]
        for dataset in entry.datasets or study.datasets.names:
            try:
                for trial in entry.search.extremes() if entry.search else [{}]:
                    model_settings(entry.model, entry.preset, entry.settings_on(dataset) | trial)
            except KstppError as error:
                raise KstppError(f"{PARAMS}, studies.{name}.models.{label}: {error}") from None


def _refuse_bare_dates(value: Any, place: str, separator: str = ", ") -> None:
    if isinstance(value, datetime.date):
        raise KstppError(f'{place}: DVC cannot read a bare date. Put it in quotes: "{value}".')
    if isinstance(value, dict):
        for key, item in value.items():
            _refuse_bare_dates(item, f"{place}{separator}{key}", ".")
