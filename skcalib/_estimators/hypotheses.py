"""Wald's F test, and the ways in which a hypothesis can be written."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from skcalib._inputs.formula import match_term
from skcalib._inputs.options import is_number
from skcalib._intervals.base import Joint
from skcalib._statistics.base import Statistic
from skcalib._statistics.model import Model
from skcalib._support.limits import MAX_COVARIANCE
from skcalib._support.messages import listing, near_match, show


def list_contrasts(hypothesis: Any, statistic: Statistic) -> list[Any]:
    """Spell a hypothesis out as contrasts, each of which it says is zero."""
    shape = (statistic.domains.size, len(statistic.labels))
    items = [hypothesis]
    if isinstance(hypothesis, list | tuple | np.ndarray) and not _is_one(hypothesis, shape):
        items = list(hypothesis)
    contrasts = []
    for item in items:
        if isinstance(item, str) or is_number(item):
            places = np.add.outer(np.arange(shape[0]) * shape[1], _columns(item, statistic))
            _check_count(places.size)
            contrasts += [(np.arange(np.prod(shape)) == place) * 1.0 for place in places.ravel()]
        else:
            contrasts.append(item)
    _check_count(len(contrasts))
    return contrasts


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_COVARIANCE:
        raise ValueError(f"A test takes from 1 to {MAX_COVARIANCE:,} contrasts; got {count:,}.")


def _is_one(items: Any, shape: tuple[int, int]) -> bool:
    """Tell one array of coefficients from a list of contrasts."""
    if any(isinstance(item, str | Mapping | pd.Series) or callable(item) for item in items):
        return False
    return len(items) > 0 and (all(map(is_number, items)) or np.array(items, object).shape == shape)


def _columns(name: Any, statistic: Statistic) -> list[int]:
    """Return the columns of a term, in whatever order its factors are written, or of one label."""
    terms = statistic.terms if isinstance(statistic, Model) else {}
    known = {str(label): [j] for j, label in enumerate(statistic.labels)} | terms
    if str(name) in known:
        return known[str(name)]
    if (term := match_term(str(name), terms)) is not None:
        return terms[term]
    near = near_match(name, known)
    raise ValueError(
        f"{show(name)} is not a term; there are {listing(list(terms or known), 12)}. "
        + ("Write a contrast as a mapping." if near is None else f"Did you mean {near!r}?")
    )


def wald_test(joint: Joint) -> pd.Series:
    """Test that all the contrasts are zero."""
    standard, df = joint.whitening() @ joint.values, joint.df
    rank, statistic = len(standard), float(standard @ standard) / len(standard)
    if joint.is_hotelling and np.isfinite(df):
        left = max(df - rank + 1, min(df, 1))
        statistic, df = statistic * left / df, left
    return f_test(statistic, rank, df)


def f_test(statistic: float, df_numerator: float, df_denominator: float) -> pd.Series:
    """Refer a statistic to the F distribution."""
    if not df_denominator > 0:
        raise ValueError("The design leaves no degrees of freedom for this test.")
    fields = {
        "statistic": statistic,
        "df_numerator": df_numerator,
        "df_denominator": df_denominator,
        "p_value": fdtrc(df_numerator, df_denominator, statistic)
        if np.isfinite(df_denominator)
        else chdtrc(df_numerator, df_numerator * statistic),
    }
    return pd.Series(fields, name="test", dtype=float)
