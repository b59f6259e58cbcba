"""Plots of intervals."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skcalib._estimators.base import check_estimator
from skcalib._estimators.intervals.estimating_function import EstimatingFunctionInterval
from skcalib._inputs.options import check_frame
from skcalib._intervals.inference import critical_value
from skcalib._support.typing import Floats, Mask
from skcalib.plotting._base import AS_TEXT, GUIDE, Display, as_label

_TABLE_LABELS = ("variable", "category", "by", "level")


@dataclass(eq=False, repr=False)
class IntervalDisplay(Display):
    """Each result's estimate and limits. An infinite limit runs to the edge as an arrow.

    A model's coefficients get a guide at no effect. All rows share one axis, so select rows
    of the frame where their scales differ, as an intercept's does.

    Parameters
    ----------
    summary : pandas.DataFrame
        A fitted estimator's ``summary()``, or what `tabulate` returns, or some rows of either.
    exponentiated : bool, default=False
        Whether it holds odds or rate ratios, to be drawn on a logarithmic axis.
    %(display_attributes)s

    See Also
    --------
    skcalib.tabulate : Make a table to draw.
    SurvivalDisplay : Survival curves with their intervals.

    References
    ----------
    Gelman, A., Pasarica, C. and Dodhia, R. (2002). Let's practice what we preach: turning tables
    into graphs. The American Statistician, 56, 121–130.
    """

    summary: pd.DataFrame
    _: KW_ONLY
    exponentiated: bool = False

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, alpha: float = 0.05, exponentiate: bool = False, ax: Any = None
    ) -> Self:
        """Plot a fit's results, with a categorical's levels in their declared order.

        Parameters
        ----------
        estimator : estimator
            Fitted, usually with ``by`` or to a model.
        alpha : float, default=0.05
            The intervals' error rate.
        exponentiate : bool, default=False
            Whether to draw a model's coefficients as odds or rate ratios.
        %(drawn)s
        """
        table = check_estimator(estimator).summary(alpha, exponentiate=exponentiate)
        table = table.iloc[estimator._results().declared_order()]
        display = cls(table, exponentiated=exponentiate).plot(ax)
        what = "Ratio" if exponentiate else "Estimate"
        display.ax_.set_xlabel(f"{what} and {100 * (1 - alpha):g}% interval")
        return display

    def _least_inches(self, ax: Any) -> tuple[float, float]:
        lengths = [len(label.get_text()) for label in ax.get_yticklabels()]
        return min(4.5 + 0.08 * max(lengths), 30), min(1 + 0.22 * len(lengths), 100)

    def _draw(self, ax: Any) -> None:
        check_frame("summary", self.summary, ("estimate", "low", "high"), "summary()")
        table, rows = self.summary, np.arange(len(self.summary))
        if table.empty:
            raise ValueError("summary has no rows to draw.")
        limits = table[["low", "high"]].to_numpy(float, na_value=np.nan)
        is_open = np.isinf(limits)
        if self.exponentiated:
            if (limits < 0).any():
                raise ValueError("summary has limits below 0, so it does not hold ratios.")
            ax.set_xscale("log")
            is_open |= limits == 0
        ax.plot(table["estimate"].to_numpy(float, na_value=np.nan), rows, "o", color="C0")
        ax.plot(np.where(is_open, np.nan, limits), rows, "|", color="C0")
        if self.exponentiated or "p_value" in table:
            ax.axvline(1 if self.exponentiated else 0, **GUIDE)
        edges = ax.get_xlim()
        ax.hlines(rows, *limits.clip(*edges).T, color="C0")
        for side, arrow in enumerate("<>"):
            open_rows = rows[is_open[:, side]]
            ax.plot([edges[side]] * len(open_rows), open_rows, arrow, color="C0", clip_on=False)
        ax.set(xlim=edges, ylim=(len(rows) - 0.5, -0.5))
        if self.exponentiated:
            _write_ticks_in_full(ax)
        _label_rows(ax, table, np.isnan(limits).any(axis=1))


def _write_ticks_in_full(ax: Any) -> None:
    """Label a logarithmic axis 0.5, 1, 2, and not in powers of ten."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    ax.xaxis.set_major_locator(steps if decades > 1 else MaxNLocator(6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")


def _label_rows(ax: Any, table: pd.DataFrame, undefined: Mask) -> None:
    if set(_TABLE_LABELS) <= set(table.columns):
        labels = [_table_label(*row) for row in table[list(_TABLE_LABELS)].to_numpy(object)]
    else:
        labels = [as_label(key) for key in table.index]
        names = tuple(name for name in table.index.names if name is not None)
        ax.set_ylabel(as_label(names), **AS_TEXT)
    notes = np.where(table.get("reliable", True), "", " (unreliable)")
    notes = np.where(undefined, " (no interval)", notes)
    labels = [label + note for label, note in zip(labels, notes, strict=True)]
    ax.set_yticks(range(len(labels)), labels, **AS_TEXT)


def _table_label(variable: Any, category: Any, by: Any, level: Any) -> str:
    """Write a row of `tabulate` as "tenure = owner | region = North"."""
    sides = (
        " = ".join(as_label(part) for part in side if pd.isna(part) is not True)
        for side in ((variable, category), (by, level))
    )
    return " | ".join(side for side in sides if side)


@dataclass(eq=False, repr=False)
class PivotDisplay(Display):
    """Godambe's pivot as a function of θ, and the limits where it crosses ± z.

    Parameters
    ----------
    theta, pivot : ndarray
        The curve.
    limits : (float, float)
        The interval.
    alpha : float, default=0.05
        Its error rate.
    %(display_attributes)s

    See Also
    --------
    skcalib.EstimatingFunctionInterval : The interval that the pivot defines.

    References
    ----------
    Godambe, V. P. A new look at confidence intervals in survey sampling.
    """

    theta: Floats
    pivot: Any
    limits: tuple[Any, Any]
    _: KW_ONLY
    alpha: float = 0.05

    @classmethod
    def from_estimator(cls, estimator: Any, *, alpha: float = 0.05, ax: Any = None) -> Self:
        """Plot a fit's pivot.

        Parameters
        ----------
        estimator : EstimatingFunctionInterval, or a pipeline that ends in one
            Fitted, with one result.
        alpha : float, default=0.05
            The interval's error rate.
        %(drawn)s
        """
        limits = check_estimator(estimator).confidence_interval(alpha)
        last = estimator.steps_[-1][1] if hasattr(estimator, "steps_") else estimator
        if not isinstance(last, EstimatingFunctionInterval) or np.ndim(last.estimate_):
            raise ValueError("PivotDisplay needs an EstimatingFunctionInterval with one result.")
        reach = max(abs(limit - last.estimate_) for limit in limits)
        reach = 2 * reach if np.isfinite(reach) else 10 * last.standard_error_
        theta = last.estimate_ + np.linspace(-reach, reach, 401)
        return cls(theta, last.pivot(theta), limits, alpha=alpha).plot(ax)

    def _draw(self, ax: Any) -> None:
        z, span = float(critical_value(np.inf, self.alpha / 2)), (self.theta[0], self.theta[-1])
        low, high = self.limits
        ax.plot(self.theta, self.pivot, label="pivot")
        ax.axhline(z, label=f"± {z:.2f}", **GUIDE)
        ax.axhline(-z, **GUIDE)
        label = f"{100 * (1 - self.alpha):g}% interval: {low:.4g} to {high:.4g}"
        ax.axvspan(*np.clip([low, high], *span), color="C1", alpha=0.15, label=label)
        ax.set(xlim=span, xlabel="θ", ylabel="g(θ) / √V(θ)")
        ax.legend()
