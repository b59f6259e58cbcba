"""The fits behind a test: one for each completed file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.hypotheses import wald_test
from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.results import Results
from skcalib._inputs.table import Table, is_name
from skcalib._intervals.base import Joint
from skcalib._intervals.pooled import pool_joint
from skcalib._support.messages import collected, warn_again
from skcalib._tables.items import completed_files


def single_columns(X: Any, **arguments: Any) -> list[Any]:
    """Check that each argument is one column, and that no two name the same one."""
    roles, columns = " and ".join(arguments), list(arguments.values())
    if len(columns) == 2 and all(map(is_name, columns)) and columns[0] == columns[1]:
        raise ValueError(f"{roles} must be different columns.")
    table = Table(completed_files(X)[0])
    if any(column is None or table.is_several(column) for column in columns):
        raise ValueError(f"{roles} must {'each ' if len(columns) > 1 else ''}be one column.")
    return [np.array(c, dtype=object) if isinstance(c, list | tuple) else c for c in columns]


def refuse_by(test: str, keywords: dict[str, Any]) -> None:
    """Refuse to split a test by levels."""
    if keywords.get("by") is not None:
        raise ValueError(f"{test} gives one test, so it takes domain= and not by=.")


@np.errstate(all="ignore")  # Imputations that agree have infinite degrees of freedom.
def pooled_wald_test(joints: Sequence[Joint]) -> pd.Series:
    """Test the contrasts of one sample, or those of several imputations by the statistic D₁."""
    return wald_test(joints[0] if len(joints) == 1 else pool_joint(joints))


def fit_each(estimator: WaldInterval, X: Any, y: Any, keywords: dict[str, Any]) -> list[Results]:
    """Fit each file. A warning that several files give is given once."""
    if estimator.missing == "omit_each":  # A test needs all of its columns in a row.
        estimator.missing = "omit"
    with collected() as caught:
        imputations = [estimator.fit(file, y, **keywords)._results() for file in completed_files(X)]
    warn_again(caught)
    return imputations
