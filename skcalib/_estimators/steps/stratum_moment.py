"""Calibration of the stratum weights on a covariate's first two moments."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skcalib._design.lonely import MERGE_STRATA
from skcalib._design.record import Design
from skcalib._design.simple import Strata, simple_strata
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import WeightingStep, require_first
from skcalib._estimators.steps.calibrator_base import warn_of_negative_weights
from skcalib._inputs.labels import plain
from skcalib._inputs.layouts import read_pairs
from skcalib._inputs.mappings import by_stratum
from skcalib._inputs.options import check_choice, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._support.messages import warn
from skcalib._support.typing import ByLevel, ColumnLike, Floats
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import Scores
from skcalib._weighting.chain import Chain
from skcalib._weighting.moments import MomentCalibration, stratum_moments
from skcalib._weighting.screening import check_covariates
from skcalib.exceptions import VarianceWarning

_ALTERNATIVES = (
    "One constraint, slopes='within' or RegressionEstimator is usually more stable; the second "
    "moment pays only when y curves in the covariate and strata are well sampled."
)


@dataclass(eq=False, repr=False)
class StratumMomentCalibrator(WeightingStep, GeneralEstimator):
    """Calibrate the stratum weights to a covariate's known means and variances.

    This is Tracy, Singh and Arnab's estimator for stratified simple random samples.
    As published, with two constraints, it is often far less precise than no calibration
    at all; it warns when weights turn negative or its variance exceeds the plain one.
    A second phase must be simple random within the same strata.
    Its weights need not add up to N, and the whole population's mean is the total over N.

    With one constraint, ``q_weights="ratio"`` gives the combined ratio estimator and
    ``slopes="within"`` the combined regression estimator.

    Parameters
    ----------
    covariate : column
        The auxiliary variable.
    means, variances : mapping by stratum or float, optional
        Its population mean and variance (divisor N_h − 1) in each stratum; one number is
        their average over strata. Without `variances` there is one constraint. With
        ``phase2``, omit both: the first phase gives them.
    n_constraints : {1, 2}, optional
        With ``phase2``, how many moments to meet. The default is 2.
    q_weights : mapping by stratum or "ratio", optional
        The Q_h of the distance, 1 by default; "ratio" is 1/x̄_h.
    slopes : {"between", "within"}, default="between"
        Fit the slopes to one point a stratum, as published, or to the deviations within
        strata, pooled so as to minimise the variance.
    variance : {"design", "calibrated", "conditional"}, default="design"
        Residuals times the design weights, residuals times the calibrated weights, or
        `y` itself times the calibrated weights, which ignores that these are random.
    %(common_parameters)s

    %(attributes_section)s
    stratum_weights_ : ndarray of shape (n_strata,)
        The calibrated Ω_h, in the order of `strata_`.
    strata_ : ndarray or None
        The sorted stratum labels.
    coef_ : ndarray of shape (n_constraints,) or (n_constraints, n_outcomes)
        The slopes β̂ for `y`.

    See Also
    --------
    RegressionEstimator : Usually more stable, with the same information.
    LinearCalibrator : Serves any design.

    References
    ----------
    Tracy, Singh and Arnab. Note on calibration in stratified and double sampling. Survey
    Methodology.

    Examples
    --------
    >>> import skcalib as sk
    >>> means = sk.datasets.load_schools("population").groupby("stype")["api99"].mean()
    >>> model = sk.StratumMomentCalibrator("api99", means, slopes="within").fit(
    ...     sk.datasets.load_schools("stratified"), "api00", strata="stype", population_size="fpc"
    ... )
    >>> round(model.estimate_, 1), round(model.standard_error_, 1)
    (664.6, 1.9)
    """

    covariate: ColumnLike | None = None
    means: float | ByLevel | None = None
    variances: float | ByLevel | None = None
    _: KW_ONLY
    n_constraints: int | None = None
    q_weights: str | ByLevel | None = None
    slopes: str = "between"
    variance: str = "design"

    def _scope(self) -> Scope:
        check_choice("slopes", self.slopes, ("between", "within"))
        check_choice("variance", self.variance, ("design", "calibrated", "conditional"))
        if isinstance(self.q_weights, str):
            check_choice("q_weights", self.q_weights, ("ratio",), also="a mapping by stratum")
        if self.n_constraints not in (None, 1, 2):
            raise ValueError(f"n_constraints must be 1, 2 or None; got {self.n_constraints!r}.")
        if self.variance == "conditional" and self.slopes == "within":
            raise ValueError(
                "variance='conditional' is for the stratum weights of slopes='between'."
            )
        if self.covariate is None:
            raise ValueError("StratumMomentCalibrator needs a covariate.")
        reason = f"replicates would replace its variance={self.variance!r}. Leave that at 'design'."
        return Scope(no_replicates="" if self.variance == "design" else reason)

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        require_first(self, chain)
        design, phase = chain.design, chain.design.second_phase
        strata = simple_strata(
            design, "StratumMomentCalibrator", "LinearCalibrator serves any design."
        )
        if not design.is_weighted and len(strata.sizes) > 1:
            raise ValueError("The strata's shares W_h need population_size or sample_weight.")
        if phase is not None and not phase.is_by_stratum:
            raise ValueError(
                "StratumMomentCalibrator needs a second phase that is simple random within the "
                "strata, so it cannot honour other phase2_strata=. LinearCalibrator can."
            )
        column = sample.table.column(self.covariate, "covariate")
        x = sample.table.numbers(self.covariate, "covariate").copy()
        check_covariates(chain, sample, [self.covariate])
        rows = np.ones(len(x)) if phase is None else phase.rows.astype(float)
        size, sizes = float(design.first_phase_weights.sum()), strata.total(rows)
        fractions = design.draws[0].fractions if phase is None else phase.stratum_fractions
        within = strata.shares * (1 - fractions) / np.maximum(sizes - 1, 1)
        calibration = MomentCalibration(
            name=str(column.name),
            strata=strata,
            x=x,
            rows=rows,
            targets=size * self._moments(sample, design, strata, x),
            q=self._q(sample, strata.total(rows * x) / sizes),
            within=within if self.slopes == "within" else None,
            variance=self.variance,
            is_double=phase is not None,
            size=size,
        )
        _require_units(calibration, design, has_y=bool(sample.y))
        chain = chain.extend(calibration)
        warn_of_negative_weights(chain.weights, _ALTERNATIVES)
        shares = strata.total(chain.weights) / size
        return chain, {"stratum_weights_": shares, "strata_": design.draws[0].names}

    def _moments(self, sample: Sample, design: Design, strata: Strata, x: Floats) -> Floats:
        """Return Σ W_h X̄_h and, for two constraints, Σ W_h S²_hx."""
        known = {
            k: v for k, v in (("means", self.means), ("variances", self.variances)) if v is not None
        }
        if sample.phase2 is not None:
            if known:
                raise ValueError(
                    "With phase2= the first phase gives the means and variances, so omit them. "
                    "LinearCalibrator takes known totals."
                )
            first = stratum_moments(strata, x, np.ones(len(x)))
            return np.array(first[: int(self.n_constraints or 2)]) @ strata.shares
        if "means" not in known or self.n_constraints not in (None, len(known)):
            raise ValueError(
                "Without phase2=, StratumMomentCalibrator needs means, and variances if and only "
                "if there are two constraints."
            )
        moments = []
        for name, given in known.items():
            values = (
                np.array([check_number(name, given)])
                if is_number(given)
                else by_stratum(_known_moments(name, given, sample, design), sample.strata, name)
            )
            if name == "variances" and values.min() < 0:
                raise ValueError("variances cannot be negative.")
            moments.append((values * strata.shares).sum())
        return np.array(moments)

    def _q(self, sample: Sample, means: Floats) -> Floats | None:
        if self.q_weights is None:
            return np.ones(len(means))
        is_ratio = isinstance(self.q_weights, str)
        q = means if is_ratio else by_stratum(self.q_weights, sample.strata, "q_weights")
        if q.min() <= 0:
            what = "the covariate's sample mean" if is_ratio else "its value"
            raise ValueError(f"q_weights needs {what} above zero in every stratum.")
        return None if is_ratio else q

    def _observe(
        self, analysis: Analysis, sample: Sample, position: int
    ) -> tuple[Analysis, FittedAttributes]:
        chain, outcomes = analysis.chain, analysis.statistic.outcomes
        calibration = chain.weighters[0]
        assert isinstance(calibration, MomentCalibration)
        _require_units(calibration, chain.design, has_y=True)  # With design=, y comes later.
        regression = chain.details(calibration)
        slopes = np.column_stack([regression.coefficients(y) for y in outcomes.columns])
        if len(chain.weighters) == 1:
            start = Chain.begin(chain.design)
            uncalibrated = Scores(analysis.statistic.at(start.weights), start).variance
            ratio = np.nanmax(
                analysis.scores.variance / np.where(uncalibrated > 0, uncalibrated, np.inf),
                initial=0,
            )
            # In a domain little is gained at best, so a small loss there is chance.
            if ratio > (1 + 1e-9 if outcomes.covers(chain.measured) else 2):
                warn(
                    f"The estimated variance is {ratio:.3g} times what it is without "
                    f"StratumMomentCalibrator. {_ALTERNATIVES}",
                    VarianceWarning,
                )
        return analysis, {"coef_": slopes if outcomes.several else slopes[:, 0]}


def _known_moments(name: str, given: Any, sample: Sample, design: Design) -> Any:
    """Put 0 for the variance of a stratum of one unit, which pandas gives as NaN."""
    if name != "variances" or sample.strata is None or not isinstance(given, Mapping | pd.Series):
        return given
    is_single = (design.draws[0].sizes == 1) & (design.draws[0].fractions == 1)
    singles = set(compress(sample.strata.plain_levels(), is_single))
    pairs = read_pairs(given, name, sample.strata.names)
    return {level: 0 if plain(level) in singles and pd.isna(v) else v for level, v in pairs}


def _require_units(calibration: MomentCalibration, design: Design, *, has_y: bool) -> None:
    """Refuse strata that are too small for the weights or, given a `y`, for its variance."""
    phase = design.second_phase
    fractions = design.draws[0].fractions if phase is None else phase.stratum_fractions
    needed = max(calibration.lost_df + 1, 2) if has_y else len(calibration.targets)
    thin = (calibration.strata.total(calibration.rows) < needed) & (fractions < 1)
    if thin.any():
        raise ValueError(
            f"StratumMomentCalibrator needs {needed} units in each stratum here, and "
            f"{design.draws[0].describe(thin)} has fewer; lonely= does not apply. "
            f"LinearCalibrator needs fewer. {MERGE_STRATA}"
        )
