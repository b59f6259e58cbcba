"""A plot of survival curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skcalib._estimators.base import check_estimator
from skcalib._estimators.results import Results
from skcalib._statistics.survival import ProductLimit
from skcalib.plotting._base import AS_TEXT, Display, add_legend, as_label

# The bars of neighbouring domains are moved apart by this share of the axis.
_DODGE = 0.006


@dataclass(eq=False, repr=False)
class SurvivalDisplay(Display):
    """Each domain's whole survival curve, with a bar for the interval at each fitted time.

    Parameters
    ----------
    curves : mapping of pandas.Series
        For each domain, survival by time: from the start, through each event time, to the end of
        follow-up. A fit without ``by`` has the one key None.
    limits : mapping of pandas.DataFrame
        For the same keys, the columns ``low`` and ``high`` by time.
    %(display_attributes)s

    See Also
    --------
    skcalib.Survival : The statistic.
    IntervalDisplay : The intervals alone, one under another.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
    Journal of the American Statistical Association, 53, 457–481.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcalib as sk
    >>> data = pd.DataFrame({"years": [1, 2, 3, 4, 5], "died": [1, 0, 1, 0, 0]})
    >>> model = sk.AutoInterval(statistic=sk.Survival("died", [2, 4])).fit(data, "years")
    >>> sk.plotting.SurvivalDisplay.from_estimator(model).curves[None].round(2).to_dict()
    {0.0: 1.0, 1.0: 0.8, 3.0: 0.53, 5.0: 0.53}
    """

    curves: Mapping[Any, pd.Series]
    limits: Mapping[Any, pd.DataFrame]

    @classmethod
    def from_estimator(cls, estimator: Any, *, alpha: float = 0.05, ax: Any = None) -> Self:
        """Plot a fit's curves, with a categorical's levels in their declared order.

        Parameters
        ----------
        estimator : estimator
            Fitted with a `Survival` statistic. The curves of several imputations are averaged.
        alpha : float, default=0.05
            The intervals' error rate.
        %(drawn)s
        """
        results = check_estimator(estimator)._results()
        statistic = results.statistic
        if not isinstance(statistic, ProductLimit):
            raise ValueError("SurvivalDisplay needs an estimator whose statistic is Survival.")
        outcomes, n_domains = statistic.outcomes, statistic.domains.size
        levels = [None] if outcomes.levels is None else list(outcomes.levels)
        order = range(n_domains) if outcomes.level_order is None else outcomes.level_order
        low, high = np.reshape(estimator.confidence_interval(alpha), (2, n_domains, -1))
        fits = results.completed
        curves = {levels[k]: _mean_curve([_curve(fit, k) for fit in fits]) for k in order}
        limits = {
            levels[k]: pd.DataFrame({"low": low[k], "high": high[k]}, statistic.labels)
            for k in order
        }
        display = cls(curves, limits).plot(ax)
        display.ax_.set_xlabel(as_label(outcomes.names[0]), **AS_TEXT)
        display.ax_.set_ylabel(f"Survival, with {100 * (1 - alpha):g}% intervals")
        return display

    def _draw(self, ax: Any) -> None:
        lines = [
            ax.plot(curve.index, curve, drawstyle="steps-post")[0] for curve in self.curves.values()
        ]
        shifts = (np.arange(len(lines)) - (len(lines) - 1) / 2) * _DODGE * np.ptp(ax.get_xlim())
        for level, line, shift in zip(self.curves, lines, shifts, strict=True):
            limits = self.limits[level].dropna()
            times = limits.index.to_numpy(float) + shift
            ax.vlines(times, limits["low"], limits["high"], line.get_color(), alpha=0.6)
        ax.set(xlabel="Time", ylabel="Survival")
        if list(self.curves) != [None]:
            add_legend(ax, lines, list(map(as_label, self.curves)), "lower left")


def _curve(results: Results, level: int) -> pd.Series:
    """Return one domain's survival at each time where it changes, and at both ends."""
    estimate = results.analysis.estimate
    assert isinstance(estimate.statistic, ProductLimit)
    risk_sets = estimate.statistic.risk_sets[level]
    first, last = risk_sets.follow_up(estimate.weights)
    if first > last:  # The domain has no rows.
        return pd.Series(index=pd.Index([], dtype=float), dtype=float)
    times = np.unique(np.clip([0, *risk_sets.event_times, last], max(first, 0), last))
    steps = risk_sets.event_times.searchsorted(times, side="right")
    return pd.Series(risk_sets.curve(estimate.weights)[steps], times)


def _mean_curve(curves: list[pd.Series]) -> pd.Series:
    return pd.concat(curves, axis=1).sort_index().ffill().mean(axis=1, skipna=False).dropna()
