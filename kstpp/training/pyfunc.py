"""A saved model as `mlflow.pyfunc` sees it: a table of events in, the next event of each sequence out."""

import numpy as np
import pandas as pd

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


def _load_pyfunc(path: str) -> NextEvent:
    """MLflow calls this, by this name."""
    return NextEvent(load(path))
