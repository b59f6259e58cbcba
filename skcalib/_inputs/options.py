"""Checks on constructor options, made at `fit`."""

import math
from collections.abc import Collection, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcalib._support.messages import did_you_mean, listing, show


def is_number(value: Any) -> bool:
    """Say whether `value` is one real number, such as a database's Decimal, and no boolean."""
    if type(value) in (float, int):
        return True
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def check_choice(name: str, value: Any, choices: Collection[str], *, also: str = "") -> None:
    """Refuse a value outside `choices`; `also` describes any other valid form."""
    if isinstance(value, str) and value in choices:
        return
    valid = ", ".join(map(repr, choices)) + (f", or {also}" if also else "")
    hint = did_you_mean(value, choices) if isinstance(value, str) else ""
    raise ValueError(f"{name} must be one of {valid}; got {show(value)}.{hint}")


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """Return `value` as a finite float within the given limits."""
    if is_number(value) and above < float(value) < below and value >= at_least:
        return float(value)
    limits = {"above": above, "at least": at_least, "below": below}
    wanted = " and".join(f" {k} {v:g}" for k, v in limits.items() if math.isfinite(v))
    raise ValueError(f"{name} must be a finite number{wanted}; got {show(value)}.")


def check_integer(name: str, value: Any, *, at_least: int) -> int:
    """Return `value` as an int no smaller than `at_least`. It may come as 20.0."""
    if is_number(value) and float(value).is_integer() and value >= at_least:
        return int(value)
    raise ValueError(f"{name} must be a whole number, at least {at_least}; got {show(value)}.")


def check_alpha(alpha: Any) -> float:
    """Return the error rate, refusing what looks like a confidence level."""
    if is_number(alpha) and 0.5 < (alpha := float(alpha)) < 100:
        level = alpha if alpha < 1 else alpha / 100
        hint = 1 - level if level > 0.5 else level
        raise ValueError(
            "alpha is the error rate, not the confidence level, and must be at most "
            f"0.5; got {alpha:g}. Did you mean alpha={hint:.4g}?"
        )
    return check_number("alpha", alpha, above=0, below=1)


def check_frame(name: str, frame: Any, columns: Collection[Any], source: str) -> None:
    """Refuse anything but a pandas frame with `columns`, such as `source` returns."""
    absent = [column for column in columns if column not in getattr(frame, "columns", ())]
    if absent or not isinstance(frame, pd.DataFrame):
        lack = f"; it has no column {listing(absent)}" if absent else ""
        raise ValueError(f"{name} must be a pandas frame such as {source} returns{lack}.")


def as_list(value: Any) -> list[Any]:
    """Return the items of a collection, none for None, or else a list of the one value."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator from None, a seed, or one of NumPy's generators."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31, size=4)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer or a NumPy "
            f"generator; got {random_state!r}."
        ) from None
