"""A user's function of the weights, and the check of its influence function.

The function is called once for each domain and each column of y, on arrays over all rows. If it
returns L numbers, column c of y has the results c L to c L + L − 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import Domains, check_size, read_outcomes
from skcalib._support.messages import count, listing, silenced, warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.chain import Chain
from skcalib.exceptions import UndefinedResultWarning, VarianceWarning

_NAME = "custom statistic"
_NO_INFLUENCE = (
    "A CustomStatistic without influence= has no linearised variance. Give its influence "
    "function, or use replication, as in AutoInterval(variance=Jackknife()) or "
    "WaldInterval(variance=Bootstrap())."
)
# The influence is checked in this many domains, on this many rows inside and outside each.
_CHECKED_DOMAINS, _CHECKED_ROWS = 3, 5
# A numerical derivative moves a row's weight by this share of it.
_STEP = 1e-2
# It agrees if it is off by less than this share of the largest derivative on its side.
_TOLERANCE = 1e-2
# The share of the function's value that may be its rounding error.
_ROUNDING = 1e-12


@dataclass(eq=False, repr=False)
class CustomStatistic(Specification):
    """Your own function of the weights, to pass as ``statistic``.

    Parameters
    ----------
    function : callable
        ``function(y, weights, inside)`` returns a number, or a labelled Series of them. Its
        arguments are arrays over all rows, and `inside` marks the domain, so the result may
        depend on rows outside it. It gets one column of `y` at a time.
    influence : callable, optional
        It takes the same arguments, and returns the derivative of the result by each row's
        weight, for the rows outside the domain too. For a Series, that is rows × results: an
        array, or a frame with the Series's labels as columns. It is compared with numerical
        derivatives on a few rows, and a disagreement warns. Without it the variance must come
        from replicates, and there is no design effect.

    See Also
    --------
    EstimatingEquation : A parameter that solves an equation, with no derivative to write.

    Notes
    -----
    A row that was not measured, or that ``missing="omit"`` leaves out for lack of `y`, has a
    weight of 0 and another row's `y`. Under ``missing="raise"``, a `y` that is missing outside
    the domain stays NaN. Replicates have weights of 0 too, so always use the weights.

    The jackknife needs a smooth function. For one that jumps, as a quantile does, use
    `Bootstrap` or `BalancedRepeated`.

    References
    ----------
    .. [1] J.-C. Deville, "Variance estimation for complex statistics and estimators:
       linearization and residual techniques", Survey Methodology 25, 1999.

    Examples
    --------
    Each domain's share of the total:

    >>> import skcalib as sk
    >>> def share(y, weights, inside):
    ...     return weights @ (y * inside) / (weights @ y)
    >>> def influence(y, weights, inside):
    ...     return y * (inside - share(y, weights, inside)) / (weights @ y)
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval(statistic=sk.CustomStatistic(share, influence))
    >>> model = model.fit(schools, "enroll", by="awards", strata="stype", population_size="fpc")
    >>> model.estimate_.round(3), model.standard_error_.round(3)
    (array([0.441, 0.559]), array([0.036, 0.036]))
    """

    function: Callable[[Floats, Floats, Mask], float | pd.Series]
    influence: Callable[[Floats, Floats, Mask], ArrayLike] | None = None

    def _kind(self) -> Kind:
        if not callable(self.function):
            raise ValueError(f"function must be callable; got {self.function!r}.")
        if not (self.influence is None or callable(self.influence)):
            raise ValueError(f"influence must be callable or None; got {self.influence!r}.")
        return Kind(_NAME, self._bind, no_linearisation="" if self.influence else _NO_INFLUENCE)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> "UserFunction":
        omits = options.missing != "raise"
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, all_rows=omits)
        counted = outcomes.observed if omits else chain.measured
        counted = np.ones(sample.n_rows, dtype=bool) if counted is None else counted
        groups, size = outcomes.domains.codes(sample.n_rows), outcomes.domains.size
        first = groups.argmin()
        columns = list(outcomes.columns) if omits else [column.floats() for column in sample.y]
        columns = [np.where(counted, y, y[first]) for y in columns]
        calls = _Calls(self.function, self.influence, counted, None)
        if outcomes.is_provisional:
            with silenced():
                alone = self._bind(replace(sample, y=sample.y[:1]), chain, options)
            calls = replace(calls, labels=alone.calls.labels)
            # With every domain empty, the function is not called on rows that give no result.
            outcomes = replace(outcomes, domains=Domains(np.full(len(groups), size), size))
        elif groups[first] == size:
            raise ValueError("The domain holds no row with a value of y.")
        else:
            calls = calls.labelled(columns[0], chain.weights, groups == groups[first])
        labels, origins = outcomes.names, outcomes.origins
        if calls.labels is not None:
            check_size(size, len(labels) * len(calls.labels))
            origins = [name for name in origins for _ in calls.labels]
            pairs = [(name, label) for name in labels for label in calls.labels]
            labels = pairs if outcomes.several else calls.labels
        statistic = UserFunction(
            replace(outcomes, columns=columns, origins=origins),
            calls,
            labels,
            several=outcomes.several or calls.labels is not None,
            has_scores=self.influence is not None,
        )
        return _examine(statistic, chain.weights)


@record
class _Calls:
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

    def labelled(self, y: Floats, weights: Floats, inside: Mask) -> "_Calls":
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
    """The statistic of a `CustomStatistic`. `_examine` finds its last two fields."""

    calls: _Calls
    labels: list[Any] = field()
    several: bool = field()
    has_scores: bool = field()
    is_centred: bool = False
    uses_all_rows: bool = False

    name = _NAME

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


def _examine(statistic: UserFunction, weights: Floats) -> UserFunction:
    """Check the user's functions in the full sample, and find out what kind of statistic it is.

    It is centred if doubling a domain's weights leaves its results as they were.
    """
    values = statistic.at(weights).values
    _report_undefined(statistic, values, len(weights))
    is_centred, uses_all_rows, is_agreed = True, False, True
    levels = np.flatnonzero(np.isfinite(values).any(axis=1)).tolist()
    for number, level in enumerate(levels):
        inside, is_defined = statistic.inside(level), np.isfinite(values[level])
        if is_centred:
            doubled = statistic.domain_values(np.where(inside, 2 * weights, weights), level)
            is_centred = np.allclose(doubled[is_defined], values[level, is_defined], 1e-9, 0)
        if statistic.has_scores:
            influences = np.where(is_defined, statistic.domain_influences(weights, level), 0.0)
            _refuse_undefined(statistic, level, influences)
            uses_all_rows |= bool(influences[~inside].any())
            if is_agreed and number < _CHECKED_DOMAINS:
                is_agreed = _check_influence(statistic, weights, level, influences)
    return replace(statistic, is_centred=is_centred, uses_all_rows=uses_all_rows)


def _name(statistic: UserFunction, level: int, columns: Mask) -> str:
    """Name some of one domain's results."""
    return name_results(statistic, (np.arange(statistic.domains.size) == level)[:, None] & columns)


def _gaps_hint(statistic: UserFunction) -> str:
    n_gaps = int((~np.isfinite(list(statistic.outcomes.columns))).any(axis=0).sum())
    if not n_gaps:
        return ""
    return (
        f" y is missing or infinite in {count(n_gaps, 'row')} outside the domain. With "
        "missing='omit', a row that lacks y has a weight of 0."
    )


def _report_undefined(statistic: UserFunction, values: Floats, n_rows: int) -> None:
    is_undefined = np.isnan(values) & (statistic.domains.counts(n_rows) > 0)[:, None]
    if is_undefined.any():
        name = getattr(statistic.calls.function, "__name__", "")
        message = (
            f"The CustomStatistic's function {name if name.isidentifier() else ''}".rstrip()
            + f" returned NaN or infinity for {name_results(statistic, is_undefined)}."
            + _gaps_hint(statistic)
        )
        if np.isnan(values).all():
            raise ValueError(message)
        warn(message, UndefinedResultWarning)


def _refuse_undefined(statistic: UserFunction, level: int, influences: Floats) -> None:
    is_undefined = ~np.isfinite(influences)
    if is_undefined.any():
        rows = is_undefined.any(axis=1)
        results = _name(statistic, level, np.asarray(is_undefined.any(axis=0)))
        raise ValueError(
            f"influence returned NaN or infinity for {results} "
            f"in {count(rows.sum(), 'row')}, the first being row {rows.argmax()} (counting from "
            f"0). A row that has no effect has 0.{_gaps_hint(statistic)}"
        )


def _check_influence(
    statistic: UserFunction, weights: Floats, level: int, influences: Floats
) -> bool:
    """Compare with central differences; warn and return False at the first disagreement."""
    inside, has_weight = statistic.inside(level), statistic.calls.counted & (weights != 0)
    for side, candidates in (("inside", inside), ("outside", ~inside)):
        rows = _spanning(np.flatnonzero(candidates & has_weight), statistic.outcomes.columns[0])
        if not len(rows):
            continue
        derivatives, rounding = np.empty((2, len(rows), influences.shape[1]))
        for k, row in enumerate(rows):
            move = np.where(np.arange(len(weights)) == row, _STEP * weights, 0.0)
            above, below = (statistic.domain_values(weights + m, level) for m in (move, -move))
            derivatives[k] = (above - below) / (2 * move[row])
            rounding[k] = _ROUNDING * np.abs(above / move[row])
        given = influences[rows]
        largest = np.maximum(np.abs(given), np.abs(derivatives)).max(axis=0)
        disagrees = np.abs(given - derivatives) > _TOLERANCE * largest + rounding
        if disagrees.any():
            k, column = np.argwhere(disagrees)[0]
            result = _name(statistic, level, np.arange(given.shape[1]) == column)
            warn(
                f"influence disagrees with the numerical derivative of function for {result}: in "
                f"row {rows[k]} (counting from 0), {side} the domain, it is {given[k, column]:.4g} "
                f"against {derivatives[k, column]:.4g}. A linearised standard error would be "
                "wrong, unless the function jumps, as a quantile does, and influence smooths that. "
                "Compare with variance=Bootstrap().",
                VarianceWarning,
            )
            return False
    return True


def _spanning(rows: Codes, y: Floats) -> Codes:
    """Choose a few of `rows`, from the least y to the greatest."""
    places = np.linspace(0, len(rows) - 1, min(len(rows), _CHECKED_ROWS)).round().astype(np.intp)
    return rows[np.argsort(y[rows], kind="stable")[places]]
