"""Call the functions of a `CustomStatistic`, as a statistic.

The function is called once for each domain and each column of y, on arrays over all rows. If it
returns L numbers, column c of y has the results c L to c L + L − 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcalib._statistics.base import Estimate, Statistic
from skcalib._support.messages import listing, warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib.exceptions import VarianceWarning


@record
class Calls:
    """Calls the user's functions on copies of the arrays, and checks what they return."""

    function: Callable[..., Any]
    derivative: Callable[..., Any] | None
    #: The rows that keep their weights.
    counted: Mask
    #: The labels of the function's results; None if it returns one number.
    labels: list[Any] | None

    @property
    def width(self) -> int:
        """The number of results."""
        return 1 if self.labels is None else len(self.labels)

    def labelled(self, y: Floats, weights: Floats, inside: Mask) -> "Calls":
        """Learn the labels from one call."""
        found = self._call(self.function, y, weights, inside)
        if not isinstance(found, pd.Series | Mapping):
            return self
        labels = list(found.keys())
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"function must label each result once; got {listing(labels)}.")
        return replace(self, labels=labels)

    def values(self, y: Floats, weights: Floats, inside: Mask) -> Floats:
        """Return the results, in the order of `labels`; NaN for one that is infinite."""
        found = self._call(self.function, y, weights, inside)
        numbers = [found]
        if isinstance(found, pd.Series | Mapping):
            by_label = dict(found.items())
            self._check_labels(list(found.keys()), "function")
            numbers = [by_label[label] for label in self.labels or ()]
        values = np.array([_to_number(number) for number in numbers])
        if len(values) != self.width:
            self._check_labels([], "function")
        return np.where(np.isfinite(values), values, np.nan)

    def influences(self, y: Floats, weights: Floats, inside: Mask) -> Floats:
        """Return rows × results."""
        assert self.derivative is not None
        found = self._call(self.derivative, y, weights, inside)
        if isinstance(found, pd.DataFrame) and self.labels is not None:
            self._check_labels(list(found.columns), "influence")
            found = found[self.labels]
        table, shape = np.asarray(found, dtype=float), (len(y), self.width)
        if table.shape != shape and (*table.shape, 1) != shape:
            wanted = shape[:1] if self.labels is None else shape
            raise ValueError(
                f"influence must return a derivative for every row, outside the domain too: here "
                f"shape {wanted}. It returned shape {table.shape}."
            )
        return np.where(self.counted[:, None], table.reshape(shape), 0.0)

    def _call(self, function: Callable[..., Any], y: Floats, weights: Floats, inside: Mask) -> Any:
        return function(y.copy(), weights * self.counted, inside.copy())

    def _check_labels(self, labels: list[Any], role: str) -> None:
        expected = self.labels or []
        if len(labels) != len(expected) or set(labels) != set(expected):
            raise ValueError(
                f"{role} must give the same labels in every domain and at any weights. The "
                f"function first gave {listing(expected) or 'one number'}, and then {role} gave "
                f"{listing(labels) or 'one number'}."
            )


def _to_number(value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise ValueError(
            "function must return a number, or a pandas Series of numbers whose index labels "
            f"them; got {value!r:.80}."
        )
    return float(array.item())


@record
class UserFunction(Statistic):
    """The statistic of a `CustomStatistic`. `examine` finds its last three fields."""

    calls: Calls
    labels: list[Any] = field()
    several: bool = field()
    has_scores: bool = field()
    is_centred: bool = False
    uses_all_rows: bool = False
    #: Whether a result moves only in jumps as the weights change, as a quantile does.
    jumps: bool = False

    name = "custom statistic"

    def smoothed(self) -> Statistic:
        if self.jumps:
            warn(
                "The CustomStatistic's function moves in jumps, as a quantile does, so the "
                "jackknife's standard error can be several times too large or too small. Use "
                "variance=Bootstrap() or BalancedRepeated().",
                VarianceWarning,
            )
        return self

    def inside(self, level: int) -> Mask:
        """Mark one domain's rows."""
        return np.asarray(self.domains.codes(len(self.calls.counted)) == level)

    def values(self, weights: Floats, bases: Floats) -> Floats:
        values = np.full((self.domains.size, len(self.labels)), np.nan)
        has_rows = self.domains.counts(len(weights)) > 0
        # Where a replicate drops a whole domain, its total is 0 but it has no mean.
        is_defined = ~np.isnan(bases) if self.is_centred else has_rows
        for level in np.flatnonzero(is_defined).tolist():
            try:
                values[level] = self.domain_values(weights, level)
            except ZeroDivisionError:
                if not np.isnan(bases[level]):
                    raise
        return values

    def domain_values(self, weights: Floats, level: int) -> Floats:
        """Return one domain's results."""
        inside = self.inside(level)
        return np.concatenate(
            [self.calls.values(y, weights, inside) for y in self.outcomes.columns]
        )

    def domain_influences(self, weights: Floats, level: int) -> Floats:
        """Return rows × one domain's results."""
        inside = self.inside(level)
        return np.hstack([self.calls.influences(y, weights, inside) for y in self.outcomes.columns])

    def influence(self, estimate: Estimate, level: int, column: int) -> Floats:
        if not self.has_scores:
            return np.full(len(estimate.weights), np.nan)
        if np.isnan(estimate.values[level, column]):
            return np.zeros(len(estimate.weights))
        item, label = divmod(column, self.calls.width)
        y = self.outcomes.columns[item]
        return self.calls.influences(y, estimate.weights, self.inside(level))[:, label]
