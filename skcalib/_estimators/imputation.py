"""Multiple imputation, around any estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from skcalib._estimators import caveats
from skcalib._estimators.base import SurveyEstimator, check_estimator
from skcalib._estimators.results import Results
from skcalib._estimators.weighting import Weighting
from skcalib._inputs.table import Table, is_frame
from skcalib._intervals.base import Joint
from skcalib._intervals.inference import Inference
from skcalib._intervals.pooled import pool, pool_joint
from skcalib._statistics.labels import result_index, shaped
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import ColumnsLike, Floats, Frame, Mask


@record
class _Imputed(Results):
    """The results of all completed samples; `analysis` is the first one's, for its labels."""

    each: Sequence[Results]

    def _sample_facts(self) -> tuple[Any, Floats, Any]:
        facts = zip(*(own._sample_facts() for own in self.each), strict=True)
        n, variance, n_omitted = (np.array(fact) for fact in facts)
        # A quantile's variances are on the scale of a share.
        slopes = np.array([own.inference.slopes for own in self.each])
        return n.min(axis=0), (variance * slopes**2).mean(axis=0), n_omitted.max(axis=0)

    def _warn_if_collapsed(self, is_point: Mask) -> None:
        self.each[0]._warn_if_collapsed(is_point)

    def _covariance(self) -> Floats:
        estimates = np.array([own.inference.estimate.ravel() for own in self.each])
        within = np.mean([own._covariance() for own in self.each], axis=0)
        return np.asarray(within + (1 + 1 / len(self.each)) * np.cov(estimates.T))

    def _contrast(self, contrast: Any, *, is_test: bool = False) -> Inference:
        return pool([own._contrast(contrast, is_test=is_test) for own in self.each])

    def _joint(self, contrasts: Sequence[Any]) -> Joint:
        return pool_joint([own._joint(contrasts) for own in self.each])


@dataclass(eq=False, repr=False)
class MultipleImputation(SurveyEstimator):
    """Fit an estimator to each completed sample, and pool the results by Rubin's rules.

    The degrees of freedom are Barnard and Rubin's. Limits that are not Student's keep their
    shape: each side pools the variances that the samples' limits on that side imply.

    Parameters
    ----------
    estimator : estimator
        Any skcalib estimator or pipeline. It is cloned.

    %(attributes_section)s
    missing_information_ : float or ndarray
        The fraction of missing information.
    estimators_ : list of estimators
        The fit to each completed sample. `weights_` are the mean of theirs.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcalib as sk
    >>> scores = pd.DataFrame({"pv1": [3, 5, 4, 8], "pv2": [4, 5, 5, 8], "pv3": [3, 4, 4, 7]})
    >>> model = sk.MultipleImputation(sk.WaldInterval()).fit(scores, ["pv1", "pv2", "pv3"])
    >>> model.estimate_, round(model.standard_error_, 3)
    (5.0, 1.106)
    """

    estimator: SurveyEstimator

    def fit(
        self, X: Frame | Sequence[Frame] | None, y: ColumnsLike | None = None, **keywords: Any
    ) -> Self:
        """Fit each completed sample.

        Parameters
        ----------
        X : list of data frames, or one data frame
            The completed files, which hold the same rows; or one file with plausible values.
        y : column or list of columns
            With one file, the list of plausible values. The results take the first one's name.
        **keywords
            Those of the estimator's ``fit``.

        Returns
        -------
        self
        """
        self._forget()
        if isinstance(check_estimator(self.estimator), MultipleImputation):
            raise ValueError("estimator cannot itself be a MultipleImputation.")
        samples = _completed(X, y)
        fits = [clone(self.estimator).fit(*sample, **keywords) for sample in samples]
        if fits[0]._state().results is None:
            raise ValueError(
                "MultipleImputation requires y to be passed, but the target y is None."
            )
        each = [fitted._results() for fitted in fits]
        _check_alike(
            each, [len(fitted._state().chain.weights) for fitted in fits], samples[0][0] is X
        )
        first = each[0]
        with np.errstate(all="ignore"):
            inference = pool([own.inference for own in each], first.statistic.range)
        was_undefined = np.any([caveats.lack_limits(own.inference) for own in each], axis=0)
        caveats.warn_if_undefined(first.statistic, caveats.lack_limits(inference) & ~was_undefined)
        results = _Imputed(first.analysis, first.rule, inference, first.counts_omitted, each)
        self.__dict__.update(replace(fits[0]._state(), results=results).attributes())
        self.estimators_ = fits
        self.missing_information_ = shaped(first.statistic, inference.parts["missing_information_"])
        self.n_omitted_ = max(fitted.n_omitted_ for fitted in fits)
        self.weights_ = np.mean([fitted._state().chain.weights for fitted in fits], axis=0)
        return self

    @property
    def _has_glm(self) -> bool:
        return bool(getattr(self.estimator, "_has_glm", False))

    def _weighting(self) -> Weighting:
        weighting = super()._weighting()
        first, *others = (fitted._state().chain.weights for fitted in self.estimators_)
        if not all(np.array_equal(first, other) for other in others):
            raise ValueError("The weights differ between the imputations. Use one of estimators_.")
        return weighting


def _completed(X: Any, y: Any) -> list[tuple[Any, Any]]:
    """Return X and y for each completed sample."""
    if isinstance(X, list | tuple) and all(map(is_frame, X)):
        samples = [(frame, y) for frame in X]
    elif is_frame(y):
        table = Table(y, "y")
        samples = [(X, table.native(name, "y")) for name in table.names]
    else:
        samples = [(X, column) for column in y] if Table(X).is_several(y) else []
    if len(samples) < 2:
        raise ValueError(
            "MultipleImputation needs two or more imputations: a list of completed frames as X, "
            "or a list of plausible values as y."
        )
    return samples


def _check_alike(each: Sequence[Results], sizes: list[int], is_one_file: bool) -> None:
    """Refuse samples whose rows or results cannot be matched."""
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The completed frames must hold the same rows; they have {listing(sizes)}."
        )

    if len({results.statistic.learned for results in each}) > 1:
        raise ValueError(
            "A transform in the formula, such as center(x), learns other values from each "
            "imputation, so the coefficients cannot be pooled. Fix them, as in I(x - 50)."
        )

    def labels(results: Results) -> list[str]:
        statistic = results.statistic
        if is_one_file and statistic.label_name == "y" and not statistic.outcomes.several:
            # The results are named after each plausible value; only the levels must agree.
            levels = statistic.outcomes.levels
            return [] if levels is None else [str(level) for level in levels]
        return [str(label) for label in result_index(statistic)]

    first = labels(each[0])
    for number, results in enumerate(each):
        if (own := labels(results)) != first:
            raise ValueError(
                f"Imputation {number} (counting from 0) has other results than the first: they "
                f"differ in {listing(sorted(set(own) ^ set(first)) or ['their order'])}. A level "
                "must occur in every imputation; merge rare ones."
            )
