"""What a study may say."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from kstpp.errors import KstppError, suggestion
from kstpp.reading.covariates.requests import parse_requests
from kstpp.reading.options import ReadOptions
from kstpp.settings import Settings

from .monitoring.settings import Monitor
from .names import ModelName, Name

PARAMS = Path("params.yaml")


def _distinct(values: list[Any]) -> list[Any]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value!r} stands twice. Remove or rename one.")
    return values


Seeds = Annotated[list[NonNegativeInt], Field(min_length=1), AfterValidator(_distinct)]
Sizes = Annotated[list[Annotated[int, Field(ge=2)]], Field(min_length=1), AfterValidator(_distinct)]


class Synthetic(Settings):
    """Numbers of simulated sequences."""

    train: PositiveInt
    val: PositiveInt
    test: PositiveInt
    process: str | None = None
    """By default the dataset's name."""
    seed: NonNegativeInt = 0


class OwnFile(Settings):
    file: str
    read: ReadOptions = Field(default_factory=ReadOptions.model_construct)
    least_mark: float | None = None
    """Events with a lower mark are left out."""
    train_from: str | float | None = None
    """Earlier events are history only."""
    val_from: str | float | None = None
    test_from: str | float | None = None
    test_until: str | float | None = None
    """When the test split ends; by default where the events do."""
    published: str | None = None
    """The benchmark that this file and these dates reproduce. The report then shows its published figures."""
    covariate: str | list[str] | None = None
    """FILE:NAME,NAME as for `kstpp fit`, or several such."""
    exposure: str | None = None

    @property
    def covariate_sources(self) -> list[str]:
        """The files of the covariates and the exposure, each with any layer."""
        requests = parse_requests(self.covariate, "--covariate") + parse_requests(self.exposure, "--exposure")
        return list(dict.fromkeys(request.source for request in requests))

    @model_validator(mode="after")
    def _covariates_are_named(self) -> Self:
        parse_requests(self.covariate, "--covariate")
        parse_requests(self.exposure, "--exposure")
        return self


class Datasets(Settings):
    synthetic: dict[Name, Synthetic] = Field(default_factory=dict)
    benchmarks: list[Name] = Field(default_factory=list)
    files: dict[Name, OwnFile] = Field(default_factory=dict)
    test_sequences: dict[str, PositiveInt] = Field(default_factory=dict)
    """By dataset: score only so many test sequences, evenly spread over the split."""
    predictions: bool = True
    """False leaves out the errors of next-event prediction, which take most of the time of scoring."""

    @property
    def names(self) -> list[str]:
        return [*self.synthetic, *self.benchmarks, *self.files]

    def source(self, name: str) -> str | None:
        """The process or benchmark behind a dataset; None for a user's file that names none."""
        if name in self.files:
            return self.files[name].published
        if name in self.synthetic:
            return self.synthetic[name].process or name
        return name if name in self.benchmarks else None

    @model_validator(mode="after")
    def _some_and_distinct(self) -> Self:
        if not _distinct(self.names):
            raise ValueError("there is none. Add one under synthetic, benchmarks or files.")
        for name in sorted(set(self.test_sequences) - set(self.names)):
            raise ValueError(f"test_sequences names {name!r}, which is not here. {suggestion(name, self.names)}")
        return self


class Range(Settings):
    """Of whole numbers, if both ends are written as such."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must lie below high, and above zero on a log scale.")
        return self


class Search(Settings):
    """Settings to choose on the validation split."""

    settings: dict[str, Annotated[list[Any], Field(min_length=1), AfterValidator(_distinct)] | Range] = Field(
        min_length=1
    )
    trials: PositiveInt | None = None
    """By default the whole grid."""
    metric: Literal["log_likelihood", "temporal_log_likelihood", "distance", "distance_median", "time_rmse"] | None = (
        None
    )
    """By default the log-likelihood; for a model of time alone, its temporal part."""

    @property
    def is_grid(self) -> bool:
        return all(isinstance(values, list) for values in self.settings.values())

    def extremes(self) -> list[dict[str, Any]]:
        """Each listed value and each end of a range, alone."""
        ends = {key: each if isinstance(each, list) else [each.low, each.high] for key, each in self.settings.items()}
        return [{key: value} for key, values in ends.items() for value in values]

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if not (self.trials or self.is_grid):
            raise ValueError("a search over a range has no end. Add a number of trials.")
        return self


class Entry(Settings):
    """A labelled configuration of a model: one row in the report's tables."""

    model: ModelName
    preset: str = "default"
    settings: dict[str, Any] = Field(default_factory=dict)
    per_dataset: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Settings on top of `settings`, by dataset."""
    datasets: list[str] | None = None
    """By default all of the study's."""
    seeds: Seeds | None = None
    """By default the study's."""
    fit_on: Literal["train", "train+val", "history+train+val"] = "train"
    """`train` stops early on the validation split. The others leave nothing out."""
    refit: bool = False
    """First fit on `train` and let the validation split choose the number of epochs; then fit again on `fit_on`."""
    search: Search | None = None

    def settings_on(self, dataset: str) -> dict[str, Any]:
        return self.settings | self.per_dataset.get(dataset, {})

    @model_validator(mode="after")
    def _refit_needs_more_data(self) -> Self:
        if self.refit and self.fit_on == "train":
            raise ValueError("refit would see the same data again. Add `fit_on: train+val`.")
        return self


class Backtesting(Settings):
    """Forecasts of windows in the test splits. The first model is tested, and the others are its rivals."""

    duration: PositiveFloat | str
    windows: PositiveInt | None = None
    """Only so many on each dataset, evenly spread. By default all."""
    after_largest: PositiveInt | None = None
    """In place of those: a window after each of so many events, those with the largest marks in all the datasets."""
    delay: PositiveFloat | str | None = None
    """From such an event to its window."""
    simulations: int = Field(1000, ge=2)
    cell: PositiveFloat | None = None
    csep: bool = True
    datasets: Annotated[list[str], Field(min_length=1), AfterValidator(_distinct)] | None = None
    models: Annotated[list[str], Field(min_length=1), AfterValidator(_distinct)] | None = None

    @model_validator(mode="after")
    def _one_kind_of_window(self) -> Self:
        if self.windows and self.after_largest:
            raise ValueError("windows and after_largest exclude each other. Make two backtests.")
        if (self.after_largest is None) != (self.delay is None):
            raise ValueError("after_largest and delay go together. Give both, such as 20 and 1h, or neither.")
        return self

    def __str__(self) -> str:
        starts = f"{self.windows:,} windows, evenly spread over each" if self.windows else "Every window of each"
        starts += " test split"
        if self.after_largest:
            starts = f"Windows that start {self.delay} after the {self.after_largest} largest test events of all sets"
        return f"{starts}. Each lasts {self.duration}, and has {self.simulations:,} simulations from earlier events."


class FieldSet(Settings):
    file: str
    """As `region`, a path within data/.catalogs, or within the folder that KSTPP_DATA_MIRROR names."""
    region: str | None = None
    options: str = ""
    """What `kstpp analyse` needs to read the file, as on its command line."""
    seeds: Seeds | None = None
    """By default the study's."""
    published: str = ""
    credit: str = ""


class Worlds(Settings):
    """Simulated towns of one size. They take the backgrounds and the influences in turn."""

    count: int = Field(gt=0, le=100_000)
    events: int = Field(ge=100, le=1_000_000)
    backgrounds: Annotated[list[str], Field(min_length=1)] | None = None
    """By default all of `kstpp.simulation.worlds.WORLDS`. `real:NAME` is one of the calibration's `sets`."""
    influences: list[str] = Field(default=["none"], min_length=1)
    checks: bool = False
    """Also fit the rivals and check each fit, which takes about twice as long."""


class Calibration(Settings):
    seed: NonNegativeInt = 0
    """Another seed draws other worlds."""
    workers: NonNegativeInt = 0
    """Local processes, unless `cluster` has workers. These fits are too small to use several threads each."""
    worlds: dict[Name, Worlds] = Field(min_length=1)
    sets: dict[Name, FieldSet] = Field(default_factory=dict)
    """Real files, whose times and places can be the background of worlds."""

    @model_validator(mode="after")
    def _sets_exist(self) -> Self:
        for background in (each for worlds in self.worlds.values() for each in worlds.backgrounds or ()):
            if background.startswith("real:") and (name := background.removeprefix("real:")) not in self.sets:
                raise ValueError(f"{background} is none of the sets. {suggestion(name, list(self.sets))}")
        return self


class Fieldwork(Settings):
    sets: dict[Name, FieldSet] = Field(min_length=1)
    seeds: Seeds = Field(default=[0])
    towns: Annotated[list[Annotated[int, Field(ge=100, le=1_000_000)]], AfterValidator(_distinct)] = Field(default=[])
    """The sizes of the simulated towns against which time and memory are held."""
    variants: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """Settings to compare with the default on each set's validation period. With any, each set is also shuffled."""
    workers: NonNegativeInt = 0
    """Local processes, unless `cluster` has workers."""
    memory: PositiveFloat = 6.0
    minutes: PositiveFloat = 20.0
    """With `memory` in GB, what one run may take before it is stopped."""


class Study(Settings):
    """Models on datasets, a calibration, or a field study."""

    description: str = ""
    seeds: Seeds = Field(default_factory=list)
    datasets: Datasets = Field(default_factory=Datasets.model_construct)
    models: dict[Name, Entry] = Field(default_factory=dict, min_length=1)
    costs: dict[Literal["length", "quadrature", "grid"], Sizes] = Field(default_factory=dict)
    """The sizes at which to measure KSTPP's time and memory."""
    backtests: dict[Name, Backtesting] = Field(default_factory=dict)
    calibration: Calibration | None = None
    field: Fieldwork | None = None

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        kind = "calibration" if self.calibration else "field" if self.field else None
        if kind is None:
            for key in ("seeds", "datasets", "models"):
                if key not in self.model_fields_set:
                    needs = "seeds, datasets and models, or calibration, or field"
                    raise ValueError(f"{key} is missing. A study needs {needs}.")
        elif others := sorted(self.model_fields_set - {"description", kind}):
            what = "a calibration" if self.calibration else "a field study"
            raise ValueError(f"{what} fits with no options, so it takes no {others[0]}. Make two studies.")
        return self

    @model_validator(mode="after")
    def _datasets_exist(self) -> Self:
        names = self.datasets.names
        for label, entry in self.models.items():
            for name in [*entry.per_dataset, *(entry.datasets or ())]:
                if name not in names:
                    raise ValueError(
                        f"{label} names the dataset {name!r}, which is not here. {suggestion(name, names)}"
                    )
        for label, spec in self.backtests.items():
            for given, known in ((spec.datasets, names), (spec.models, list(self.models))):
                for name in sorted(set(given or ()) - set(known)):
                    raise ValueError(
                        f"the backtest {label} names {name!r}, which is not here. {suggestion(name, known)}"
                    )
        return self


class Cluster(Settings):
    workers: NonNegativeInt | str = 0
    """0 runs one fit after another; a number starts local processes; an address joins a Dask scheduler."""
    threads: PositiveInt | None = None
    """Threads for each fit. By default the workers on a machine share its cores evenly."""

    @model_validator(mode="after")
    def _count_or_address(self) -> Self:
        if isinstance(self.workers, str) and "://" not in self.workers:
            raise ValueError(f"workers is {self.workers!r}. Give a number, or an address such as tcp://HOST:8786.")
        return self


class Params(Settings):
    format_version: Literal[1] = 1
    cluster: Cluster = Cluster()
    studies: dict[Name, Study] = Field(default_factory=dict)
    monitors: dict[Name, Monitor] = Field(default_factory=dict)

    def monitor(self, name: str) -> Monitor:
        return self.monitors[choose(name, self.monitors, "monitor")[0]]

    def study(self, name: str) -> Study:
        return self.studies[choose(name, self.studies, "study")[0]]

    def cluster_for(self, name: str) -> Cluster:
        own = self.study(name).calibration or self.study(name).field
        return self.cluster.model_copy(update={"workers": self.cluster.workers or (own.workers if own else 0)})


def choose(name: str | None, names: Iterable[str], kind: str) -> list[str]:
    """All of `names`, or the one that was asked for."""
    names = list(names)
    if name is not None and name not in names:
        raise KstppError(f"{PARAMS}: there is no {kind} {name!r}. {suggestion(name, names) if names else 'Add it.'}")
    return names if name is None else [name]
