"""The arguments of `fit`, read once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from skcalib._inputs.column import Column
from skcalib._inputs.labels import Labels, crossed, plain, warn_of_lookalikes
from skcalib._inputs.mappings import by_stratum
from skcalib._inputs.options import check_choice, check_number, is_number
from skcalib._inputs.table import Table, is_frame
from skcalib._support.grouping import least
from skcalib._support.messages import count, fold
from skcalib._support.typing import Floats, Mask

# More replicate weights than this (32 MiB) are never copied: they can fill the memory.
_MOST_COPIED = 2**22
_NEEDS = {"phase2_strata": "phase2", "joint_probabilities": "inclusion_probability"}


@dataclass(slots=True)
class Sample:
    """Checked design columns, and the columns whose meaning the statistic decides.

    `table` reads the further columns that a method names. It and `arguments` refer
    to the user's data, so a fitted estimator keeps no `Sample`.
    """

    table: Table
    arguments: Mapping[str, Any]
    n_rows: int
    strata: Labels | None
    clusters: list[Labels]
    weights: Floats | None
    # For each stage: one count a row, one number for all, or None if unknown.
    population_sizes: list[Floats | float | None]
    # The chance of each row's first-stage unit, and of each pair in order of first appearance.
    chances: Floats | None
    joint_chances: Floats | str | None
    phase2: Mask | None
    phase2_strata: Labels | None
    subsamples: Labels | None
    replicate_weights: list[Column]
    y: list[Column]
    several_y: bool
    denominator: Column | None
    domain: Column | None
    by: Labels | None
    by_names: list[Any]


def read_sample(X: Any, y: Any, given: Mapping[str, Any]) -> Sample:
    """Read the sample; `given` holds the keywords of `fit` that are not None."""
    for keyword, needed in _NEEDS.items():
        if keyword in given and needed not in given:
            raise ValueError(f"{keyword}= has no meaning without {needed}=. Pass both.")
    table = Table(X)

    def several(role: str) -> list[Column]:
        return table.columns(given[role], role) if role in given else []

    def one(role: str) -> Column | None:
        return table.column(given[role], role) if role in given else None

    def labels(role: str) -> Labels | None:
        return table.labels(given[role], role) if role in given else None

    if isinstance(y, list) and y and isinstance(y[0], list):
        y = np.array(y, dtype=object)
    outcomes = [] if y is None else table.columns(y, "y")
    strata, subsamples = labels("strata"), labels("subsamples")
    phase2_strata = labels("phase2_strata")
    clusters = [column.labels() for column in several("clusters")]
    for stage in clusters:
        table.require(stage.codes < 0, stage.title)
    by_columns = several("by")
    by = [column.labels() for column in by_columns]
    for factor in (strata, subsamples, phase2_strata, *clusters, *by):
        if factor is not None:
            warn_of_lookalikes(factor)
    weights = None
    if "sample_weight" in given:
        column = table.column(given["sample_weight"], "sample_weight")
        weights = read_weights(table, column, signed="replicate_weights" in given)
    sizes = _read_sizes(table, given.get("population_size"), strata, len(clusters) or 1)
    chances = joint_chances = None
    if "inclusion_probability" in given:
        chances = _read_chances(table, given["inclusion_probability"])
        if "population_size" not in given:
            # The first stage's correction takes away variance that the next must give back.
            sizes = [None] * min(len(clusters) or 1, 2)
    if "joint_probabilities" in given:
        joint_chances = _read_joint(given["joint_probabilities"], table, clusters)
    phase2 = table.flags(given["phase2"], "phase2") if "phase2" in given else None
    replicate_weights = []
    if "replicate_weights" in given:
        replicate_weights = table.replicates(given["replicate_weights"], "replicate_weights")
    if table.is_several(given.get("denominator")) and not is_frame(given["denominator"]):
        raise ValueError(
            "denominator must be one column, which serves every y; got a list of columns. Fit "
            "each ratio by itself, or fit the totals and pass a function of them to contrast."
        )
    denominator, domain = one("denominator"), one("domain")
    if table.n_rows is None:
        raise ValueError("There is no sample: both X and y are None.")
    return Sample(
        table=table,
        arguments=given,
        n_rows=table.n_rows,
        strata=strata,
        clusters=clusters,
        weights=weights,
        population_sizes=sizes,
        chances=chances,
        joint_chances=joint_chances,
        phase2=phase2,
        phase2_strata=phase2_strata,
        subsamples=subsamples,
        replicate_weights=_detached(replicate_weights, table.n_rows),
        y=outcomes,
        several_y=table.is_several(y),
        denominator=denominator,
        domain=domain,
        by=crossed("by", by) if by else None,
        by_names=[column.name for column in by_columns],
    )


def _detached(columns: list[Column], n_rows: int) -> list[Column]:
    """Copy the replicate weights that an edit of the user's frame would reach, if they are few.

    Under pandas 3, polars and Arrow the arrays are read-only, and an edit leaves them alone.
    """
    if len(columns) * n_rows > _MOST_COPIED:
        return columns
    return [
        replace(column, data=column.data.copy()) if _is_editable(column.data) else column
        for column in columns
    ]


def _is_editable(data: Any) -> bool:
    return (
        data.flags.writeable if isinstance(data, np.ndarray) else isinstance(data, ExtensionArray)
    )


def read_weights(table: Table, column: Column, *, signed: bool = False) -> Floats:
    """Copy weights that are complete, not all zero and, unless `signed`, not negative."""
    weights = table.complete(column)
    lowest = least(weights)
    if lowest < 0 and not signed:
        negative = weights < 0
        raise ValueError(
            f"{column.title} has {count(negative.sum(), 'negative value')}, the first "
            f"in row {negative.argmax()} (counting from 0). Weights cannot be "
            "negative: check for missing-value codes."
        )
    if lowest == 0 and not weights.any():
        raise ValueError(f"{column.title} must hold a weight above zero; all are zero.")
    if lowest < 0 and not weights.sum() > 0:
        raise ValueError(f"{column.title} must add up to more than zero.")
    return weights.copy()


def _read_chances(table: Table, source: Any) -> Floats:
    chances = table.numbers(source, "inclusion_probability")
    outside = (chances <= 0) | (chances > 1 + 1e-9)
    if outside.any():
        row = outside.argmax()
        raise ValueError(
            f"inclusion_probability must be above 0 and at most 1, but is {chances[row]:.6g} in "
            f"row {row} (counting from 0). A unit that was certain to be drawn has 1, and "
            "weights go in sample_weight."
        )
    return np.where(chances > 1 - 1e-9, 1.0, chances)


def _read_joint(source: Any, table: Table, clusters: list[Labels]) -> Floats | str:
    """Read the matrix. A frame that is labelled with the units' names is matched by them."""
    if isinstance(source, str):
        check_choice("joint_probabilities", source, ("independent",), also="a square matrix")
        return source
    try:
        matrix = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            "joint_probabilities must be a square matrix of numbers, such as a NumPy array, "
            f"with a row for each first-stage unit; got a {type(source).__name__}."
        ) from None
    units = clusters[0].levels[pd.unique(clusters[0].codes)] if clusters else table.index
    if units is None or not hasattr(source, "columns") or matrix.shape != (len(units),) * 2:
        return matrix
    down, across = (_positions(getattr(source, axis, ()), units) for axis in ("index", "columns"))
    # The matrix is symmetric, so an axis without the names is in the order of the other.
    down, across = down or across, across or down
    return matrix if down is None or across is None else matrix[np.ix_(down, across)]


def _positions(axis: Any, units: Any) -> list[int] | None:
    """Return where each unit is on an axis of a frame, or None if the axis does not name them.

    Names are compared as text, which is what a file's header makes of numbers.
    """
    if isinstance(axis, pd.RangeIndex) or list(axis) == [str(k) for k in range(len(units))]:
        return None  # These are pandas' default numbers, as they are or from a file.
    for form in (plain, lambda label: fold(plain(label))):
        position = {form(label): k for k, label in enumerate(axis)}
        if len(position) == len(units) and set(position) == set(map(form, units)):
            return [position[form(unit)] for unit in units]
    return None


def _read_sizes(
    table: Table, source: Any, strata: Labels | None, n_stages: int
) -> list[Floats | float | None]:
    if source is None:
        return [None]
    stages = [source]
    if isinstance(source, list | tuple) and (
        len(source) == n_stages or len(source) != table.n_rows
    ):
        stages = list(source)
    if len(stages) != n_stages:
        raise ValueError(
            f"population_size has {count(len(stages), 'value')}, but clusters gives "
            f"{count(n_stages, 'stage')}. Give one column a stage (None for a stage "
            "drawn with replacement), one value a row, or a mapping by stratum."
        )
    return [_read_size(table, stage, strata) for stage in stages]


def _read_size(table: Table, source: Any, strata: Labels | None) -> Floats | float | None:
    if source is None:
        return None
    if is_number(source):
        return check_number("population_size", source)
    if isinstance(source, Mapping) or _is_by_stratum(source, strata, table.n_rows):
        sizes = by_stratum(source, strata, "population_size")
        assert strata is not None  # by_stratum refuses a mapping without strata
        return sizes[strata.codes]
    return table.numbers(source, "population_size")


def _is_by_stratum(source: Any, strata: Labels | None, n_rows: int | None) -> bool:
    """Tell a Series or a table by stratum from one with a value a row."""
    if strata is not None and is_frame(source) and not isinstance(source, np.ndarray):
        return bool(source.shape[1] > 1 or len(source) != n_rows)
    if strata is None or not isinstance(source, pd.Series):
        return False
    if len(source) != n_rows:
        return True
    return strata.size == n_rows and set(map(plain, source.index)) == set(strata.plain_levels())
