"""The regression estimator of a mean, in one phase or two."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import RegressionStep, require_first
from skcalib._estimators.steps.calibrator_base import warn_of_negative_weights
from skcalib._inputs.features import covariate_names
from skcalib._inputs.options import check_choice, check_integer, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._support.messages import listing, show
from skcalib._support.typing import ByLevel, Floats, Mask, Names
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.chain import Chain
from skcalib._weighting.kept_sums import KeptSums
from skcalib._weighting.regression import RegressionWeighter, curvature_p_value
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.screening import check_covariates
from skcalib._weighting.solver import Distance
from skcalib._weighting.targets import Quantity, Targets

_TEST_LEVEL = 0.05


def _powers(columns: Floats, degree: int) -> Floats:
    return np.vstack([columns**power for power in range(1, degree + 1)])


@dataclass(eq=False, repr=False)
class RegressionEstimator(RegressionStep):
    """The design-weighted regression estimator ȳ + b′(X̄ − x̄), in one phase or two.

    Its weights are those of `LinearCalibrator`. Its variance is the textbook one, which
    weights residuals by the design weights and not by the calibrated ones.

    Parameters
    ----------
    covariates : column name or list of them
        The numeric auxiliary variables. The regression has an intercept.
    means : mapping, list or float, optional
        Each covariate's population mean, by name or in order. For higher degrees give
        each the means of its powers: ``{"x": [mean of x, mean of x²]}``. With ``phase2``
        they may be omitted, and then come from the first phase.
    degree : int or "auto", default=1
        The highest power of each covariate. "auto" takes 2 if an F test of the squares
        rejects at 5%, and otherwise 1; the variance treats that choice as fixed.
    variance : {"std", "hyd", "std_full", "hyd_full"}, default="std"
        "hyd" adds the variance of the slopes. "_full" takes the fitted values' variance
        from the whole first phase; in one phase there is none, so it changes nothing.
    %(common_parameters)s

    %(attributes_section)s
    coef_ : ndarray of shape (n_terms,) or (n_terms, n_outcomes)
        The slopes: each covariate, then each one's square, and so on.
    intercept_ : float or ndarray
        The intercept.
    degree_ : int
        The degree that was used.
    quadratic_p_value_ : float
        With ``degree="auto"``, the p-value of the test.

    See Also
    --------
    LinearCalibrator : The same weights, with categorical targets and bounds too.
    ModelAssistedEstimator : Any regressor in place of the linear one.

    References
    ----------
    Rao, J. N. K., Jocelyn, W. and Hidiroglou, M. A. Confidence interval coverage properties for
    regression estimators in uni-phase and two-phase sampling.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> measured = schools["snum"] % 4 == 0
    >>> model = sk.RegressionEstimator("api99", variance="std_full").fit(
    ...     schools, schools["api00"].where(measured), population_size=6194, phase2=measured
    ... )
    >>> model.coef_.round(1)
    array([0.9])
    """

    covariates: Names | None = None
    means: ByLevel | ArrayLike | None = None
    _: KW_ONLY
    degree: int | str = 1
    variance: str = "std"

    @property
    def coef_(self) -> Any:
        """The slopes; or a `GLM`'s own."""
        return vars(self)["coef_"] if self._gives_glm else np.asarray(self._coefficients())[1:]

    @property
    def intercept_(self) -> Any:
        """The intercept; or a `GLM`'s own."""
        if self._gives_glm:
            return vars(self).get("intercept_", 0.0)  # A CoxModel has none.
        return np.asarray(self._coefficients())[0]

    def _scope(self) -> Scope:
        check_choice("variance", self.variance, ("std", "hyd", "std_full", "hyd_full"))
        if is_number(self.degree):
            check_integer("degree", self.degree, at_least=1)
        else:
            check_choice("degree", self.degree, ("auto",), also="a whole number")
        reason = f"replicates would replace its variance={self.variance!r}. Leave that at 'std'."
        return Scope(
            no_replicates="" if self.variance == "std" else reason,
            uses_y="degree='auto' tests the fit to y." if self.degree == "auto" else "",
        )

    @property
    def _names(self) -> list[Any]:
        return covariate_names(self.covariates)

    def _columns(self, table: Table, rows: Mask | None = None) -> Floats:
        return np.array([table.numbers(name, "covariates", rows) for name in self._names])

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        if self.variance != "std":
            require_first(self, chain, f" with variance={self.variance!r}")
        is_estimated = self.means is None
        if is_estimated and sample.phase2 is None:
            raise ValueError("RegressionEstimator needs means, or phase2= to estimate them.")
        weights = chain.design.first_phase_weights if is_estimated else chain.weights
        rows = weights > 0 if is_estimated else chain.measured
        columns = self._columns(sample.table, rows)
        if is_estimated:
            check_covariates(chain, sample, self._names)
        known = None if is_estimated else self._known_means()
        parts = self._choose_degree(columns, sample, chain)
        degree = parts["degree_"]
        terms, size = _powers(columns, degree), float(weights.sum())
        totals = terms @ weights if known is None else size * known[:degree].ravel()
        names = [
            name if power == 1 else f"{name}^{power}"
            for power in range(1, degree + 1)
            for name in self._names
        ]
        targets = Targets([], list(map(Quantity, names, terms, totals)), size)
        auxiliaries, regressors = Auxiliaries.build(targets, sample.n_rows, rows, constant=True)
        regression = RegressionWeighter(
            auxiliaries,
            regressors,
            auxiliaries.scaled_targets(targets),
            Distance("linear"),
            tol=1e-10,
            max_iter=20,
            kept_sums=None
            if is_estimated
            else KeptSums.of(targets, auxiliaries, sample.n_rows, None),
            from_first_phase=is_estimated,
            variance=self.variance,
        )
        chain = chain.extend(regression)
        warn_of_negative_weights(
            chain.weights,
            "RakingCalibrator avoids them, given the means as targets with target_scale='mean'.",
        )
        return chain, parts

    def _known_means(self) -> Floats:
        """Return powers × covariates of population means."""
        names = self._names
        means: Any = self.means
        degree = 2 if self.degree == "auto" else int(self.degree)
        if isinstance(means, Mapping | pd.Series):
            if set(means.keys()) != set(names):
                raise ValueError(
                    f"means names {listing(list(means.keys()))}, but the covariates are "
                    f"{listing(names)}."
                )
            means = [means[name] for name in names]
        elif len(names) == 1 and np.ndim(means) < 2:
            means = [means]
        if not isinstance(means, list | tuple | np.ndarray) or len(means) != len(names):
            raise ValueError(f"means must have one entry for each of {listing(names)}.")
        table = []
        for name, entry in zip(names, means, strict=True):
            powers = [check_number(f"means of {show(name)}", m) for m in np.ravel(entry)]
            if len(powers) < degree:
                raise ValueError(
                    f"degree={self.degree!r} needs the population means of the first {degree} "
                    f"powers of {show(name)}, as in means={{{show(name)}: [mean, mean square]}}."
                )
            if len(powers) > 1 and powers[1] < powers[0] ** 2:
                raise ValueError(
                    f"The mean of the squares of {show(name)} cannot be below its squared mean. "
                    "Was a variance given?"
                )
            table.append(powers[:degree])
        return np.array(table).T

    def _choose_degree(self, columns: Floats, sample: Sample, chain: Chain) -> FittedAttributes:
        if self.degree != "auto":
            return {"degree_": int(self.degree)}
        if len(sample.y) != 1:
            raise ValueError(
                "degree='auto' tests the fit to y, so it needs exactly one column of y."
            )
        y = sample.y[0].numbers()
        rows = (chain.weights > 0) & ~np.isnan(y)
        if not rows.any():
            raise ValueError(f"{sample.y[0].title} is missing in every row.")
        p_value = curvature_p_value(columns[:, rows], y[rows], chain.weights[rows])
        return {"degree_": 2 if p_value < _TEST_LEVEL else 1, "quadratic_p_value_": p_value}

    def _read_regressors(self, table: Table) -> Regressors:
        return self._auxiliaries().of_values([], _powers(self._columns(table), self.degree_))
