"""Multiple imputation, around any estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from skcalib._estimators import caveats
from skcalib._estimators.base import SurveyEstimator, check_estimator
from skcalib._estimators.fit import FitRecord
from skcalib._estimators.request import OUTCOME_KEYWORDS
from skcalib._estimators.results import Results
from skcalib._inputs.labels import plain
from skcalib._inputs.rows import Rows
from skcalib._inputs.table import Table, is_frame
from skcalib._intervals.base import Joint
from skcalib._intervals.inference import Inference
from skcalib._intervals.pooled import pool, pool_joint
from skcalib._statistics.base import Statistic
from skcalib._statistics.labels import result_index, shaped
from skcalib._statistics.model import Model
from skcalib._support.messages import collected, listing, warn_again
from skcalib._support.progress import progress
from skcalib._support.records import record
from skcalib._support.typing import ColumnsLike, Floats, Frame, Mask


@record
class _Imputed(Results):
    """The results of all completed samples; `analysis` is the first one's, for its labels."""

    imputations: Sequence[Results]

    @property
    def completed(self) -> Sequence[Results]:
        return self.imputations

    def _sample_facts(self) -> tuple[Any, Floats, Any]:
        facts = zip(*(results._sample_facts() for results in self.imputations), strict=True)
        n, variance, n_omitted = (np.array(fact) for fact in facts)
        # A quantile's variances are on the scale of a share.
        slopes = np.array([results.inference.slopes for results in self.imputations])
        return n.min(axis=0), (variance * slopes**2).mean(axis=0), n_omitted.max(axis=0)

    def _warn_if_collapsed(self, is_point: Mask) -> None:
        self.imputations[0]._warn_if_collapsed(is_point)

    def _covariance(self) -> Floats:
        estimates = np.array([results.inference.estimate.ravel() for results in self.imputations])
        within = np.mean([results._covariance() for results in self.imputations], axis=0)
        return np.asarray(within + (1 + 1 / len(estimates)) * np.cov(estimates.T))

    def _along_tangent(self, contrast: Any, *, is_test: bool = False) -> Inference:
        each = [results._along_tangent(contrast, is_test=is_test) for results in self.imputations]
        return pool(each)

    def _joint(self, contrasts: Sequence[Any]) -> Joint:
        return pool_joint([results._joint(contrasts) for results in self.imputations])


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
        The fit to each completed sample. `weights_` are the mean of theirs; for a lazy frame,
        the first one's.

    See Also
    --------
    publication_table : Takes this estimator and a list of completed samples, as `tabulate` does.
    NonresponseAdjuster : Reweights for rows that are missing whole.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika, 86, 948–955.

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
        if all(value is None or name in OUTCOME_KEYWORDS for name, value in keywords.items()):
            self._warn_if_design_is_lost()
        return self._pool(self._fit_each(samples, keywords))

    def _pool(self, fits: list[SurveyEstimator]) -> Self:
        """Take the pooled results of the fits to the completed samples."""
        self._forget()
        if fits[0]._state().results is None:
            raise ValueError(
                "MultipleImputation requires y to be passed, but the target y is None."
            )
        first = fits[0]._results()
        each = [replace(fitted._results(), labelled_as=first.statistic) for fitted in fits]
        _check_alike(each)
        inferences = [results.inference for results in each]
        with np.errstate(all="ignore"):
            inference = pool(inferences, first.statistic.range)
        was_undefined = np.any([*map(caveats.lack_limits, inferences)], axis=0)
        caveats.warn_if_undefined(first.statistic, caveats.lack_limits(inference) & ~was_undefined)
        results = _Imputed(first.analysis, first.rule, inference, first.counts_omitted, each)
        self.__dict__.update(replace(fits[0]._state(), results=results).attributes())
        self.estimators_ = fits
        self.missing_information_ = shaped(
            first.statistic, inference.attributes["missing_information_"]
        )
        self.n_omitted_ = max(fitted.n_omitted_ for fitted in fits)
        if isinstance(fits[0]._state().weighting.rows, Rows):  # Lazy frames share no order.
            self.weights_ = np.mean([fitted._state().chain.weights for fitted in fits], axis=0)
        return self

    def _fit_each(
        self, samples: Sequence[tuple[Any, Any]], keywords: dict[str, Any]
    ) -> list[SurveyEstimator]:
        """Fit a clone to each sample. A warning that several of them give is given once."""
        fits: list[SurveyEstimator] = []
        try:
            with collected() as caught:
                for X, y in progress(samples, len(samples), "imputation"):
                    fits.append(clone(self.estimator).fit(X, y, **keywords))
        except ValueError as error:
            error.add_note(f"This was in imputation {len(fits)}, counting from 0.")
            raise
        finally:
            warn_again(caught)
        return fits

    def _wrapped(self) -> Sequence[Any]:
        return [self.estimator]

    @property
    def _has_glm(self) -> bool:
        return bool(getattr(self.estimator, "_has_glm", False))

    def _as_design(self) -> FitRecord:
        record = self._state()
        first, *others = (fitted._state().chain.weights for fitted in self.estimators_)
        if not all(np.array_equal(first, other) for other in others):
            raise ValueError(
                "The weights differ between the imputations, so they share no design to reuse or "
                "export. For other results, fit MultipleImputation again with the same steps and "
                "keywords. Each of estimators_ has the weights of one imputation only."
            )
        return record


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


def _check_alike(each: Sequence[Results]) -> None:
    """Refuse samples whose rows or results cannot be matched."""
    sizes = [len(results.analysis.chain.weights) for results in each]
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The completed frames must hold the same rows; they have {listing(sizes)}."
        )
    first = each[0].statistic
    for number, results in enumerate(each[1:], start=1):
        statistic = results.statistic
        if _levels(statistic) != _levels(first) or not _has_labels_of(statistic, first):
            different = set(result_index(statistic)) ^ set(result_index(first))
            raise ValueError(
                f"Imputation {number} (counting from 0) has other results than the first: they "
                f"differ in {listing(sorted(different, key=str)) or 'their order'}. Every level "
                "must occur in every imputation, in one order; merge rare ones."
            )
        if not (isinstance(statistic, Model) and isinstance(first, Model)):
            continue
        if statistic.references != first.references:
            raise ValueError(
                f"Imputation {number} (counting from 0) measures its coefficients from another "
                f"reference level than the first: its levels are {statistic.references}, against "
                f"{first.references}. Every level must occur in every imputation, in one order; "
                "merge rare ones."
            )
        if statistic.learned != first.learned:
            raise ValueError(
                "A transform in the formula, such as center(x), learns other values from each "
                "imputation, so the coefficients cannot be pooled. Fix them, as in I(x - 50)."
            )


def _levels(statistic: Statistic) -> list[Any]:
    levels = statistic.outcomes.levels
    return [] if levels is None else [plain(level) for level in levels]


def _has_labels_of(statistic: Statistic, first: Statistic) -> bool:
    """Say whether the labels agree, but for the names that tell plausible values apart."""
    renamed = dict(zip(statistic.outcomes.origins, first.outcomes.origins, strict=False))

    def agree(label: Any, wanted: Any) -> bool:
        if isinstance(label, tuple) and isinstance(wanted, tuple):
            return len(label) == len(wanted) and all(map(agree, label, wanted))
        return bool(wanted in (label, renamed.get(label, label)))

    return agree(tuple(statistic.labels), tuple(first.labels))
