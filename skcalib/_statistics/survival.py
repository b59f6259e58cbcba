"""The weighted product-limit (Kaplan–Meier) estimate of survival.

At a domain's k-th distinct event time u_k, let d_k be the weight of the rows that have the event,
s_k that of the rows at risk that do not, and r_k = d_k + s_k. Then

    S(t) = Π s_k / r_k,  over u_k ≤ t.

The derivative of log S(t) by a row's weight is Σ d_k / (s_k r_k), over the u_k ≤ t that the row
survives, less 1 / r_k if it has the event at such a u_k.

A row is at risk at a run of consecutive event times, so every sum is a difference of running sums.
After one sort, the whole curve costs O(rows), and so do the scores at one time. Arrays have one
value for each row of a domain, or one for each of its event times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcalib._inputs.options import as_list, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.event_times import EventTimes, check_names, read_event_times
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import check_size
from skcalib._statistics.precision import rounded_like
from skcalib._support.grouping import sums
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Name
from skcalib._weighting.chain import Chain
from skcalib.exceptions import UndefinedResultWarning, VarianceWarning, WeightWarning

# An event this soon after a time, as a share of that time, is later only by rounding.
_ROUNDING = 1e-12


@dataclass(eq=False, repr=False)
class Survival(Specification):
    """The share who have not had an event by each of some times, to pass as ``statistic``.

    `y` is each row's time, of the event or of censoring. The estimate is the weighted product
    limit, and its limits stay between 0 and 1. It assumes that censoring and entry say nothing
    about a row's risk.

    Parameters
    ----------
    event : column name
        True or 1 where the time is that of the event; false or 0 where it is censored.
    times : float or list of float
        When to estimate survival. An event at exactly such a time counts as having happened.
        With one number, the results have no axis for the times.
    entry : column name, optional
        When each row came under observation. It is at risk only after that, and survival is that
        of people who were free of the event at the domain's first entry.

    See Also
    --------
    CoxModel : Hazard ratios, adjusted for covariates.
    skcalib.plotting.SurvivalDisplay : The curves by domain.

    Notes
    -----
    Survival is NaN, with a warning, before a domain's first entry, and after its last time unless
    the curve has reached 0. At a time with both, events come before censoring and before entry.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
    Journal of the American Statistical Association, 53, 457–481.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcalib as sk
    >>> data = pd.DataFrame({"years": [1, 2, 3, 4, 5], "died": [1, 0, 1, 0, 1]})
    >>> sk.WaldInterval(statistic=sk.Survival("died", [2, 4])).fit(data, "years").estimate_.round(3)
    array([0.8  , 0.533])
    """

    event: Name
    times: ArrayLike
    entry: Name | None = None

    def _kind(self) -> Kind:
        check_names(self.event, self.entry)
        self._checked_times()
        return Kind("survival probability", self._bind, split=None)

    def _checked_times(self) -> list[Any]:
        """Return the times as plain numbers, which label the results."""
        times = as_list(self.times)
        values = [check_number("Each of times", time, at_least=0) for time in times]
        if not values or len(set(values)) < len(values):
            raise ValueError("times must hold at least one time, and none twice.")
        return [time.item() if isinstance(time, np.generic) else time for time in times]

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        times = self._checked_times()
        read = read_event_times(sample, chain, options, self.event, self.entry)
        domains = read.outcomes.domains
        check_size(domains.size, len(times))
        stored = rounded_like(np.array(times, float), read.time)
        risk_sets = [RiskSets.of(read, rows, stored) for rows in domains.rows()]
        is_unknown = np.array([each.is_unknown(chain.weights) for each in risk_sets])
        statistic = ProductLimit(
            read.outcomes, times, risk_sets, is_unknown, several=not is_number(self.times)
        )
        _warn_of_thin_curves(statistic, chain.weights)
        return statistic


@record
class RiskSets:
    """One domain's rows, and the event times at which each is at risk.

    The methods take the weights of all the sample's rows.
    """

    rows: Codes | slice
    entry: Floats
    time: Floats
    event: Mask
    #: The distinct event times, in order.
    event_times: Floats
    #: A row survives the event times from position `start` up to, but not including, `stop`.
    #: If it has the event, that is at position `stop`.
    start: Codes
    stop: Codes
    #: The times that were asked for, and the number of event times at or before each.
    times: Floats
    n_passed: Codes

    @classmethod
    def of(cls, read: EventTimes, rows: Codes | slice, times: Floats) -> "RiskSets":
        """Place the rows, and `times`, among the domain's event times."""
        time, event = read.time[rows], read.event[rows]
        entry = np.full(len(time), -np.inf) if read.entry is None else read.entry[rows]
        event_times = np.unique(time[event])
        start, end, n_passed = (
            event_times.searchsorted(each, side="right")
            for each in (entry, time, times * (1 + _ROUNDING))
        )
        return cls(rows, entry, time, event, event_times, start, end - event, times, n_passed)

    def events_and_survivors(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return d and s at each event time."""
        weights, size = weights[self.rows], len(self.event_times) + 1

        def surviving(values: Floats) -> Floats:
            changes = sums(self.stop, values, size) - sums(self.start, values, size)
            return np.asarray(changes[:0:-1].cumsum()[::-1])

        # Counting rows tells exactly where none survives; sums of weights leave rounding there.
        has_survivors = surviving((weights != 0).astype(float)) > 0
        events = sums(self.stop, weights * self.event, size)[:-1]
        return events, np.where(has_survivors, surviving(weights), 0.0)

    def curve(self, weights: Floats) -> Floats:
        """Return survival before the first event time, and then at each."""
        events, survivors = self.events_and_survivors(weights)
        return np.append(1.0, np.cumprod(1 - _divide(events, events + survivors)))

    def log_scores(self, weights: Floats, column: int) -> Floats:
        """Return each of the domain's rows' derivative of log S, at one of `times`."""
        events, survivors = self.events_and_survivors(weights)
        is_passed = np.arange(len(events)) < self.n_passed[column]
        losses = _divide(is_passed.astype(float), events + survivors)
        gains = np.append(0.0, _divide(events * losses, survivors).cumsum())
        lost = np.where(self.event, np.append(losses, 0.0)[self.stop], 0.0)
        return np.asarray(gains[self.stop] - gains[self.start] - lost)

    def follow_up(self, weights: Floats) -> tuple[float, float]:
        """Return the first entry and the last time, among the rows that have a weight."""
        counted = weights[self.rows] != 0
        return self.entry[counted].min(initial=np.inf), self.time[counted].max(initial=-np.inf)

    def first_break(self, weights: Floats) -> float:
        """Return when the rows at risk first run out before others enter; infinity if never."""
        counted = weights[self.rows] != 0
        order = self.entry[counted].argsort()
        followed_to = np.maximum.accumulate(self.time[counted][order])[:-1]
        is_break = self.entry[counted][order][1:] > followed_to * (1 + _ROUNDING)
        return float(followed_to[is_break].min(initial=np.inf))

    def effective_sizes(self, weights: Floats) -> Floats:
        """Return Kish's effective number of the rows whose state is known at each of `times`."""
        weights, sizes = np.abs(weights[self.rows]), []
        for time in self.times:
            is_known = (self.entry <= time) & (self.event | (self.time * (1 + _ROUNDING) >= time))
            known = weights[is_known]
            sizes.append(known.sum() ** 2 / (known @ known) if known.any() else 0.0)
        return np.array(sizes)

    def is_unknown(self, weights: Floats) -> Mask:
        """Mark the `times` about which the rows say nothing."""
        first, last = self.follow_up(weights)
        has_ended = self.curve(weights)[-1] == 0
        is_past = self.times > last * (1 + _ROUNDING)
        return np.asarray((self.times < first) | (is_past & ~has_ended))


def _divide(top: Floats, bottom: Floats) -> Floats:
    """Divide, and give 0 for an event time whose rows have no weight."""
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom != 0)


@record
class ProductLimit(Statistic):
    """Survival in each domain, at the times in `labels`."""

    labels: list[Any] = field()
    risk_sets: Sequence[RiskSets]
    #: Domains × times, in the full sample. A replicate's curve runs on past its own last row.
    is_unknown: Mask
    several: bool = field(default=True, kw_only=True)

    name = "survival probability"
    label_name = "time"
    range = (0.0, 1.0)
    is_confined = True

    def values(self, weights: Floats, bases: Floats) -> Floats:
        values = [each.curve(weights)[each.n_passed] for each in self.risk_sets]
        return np.where(self.is_unknown | np.isnan(bases)[:, None], np.nan, values)

    def at(self, weights: Floats) -> Estimate:
        bases = self.bases(weights)
        return _SurvivalEstimate(self, weights, self.values(weights, bases), bases)

    def binary(self, column: int) -> Mask:
        return np.ones(self.domains.size, dtype=bool)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        scores = np.zeros(len(estimate.weights))
        for each in self.risk_sets:
            scores[each.rows] = each.log_scores(estimate.weights, column)
        return scores * estimate.per_row(estimate.values[:, column])


@record
class _SurvivalEstimate(Estimate):
    statistic: ProductLimit

    @property
    def trials(self) -> Floats:
        return np.array([each.effective_sizes(self.weights) for each in self.statistic.risk_sets])


def _warn_of_thin_curves(statistic: ProductLimit, weights: Floats) -> None:
    """Name the results that the sample cannot support, and say why."""
    shape = statistic.is_unknown.shape
    is_flat, is_cut_short, is_improper, is_bridged = np.zeros((4, *shape), dtype=bool)
    for level, each in enumerate(statistic.risk_sets):
        curve = each.curve(weights)
        values = curve[each.n_passed]
        is_flat[level] = (values == 1) & (each.times > max(each.follow_up(weights)[0], 0))
        is_improper[level] = np.append(False, np.diff(curve) > 0).cumsum()[each.n_passed] > 0
        is_improper[level] |= values < 0
        is_bridged[level] = (each.times > each.first_break(weights)) & (values > 0)
        if curve[-1] == 0:
            end = each.event_times[(curve == 0).argmax() - 1]
            is_cut_short[level] = (values == 0) & (each.follow_up(weights)[1] > end)
    is_known = ~statistic.is_unknown
    if not is_known.all():
        warn(
            f"Survival is NaN for {name_results(statistic, ~is_known)}: no row entered by then, or "
            "none was followed for so long. Ask for times within the follow-up, in y's units.",
            UndefinedResultWarning,
        )
    if (is_flat := is_flat & is_known).any():
        warn(
            f"There are no events by the time of {name_results(statistic, is_flat)}. Survival is "
            "estimated as 1 there, with a standard error of 0. Only AutoInterval's limits then "
            "show the uncertainty.",
            VarianceWarning,
        )
    if is_cut_short.any():
        warn(
            f"Survival is 0 for {name_results(statistic, is_cut_short)} only because the few rows "
            "at risk early all had the event before the others entered. Start the curve later: "
            "keep with domain= the rows whose time is past a starting time, and raise earlier "
            "entries to it.",
            VarianceWarning,
        )
    if (is_bridged := is_bridged & is_known).any():
        warn(
            f"No row is at risk for part of the time before {name_results(statistic, is_bridged)}, "
            "so events there go unseen and survival is too high. Start the curve after that gap: "
            "keep with domain= the rows that enter later.",
            VarianceWarning,
        )
    if (is_improper := is_improper & is_known).any():
        warn(
            f"Negative weights make the curve rise or fall below 0 by the time of "
            f"{name_results(statistic, is_improper)}. Use RakingCalibrator or ratio_bounds.",
            WeightWarning,
        )
