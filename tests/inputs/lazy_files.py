"""A small public-use file, and lazy frames of it whose rows come in a steady or a new order."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl

import skcalib as sk
from tests.variance.replicated import files

REPLICATES = [f"r{k}" for k in range(16)]
DESIGN = {"sample_weight": "w", "replicate_weights": REPLICATES}
FAY = sk.SuppliedReplicates("brr", fay=0.5)


def survey(n=600):
    """Weights and outcomes take few values, so that many rows differ only in their replicates."""
    rng = np.random.default_rng(0)
    unit, weights = rng.integers(24, size=n), rng.choice([10.0, 20.0], n)
    replicates = pd.DataFrame(weights[:, None] * files.half_samples(24, 0.5)[unit])
    return replicates.add_prefix("r").assign(
        w=weights,
        stratum=unit // 2,
        psu=unit % 2,
        state=rng.choice(["AK", "NY", "TX"], n),
        y=rng.poisson(3 + unit % 5) * 1.0,
        x=rng.integers(1, 4, n),
        gappy=np.where(rng.random(n) < 0.1, np.nan, rng.normal(unit % 3)),
        tenure=rng.choice(["own", "rent", "other"], n),
        adult=rng.random(n) < 0.5 + unit / 60,
        unread=rng.random(n),
    )


def in_polars(data):
    return pl.from_pandas(data).lazy()


def in_duckdb(data):
    return duckdb.from_arrow(pl.from_pandas(data).to_arrow())


def in_dask(data):
    return dd.from_pandas(data, npartitions=3)


def shuffling(data):
    """Return a polars query that gives its rows in another order each time it runs."""
    rng = np.random.default_rng(0)
    return in_polars(data).map_batches(
        lambda frame: frame[rng.permutation(len(frame))],
        projection_pushdown=False,
        predicate_pushdown=False,
    )
