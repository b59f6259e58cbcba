"""Plots of a design and its weights."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skcalib._estimators.base import check_estimator
from skcalib._support.typing import Floats
from skcalib.planning import StratifiedPlan
from skcalib.plotting._base import AS_TEXT, GUIDE, Display, as_label


@dataclass(eq=False, repr=False)
class PlanDisplay(Display):
    """A frame's sizes on logarithmic axes, under a plan's strata and sample sizes.

    Parameters
    ----------
    plan : StratifiedPlan
        The result of :func:`skcalib.planning.stratify`.
    %(display_attributes)s

    See Also
    --------
    skcalib.planning.stratify : Make a plan.

    References
    ----------
    Lavallée, P. and Hidiroglou, M. A. (1988). On the stratification of skewed populations. Survey
    Methodology, 14, 33–43.

    Examples
    --------
    >>> import skcalib as sk
    >>> plan = sk.planning.stratify(sk.datasets.load_schools(), "api.stu", n=100)
    >>> sk.plotting.PlanDisplay.from_plan(plan).ax_.get_xlabel()
    'api.stu'
    """

    plan: StratifiedPlan

    @classmethod
    def from_plan(cls, plan: StratifiedPlan, *, ax: Any = None) -> Self:
        """Plot a plan.

        Parameters
        ----------
        plan
            As for the class.
        %(drawn)s
        """
        return cls(plan).plot(ax)

    def _draw(self, ax: Any) -> None:
        plan = self.plan
        if not isinstance(plan, StratifiedPlan):
            raise ValueError(f"plan must be what stratify returns; got a {type(plan).__name__}.")
        sizes = plan._sizes
        bins = np.geomspace(0.9 * sizes[sizes > 0].min(), 1.1 * sizes.max(), 50)
        if sizes.all():
            ax.set_xscale("log")
        else:  # Zeros get a bar of their own, on a linear stretch of the axis.
            ax.set_xscale("symlog", linthresh=bins[0], linscale=0.25)
            decades = np.arange(np.ceil(np.log10(bins[0])), np.log10(bins[-1]))
            ax.set_xticks([0, *10**decades])
            bins = np.append([0, bins[0] / 2], bins)
        ax.stairs(np.histogram(sizes, bins)[0], bins, fill=True, color="0.35", zorder=2)
        edges = [bins[0], *plan.boundaries, bins[-1]]
        for i, row in enumerate(plan.summary().itertuples()):
            drawn = "all" if row.take_all else f"{row.sample_size:,} of"
            label = f"{row.Index}: {drawn} {row.population_size:,}"
            ax.axvspan(edges[i], edges[i + 1], color=f"C{i}", alpha=0.25, lw=0, label=label)
        ax.set(xlim=(bins[0], bins[-1]), yscale="log", ylabel="Units in the frame")
        ax.set_ylim(bottom=0.5)
        ax.set_xlabel(as_label(plan._size), **AS_TEXT)
        ax.legend(title="Stratum: drawn", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


@dataclass(eq=False, repr=False)
class WeightDisplay(Display):
    """Each row's final weight against its design weight.

    Parameters
    ----------
    before, after : ndarray of shape (n_rows,)
        The weights.
    %(display_attributes)s

    See Also
    --------
    skcalib.RakingCalibrator : One of the steps that change the weights.
    skcalib.WeightTrimmer : Cap the weights that stand out.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. Journal of
    the American Statistical Association, 87, 376–382.
    """

    before: Floats
    after: Floats

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fit's weights.

        Parameters
        ----------
        estimator : estimator
            A fitted weighting step or pipeline.
        %(drawn)s
        """
        return cls(
            check_estimator(estimator)._state().chain.start.values.copy(), estimator.weights_
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.scatter(self.before, self.after, s=14, alpha=0.4, rasterized=len(self.after) > 5000)
        start = float(np.min(self.before))
        ax.axline((start, start), slope=1, label="unchanged", **GUIDE)
        ax.set(xlabel="Design weight", ylabel="Final weight")
        ax.legend()
