"""Levels stay sorted, and remember the order that a categorical declared."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skcalib._inputs.table import Table

ORDER = ["low", "unused", "mid", "high"]
VALUES = ["mid", "high", None, "low", "high"]
ORDERED = pd.Categorical(VALUES, ORDER, ordered=True)


@pytest.mark.parametrize(
    "values",
    [
        ORDERED,
        pd.Series(ORDERED.as_unordered()),
        pl.Series(VALUES, dtype=pl.Enum(ORDER)),
        pa.array(ORDERED),
        pa.chunked_array([pa.array(ORDERED)]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ORDERED))),
    ],
)
def test_a_declared_order_is_kept_beside_the_sorted_levels(values):
    column = Table(None).column(values, "by")
    labels = column.labels()
    assert column.is_categorical
    assert list(labels.levels) == ["high", "low", "mid"]
    assert list(labels.levels[labels.declared]) == ["low", "mid", "high"]


@pytest.mark.parametrize(
    ("values", "is_categorical"),
    [
        (VALUES, False),
        (pl.Series(VALUES * 500), False),
        (pa.array(VALUES), False),
        (pl.Series(VALUES, dtype=pl.Categorical), True),
        (pa.array(VALUES).dictionary_encode(), True),
    ],
)
def test_an_order_of_appearance_is_not_a_declared_one(values, is_categorical):
    column = Table(None).column(values, "by")
    assert column.is_categorical == is_categorical
    assert column.labels().declared is None


def test_crossed_labels_follow_each_factor():
    grade = pd.Categorical(["mid", "high", "low", "low", "high"], ORDER)
    table = Table(pd.DataFrame({"grade": grade, "sex": list("MMMFF"), "one": 1}))
    labels = table.labels(["sex", "grade"], "by")
    expected = [("F", "low"), ("F", "high"), ("M", "low"), ("M", "mid"), ("M", "high")]
    assert list(labels.levels[labels.declared]) == expected
    assert table.labels(["sex", "one"], "by").declared is None
