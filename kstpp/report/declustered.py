"""The user's own catalog, with each event's chance of being background."""

import numpy as np
import pandas as pd

from kstpp.reading.raw import RawTable


def declustered(relations: pd.DataFrame, table: RawTable | None, seed: int) -> pd.DataFrame:
    """`is_background` is one draw of stochastic declustering (Zhuang, Ogata and Vere-Jones 2002).

    Stored events and joined files have no one table to go back to, and keep the columns that were read.
    """
    if table is None or table.files or "row" not in relations or not table.cells.index.is_unique:
        own = relations.loc[:, :"intensity"].drop(columns="intensity")
    else:
        own = table.cells.loc[relations["row"].to_numpy(dtype=np.int64)].set_axis(table.names, axis=1)
    shares = relations["background_share"].to_numpy()
    added = {"background_share": shares, "is_background": np.random.default_rng(seed).random(len(shares)) < shares}
    return own.reset_index(drop=True).assign(**{name + "_" * (name in own): each for name, each in added.items()})
