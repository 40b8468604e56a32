"""The user's own table, row by row beside the events."""

import numpy as np
import pandas as pd

from kstpp.reading.raw import RawTable


def own_rows(relations: pd.DataFrame, source: pd.DataFrame | RawTable | None) -> pd.DataFrame:
    """Stored events and joined files have no one table to go back to, and keep the columns that were read."""
    if source is None or "row" not in relations:
        return _as_read(relations)
    rows = relations["row"].to_numpy(dtype=np.int64)
    if isinstance(source, pd.DataFrame):
        return source.iloc[rows]
    if source.files or not source.cells.index.is_unique:
        return _as_read(relations)
    return source.cells.loc[rows].set_axis(source.names, axis=1)


def _as_read(relations: pd.DataFrame) -> pd.DataFrame:
    return relations.loc[:, :"intensity"].drop(columns="intensity")


def declustered(relations: pd.DataFrame, source: pd.DataFrame | RawTable | None, seed: int) -> pd.DataFrame:
    """`is_background` is one draw of stochastic declustering (Zhuang, Ogata and Vere-Jones 2002)."""
    own, shares = pd.DataFrame(own_rows(relations, source)), relations["background_share"].to_numpy()
    added = {"background_share": shares, "is_background": np.random.default_rng(seed).random(len(shares)) < shares}
    return own.reset_index(drop=True).assign(**{name + "_" * (name in own): each for name, each in added.items()})
