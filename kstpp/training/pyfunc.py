"""A saved model as `mlflow.pyfunc` sees it: a table of events in, the next event of each sequence out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, Schema

from kstpp.models.contract.model import Model
from kstpp.models.registry import load
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import read_like


class NextEvent:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: pd.DataFrame) -> pd.DataFrame:
        """One row for each sequence, in the units of the training data. A model of time alone gives no location."""
        domain = self.model.domain
        events = read_like(model_input, domain, self.model.record.get("reading", {}), ReadOptions.parse({}, "pyfunc"))
        points = np.zeros((len(events), 3))
        width = 3 if self.model.spatial else 1
        points[:, :width] = [self.model.predict_next(sequence) for sequence in events]
        table = domain.frame.table(points).iloc[:, :width]
        table.insert(0, "sequence", [sequence.name for sequence in events])
        return table

    def get_raw_model(self) -> Model:
        return self.model


def example(model: Model) -> pd.DataFrame:
    """An invented history, since real events may be private."""
    domain, region = model.domain, model.domain.region
    inside = (region.polygon or shapely.box(*region.corner, *region.corner + region.sides)).representative_point()
    times = max(model.record["trained_until"] - domain.span, 0) + domain.span * np.array([0.1, 0.2, 0.3])
    places = [inside.x, inside.y] + np.outer([-1, 0, 1], region.sides) * 1e-4
    table = domain.frame.table(np.column_stack([times, places]))
    if domain.frame.dated:
        table["time"] = table["time"].map(pd.Timestamp.isoformat)
    described = [*filter(None, [domain.types]), *domain.traits]
    table = table.assign(**{each.name: each.typical(len(table)) for each in described})
    return table.assign(**{domain.mark.name: domain.mark.median}) if domain.mark else table


def signature(model: Model, columns: Sequence[str]) -> ModelSignature:
    """A table has the `columns` that the fit read, or those of the example. The reader takes text and numbers alike."""
    shown, domain = list(example(model)), model.domain
    names = dict.fromkeys([*columns, *shown, "sequence"])
    inputs = Schema([ColSpec(AnyType(), name, required=False) for name in names])
    outputs = [ColSpec("string", "sequence"), ColSpec("datetime" if domain.frame.dated else "double", shown[0])]
    return ModelSignature(inputs, Schema([*outputs, *(ColSpec("double", name) for name in shown[1:3] * model.spatial)]))


def _load_pyfunc(path: str) -> NextEvent:
    """MLflow calls this, by this name."""
    return NextEvent(load(path))
