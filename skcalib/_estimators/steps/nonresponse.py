"""Adjustment for units that were sampled and did not respond."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from sklearn.base import BaseEstimator

from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import WeightingStep, read_groups
from skcalib._inputs.features import Covariates, Features, covariate_names
from skcalib._inputs.learners import takes_weights, warn_if_unweighted
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._support.grouping import has_two_values
from skcalib._support.limits import MAX_CONSTRAINTS
from skcalib._support.messages import count, listing, warn
from skcalib._support.typing import ColumnLike, ColumnsLike, Floats, Mask, Names
from skcalib._weighting.chain import Chain
from skcalib._weighting.regressors import WeightingClasses
from skcalib._weighting.response import Classes, Propensities, Response
from skcalib.exceptions import WeightWarning

# Rows whose chance is below this share of the response rate, and below every respondent's, are
# reported if they hold a notable share of the weight.
_NO_CHANCE = 0.01
_NOTABLE_SHARE = 0.005
# Well-fitted chances keep the sum of weights within this share of what it was.
_MOST_DRIFT = 0.1


@dataclass(eq=False, repr=False)
class NonresponseAdjuster(WeightingStep, GeneralEstimator):
    """Move the weight of nonrespondents to respondents who resemble them.

    Pass every sampled row to ``fit``. Nonrespondents end with weight 0, and may lack `y`
    and the columns of later steps. It removes bias only as far as response is unrelated
    to `y` given the classes or covariates.

    Parameters
    ----------
    respondent : column
        Boolean: whether the row responded.
    classes : column or list of columns, optional
        Weighting classes, each adjusted by its weighted response rate. With neither
        `classes` nor `covariates`, the whole sample is one class.
    covariates : column name or list of them, optional
        Model the response propensity on these. Columns that are not numeric become
        indicators, unless `estimator` is a ``Pipeline`` or wraps one that encodes them. That
        gets a data frame, with its dtypes. A level with no respondent warns.
    estimator : scikit-learn classifier, optional
        It needs ``predict_proba``, and is fitted with the weights; one that cannot take them
        warns. The default is logistic regression with next to no penalty. Linearisation
        credits a ``LogisticRegression`` in full, and other models only in part.
    %(common_parameters)s

    %(attributes_section)s
    propensities_ : ndarray of shape (n_rows,)
        Each row's estimated chance to respond.
    estimator_ : classifier or None
        The fitted clone; None for classes, or if everyone responded.

    See Also
    --------
    RakingCalibrator : Corrects by population figures, without the nonrespondents' rows.
    MultipleImputation : For respondents who skipped some questions.

    References
    ----------
    Little, R. J. A. (1986). Survey nonresponse adjustments for estimates of means. International
    Statistical Review, 54, 139–157.

    Kalton, G. and Flores-Cervantes, I. (2003). Weighting methods. Journal of Official Statistics,
    19, 81–97.

    Examples
    --------
    >>> import skcalib as sk
    >>> data = {"region": list("aaabbb"), "answered": [True, True, False, True, False, False]}
    >>> import pandas as pd
    >>> sk.NonresponseAdjuster("answered", classes="region").fit(pd.DataFrame(data)).weights_
    array([1.5, 1.5, 0. , 3. , 0. , 0. ])
    """

    respondent: ColumnLike | None = None
    _: KW_ONLY
    classes: ColumnsLike | None = None
    covariates: Names | None = None
    estimator: BaseEstimator | None = None

    def _scope(self) -> Scope:
        if self.respondent is None:
            raise ValueError("NonresponseAdjuster needs respondent, a boolean column.")
        if self.classes is not None and self.covariates is not None:
            raise ValueError("Give classes or covariates, not both.")
        if self.estimator is not None and (
            self.covariates is None
            or isinstance(self.estimator, type)
            or not hasattr(self.estimator, "predict_proba")
        ):
            raise ValueError(
                "estimator must be a classifier with predict_proba, and needs covariates."
            )
        is_refittable = self.estimator is None or takes_weights(self.estimator)
        reason = "its classifier takes no sample_weight, so it cannot be refitted to a replicate."
        return Scope(no_replicates="" if is_refittable else reason)

    def _weighter(self, sample: Sample, chain: Chain) -> Response:
        table = sample.table
        invited = np.ones(sample.n_rows, dtype=bool) if chain.measured is None else chain.measured
        responded = table.flags(self.respondent, "respondent", invited) & invited
        if not responded.any():
            raise ValueError("respondent is false in every row that has a weight.")
        if self.classes is not None:
            return Classes(responded, read_groups(sample, self.classes, "classes", invited))
        if self.covariates is None:
            return Classes(
                responded, WeightingClasses(np.zeros(len(invited), np.intp), np.array(["all"]))
            )
        model = self.estimator
        reader = Features.find([table], self.covariates, model, int(invited.sum()))
        covariates = reader.read(table, invited)
        if model is None:
            return _default_propensities(covariates, invited, responded)
        if not responded[invited].all():
            consequence = "Its propensities may be biased where response depends on the weights."
            warn_if_unweighted(model, chain.weights[invited], consequence)
        return Propensities(responded, model, covariates, covariates.inputs(), invited)

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        weighter = self._weighter(sample, chain)
        before, chain = chain.weights, chain.extend(weighter)
        details = chain.details(weighter)
        if isinstance(weighter, Propensities):
            faults = self._lost_weight(sample.table, weighter, before, details.chances)
            growth = chain.weights.sum() / before.sum()
            if abs(growth - 1) > _MOST_DRIFT:
                faults.append(
                    f"The respondents' weights add up to {growth:.0%} of the sample's, so the "
                    "classifier's probabilities are off. It may overfit, or use class_weight."
                )
            if faults:
                warn(" ".join(faults), WeightWarning)
        return chain, {"propensities_": details.chances.copy(), "estimator_": details.model}

    def _lost_weight(
        self, table: Table, step: Propensities, weights: Floats, chances: Floats
    ) -> list[str]:
        """Describe the rows for which no respondent stands."""
        responded, faults = step.measured, []
        shares = np.where(step.invited, weights / weights.sum(), 0)
        unnamed = step.invited.copy()
        for name in covariate_names(self.covariates):
            column = table.column(name, "covariates")
            if column.is_numeric() and not has_two_values(
                column.numbers(step.invited)[step.invited]
            ):
                continue
            labels = column.labels()
            lost = step.invited & ~np.isin(labels.codes, labels.codes[responded])
            if lost.any():
                unnamed &= ~lost
                faults.append(
                    f"No one responded in {listing(labels.levels[np.unique(labels.codes[lost])])} "
                    f"of {column.title}, with {shares[lost].sum():.1%} of the weight, so the "
                    "estimates leave those rows out. Merge such a level with another."
                )
        # A classifier can also set rows apart by a range of numbers, or by several columns.
        least = min(chances[responded].min(), _NO_CHANCE * shares[responded].sum())
        lost = unnamed & (chances < least)
        if shares[lost].sum() > _NOTABLE_SHARE:
            faults.append(
                "The classifier gives next to no chance of responding to "
                f"{count(lost.sum(), 'row')} with {shares[lost].sum():.1%} of the weight, the "
                f"first in row {lost.argmax()}, so the estimates leave them out. Use a smoother "
                "model, or fewer covariates."
            )
        return faults


def _default_propensities(covariates: Covariates, invited: Mask, responded: Mask) -> Propensities:
    """Set up a logistic regression on standardised columns."""
    from sklearn.linear_model import LogisticRegression  # Slow to import.
    from sklearn.preprocessing import StandardScaler

    if covariates.width > MAX_CONSTRAINTS:
        raise ValueError(
            f"covariates make {covariates.width:,} columns, with one for each level; the limit is "
            f"{MAX_CONSTRAINTS:,}. Merge levels, or pass an estimator."
        )
    # The intercept is not penalised, so indicators need no centring and can stay sparse.
    scaler = StandardScaler(copy=False, with_mean=not covariates.is_sparse)
    inputs = scaler.set_output(transform="default").fit_transform(covariates.centred().inputs())
    # The slight penalty keeps redundant indicators and separated levels finite.
    # scikit-learn 1.10 renames it from C to alpha = 1/C.
    model = LogisticRegression(solver="newton-cholesky", tol=1e-10)
    model.set_params(**({"alpha": 1e-4} if hasattr(model, "alpha") else {"C": 1e4}))
    return Propensities(responded, model, covariates, inputs, invited, scaler.scale_)
