"""Godambe's interval, which keeps the parameter in the variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._design.record import Design
from skcalib._design.simple import simple_strata
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.mappings import by_stratum
from skcalib._inputs.options import check_choice, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.pivots import DEFAULTS, Godambe, GodambeModel, Slopes
from skcalib._intervals.profile import Profiled
from skcalib._statistics.kinds import find_kind
from skcalib._statistics.labels import shaped
from skcalib._support.typing import ByLevel, ColumnLike, Floats, Result
from skcalib._variance.replicated.base import Replication, read_variance


@dataclass(eq=False, repr=False, kw_only=True)
class EstimatingFunctionInterval(GeneralEstimator):
    """Godambe's interval: all θ with g(θ)² ≤ z² V(θ), where the variance keeps θ in it.

    It is longer than the normal Wald interval in small samples, much as Student's t
    is, and can be unbounded; the limits are then infinite, with a warning. For a
    model's coefficient, g is its score with the other coefficients profiled out.

    Parameters
    ----------
    model : {"separate", "common"}, default="separate"
        Whether each stratum has its own mean or slope. "common" is right only if the
        strata do not differ, and too long if they do.
    covariate : column, optional
        A variable x to which y is roughly proportional. The estimate of the mean is then
        the ratio estimator X̄ ȳ/x̄.
    covariate_means : mapping or float, optional
        The population mean of `covariate` in each stratum. One overall mean serves
        with ``model="common"`` or replication, and is what clusters of several rows need.
    nuisance : {"simple", "lagrange"}, default="simple"
        How the strata's means are estimated for a given θ. The two agree under
        proportional allocation without a covariate.
    %(variance_parameter)s
        The variance of g is then taken over the replicates with θ held fixed, and is
        the same under either `model`.
    %(common_parameters)s

    %(attributes_section)s
    pivot_coefficients_ : ndarray of shape (..., 3)
        (v₀, v₁, v₂) in V(θ) = v₀ + v₁δ + v₂δ², where g(θ) = δ = `estimate_` − θ. The
        standard error is √v₀. For a quantile they belong to the share at or below it.
        A model has none.

    See Also
    --------
    WaldInterval : The usual interval, whose variance does not depend on θ.
    skcalib.plotting.PivotDisplay : Draw the pivot that this interval inverts.

    References
    ----------
    Godambe, V. P. A new look at confidence intervals in survey sampling.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.EstimatingFunctionInterval()
    >>> model = model.fit(schools, "api00", strata="stype", population_size="fpc")
    >>> low, high = model.confidence_interval()
    >>> round(low, 2), round(model.pivot(low), 2)
    (643.64, 1.96)
    """

    model: str = "separate"
    covariate: ColumnLike | None = None
    covariate_means: float | ByLevel | None = None
    nuisance: str = "simple"
    variance: str | Replication = "taylor"

    def pivot(self, theta: Any) -> Result:
        """Evaluate g(θ)/√V(θ), which is close to standard normal at the true θ.

        Parameters
        ----------
        theta : float or array-like
            Values of the parameter, broadcast against `estimate_`.

        Returns
        -------
        float or ndarray
            The pivot: positive below the estimate and negative above it.
        """
        results = self._results()
        if isinstance(results.inference, Profiled):
            given = np.broadcast_to(np.asarray(theta, dtype=float), np.shape(self.estimate_))
            pivots = results.inference.pivots(given.reshape(results.inference.estimate.shape))
            return shaped(results.statistic, pivots)  # type: ignore[no-any-return]
        if results.statistic.is_inverted:
            raise ValueError("The pivot of a quantile is that of a share, not a function of θ.")
        delta = self.estimate_ - np.asarray(theta, dtype=float)
        v0, v1, v2 = np.moveaxis(self.pivot_coefficients_, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            value = np.where(delta == 0, 0.0, delta / np.sqrt(v0 + delta * (v1 + delta * v2)))
        return value if value.ndim else float(value)

    def _scope(self) -> Scope:
        check_choice("model", self.model, ("separate", "common"))
        check_choice("nuisance", self.nuisance, ("simple", "lagrange"))
        if (self.covariate is None) != (self.covariate_means is None):
            raise ValueError("covariate and covariate_means must be given together.")
        if self.nuisance == "lagrange" and (self.model == "common" or read_variance(self.variance)):
            raise ValueError(
                "nuisance='lagrange' estimates separate stratum means, so it needs "
                "model='separate' and variance='taylor'."
            )
        variant, name = self._variant, find_kind(self.statistic).name
        allowed = ["mean", "total", "proportion"]
        refused = ["phase2"] if variant else []
        if self._needs_whole_sample:
            refused += ["domain", "by"]
        else:
            allowed += ["ratio", "quantile"]
        if variant and name not in allowed:
            raise ValueError(f"{variant} cannot estimate a {name}. {DEFAULTS}")
        return Scope(
            refusals=dict.fromkeys(refused, f"{variant} has no formula for it. {DEFAULTS}"),
            replication=read_variance(self.variance),
            no_steps=variant and f"{variant} is a model for design-weighted values. {DEFAULTS}",
        )

    @property
    def _needs_whole_sample(self) -> bool:
        return self.covariate is not None or self.nuisance == "lagrange"

    @property
    def _variant(self) -> str:
        """The option that leaves the general method for one of the paper's cases."""
        if self.covariate is not None:
            return "covariate="
        if self.nuisance == "lagrange":
            return "nuisance='lagrange'"
        return "model='common'" if self.model == "common" else ""

    def _rule(self, sample: Sample, design: Design) -> Rule:
        if not self._variant:
            return Godambe()
        x, scale, strata = None, 1.0, None
        if self.covariate is not None:
            x = sample.table.numbers(self.covariate, "covariate").copy()
            scale = self._overall_mean(sample, design)
        is_replicated = read_variance(self.variance) is not None
        has_clusters = len(design.draws[0].stratum) < sample.n_rows
        if self.nuisance == "lagrange" or not (
            self.model == "common" or is_replicated or has_clusters
        ):
            strata = self._within_strata(sample, design, x)
        is_common = self.model == "common" and not is_replicated
        return GodambeModel(self._variant, self._needs_whole_sample, x, scale, is_common, strata)

    def _overall_mean(self, sample: Sample, design: Design) -> float:
        mean = self.covariate_means
        if not is_number(mean):
            known = by_stratum(mean, sample.strata, "covariate_means")
            remedy = "Give covariate_means as one number, the mean over the population's rows."
            mean = known @ simple_strata(design, "A mapping of covariate_means", remedy).shares
        return check_number("The population mean of covariate", mean, above=0)

    def _within_strata(self, sample: Sample, design: Design, x: Floats | None) -> Slopes:
        strata = simple_strata(design, self._variant, DEFAULTS)
        lagrange = self.nuisance == "lagrange"
        if x is None:
            return Slopes(strata, np.ones(sample.n_rows), np.ones(len(strata.sizes)), lagrange)
        known = by_stratum(self.covariate_means, sample.strata, "covariate_means")
        flat = (strata.mean(x) <= 0) | (known <= 0)
        if flat.any():
            raise ValueError(
                "A slope for each stratum needs sample and population means of covariate "
                f"above zero, which fails in {design.draws[0].describe(flat)}."
            )
        return Slopes(strata, x, known, lagrange)
