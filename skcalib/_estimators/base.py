"""What every estimator offers: `fit`, and the results of the record that it returns."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from skcalib._estimators.fit import FitRecord, fit
from skcalib._estimators.models.fit_statistics import fit_statistics
from skcalib._estimators.models.likelihood_ratio import likelihood_ratio_test
from skcalib._estimators.models.prediction import predict, predict_summary
from skcalib._estimators.pickles import VersionedEstimator
from skcalib._estimators.request import OUTCOME_KEYWORDS, Member, Request, Scope, Step, options_of
from skcalib._estimators.results import Results
from skcalib._estimators.weighting import Weighting
from skcalib._inputs.options import check_choice
from skcalib._inputs.table import Table
from skcalib._intervals.inference import ConfidenceInterval
from skcalib._statistics.glm import GLM
from skcalib._statistics.kinds import StatisticLike
from skcalib._statistics.labels import shaped
from skcalib._support import docs
from skcalib._support.messages import silenced, warn
from skcalib._support.typing import (
    ByLevel,
    ColumnLike,
    ColumnsLike,
    ContrastLike,
    Floats,
    Frame,
    Probabilities,
)
from skcalib._variance.replicated.analysis import ReplicatePlan
from skcalib._variance.replicated.base import Replication, read_variance
from skcalib._variance.replicated.handover import hand_over
from skcalib.exceptions import SurveyWarning, VarianceWarning

_NOT_KEYWORDS = {"self", "X", "y", "design"}
_ATOMS = {str, float, int, bool, type(None)}


def _cloned(options: dict[Any, Any]) -> dict[Any, Any]:
    """Clone each value. Numbers and text serve as they are, in a dict of targets too."""
    return {
        k: v if type(v) in _ATOMS else _cloned(v) if type(v) is dict else clone(v, safe=False)
        for k, v in options.items()
    }


class SurveyEstimator(Member, VersionedEstimator):
    """Base class: weighting steps, then a statistic, then an interval.

    A subclass is a dataclass whose fields are its options.
    """

    _doc_entries: ClassVar[Mapping[str, str]] = {}
    _fitted_: FitRecord

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        docs.complete(cls, **cls._doc_entries)

    def fit(
        self,
        X: Frame | None,
        y: ColumnsLike | None = None,
        *,
        strata: ColumnsLike | None = None,
        clusters: ColumnsLike | None = None,
        sample_weight: ColumnLike | None = None,
        population_size: float | ByLevel | ColumnsLike | None = None,
        domain: ColumnLike | None = None,
        by: ColumnsLike | None = None,
        denominator: ColumnLike | None = None,
        phase2: ColumnLike | None = None,
        phase2_strata: ColumnsLike | None = None,
        inclusion_probability: ColumnLike | None = None,
        joint_probabilities: ArrayLike | str | None = None,
        subsamples: ColumnLike | None = None,
        replicate_weights: ColumnsLike | None = None,
        design: "SurveyEstimator | None" = None,
    ) -> Self:
        """Weight the sample, and estimate the statistic and its variance.

        `y` and each keyword take one value a row, or the name of a column of `X`.

        Parameters
        ----------
        X : data frame, Arrow table, ndarray of shape (n_rows, n_columns) or None
            The sample. Only named columns are read; an array's go by position. A frame may be
            lazy (polars, DuckDB or Dask), and the other arguments must then name its columns.
        y : column or list of columns, optional
            What was measured. Without it, a fit gives weights and a design to reuse.
        strata : column or list of columns, optional
            Stratum labels. Several columns are crossed.
        clusters : column or list of columns, optional
            Cluster labels, which need be unique only within a stratum. A list gives
            the stages, first to last.
        sample_weight : column, optional
            Design weights. If omitted they come from `population_size`; failing that
            they are equal, and a total is refused.
        population_size : column, number, mapping by stratum or list, optional
            The number of sampling units (clusters, if any) in the row's stratum; a
            list gives one for each stage. If omitted, the variance is that of sampling
            with replacement.
        domain : boolean column, optional
            The subpopulation. The whole design still enters the variance.
        by : column or list of columns, optional
            Gives one result a level, in the order of `levels_`.
        denominator : column, optional
            The denominator of ``statistic="ratio"``.
        phase2 : boolean column, optional
            The rows measured in a second phase, a simple random subsample within each
            stratum. `y` may be missing elsewhere.
        phase2_strata : column or list of columns, optional
            Classes, seen in the first phase, within which the second was drawn, if they are
            not the strata.
        inclusion_probability : column, optional
            The chance of the row's first-stage unit, drawn without replacement. It gives the
            default weights and Brewer's variance; a unit with 1 adds none.
        joint_probabilities : array-like of shape (n_units, n_units) or "independent", optional
            With `inclusion_probability`, each pair's chance, for the first-stage units in order
            of first appearance. It gives the Sen-Yates-Grundy variance. "independent" is
            Poisson sampling, with Horvitz and Thompson's variance.
        subsamples : column, optional
            Labels of interpenetrating subsamples.
        replicate_weights : list of columns, optional
            Replicate weights that came with the data.
        design : fitted estimator, optional
            Reuse its design, weighting steps and supplied replicate weights, in place of the
            keywords that describe them. `X` must hold the same rows in the same order. Its
            `domain` and `by` do not carry over.

        Returns
        -------
        self
        """
        keywords = {k: v for k, v in locals().items() if v is not None and k not in _NOT_KEYWORDS}
        earlier = None if design is None else check_estimator(design, "design")._as_design()
        self._forget()
        try:
            if earlier is None and keywords.keys() <= set(OUTCOME_KEYWORDS):
                self._warn_if_design_is_lost()
            steps, last = self._members()
            record = fit(Request(steps, last, last._check(), X, y, keywords), earlier)
        except BaseException:
            self._forget()
            raise
        for step, (chain, attributes) in zip(steps, record.steps, strict=True):
            step.__dict__.update(attributes, _fitted_=record.up_to(chain))
        self.__dict__.update(record.attributes())
        if last is not self:
            last.__dict__.update(record.attributes())
        if record.results is not None:
            last.__dict__.update(
                record.results.rule.attributes(), **record.results.inference.attributes
            )
        return self

    @cached_property
    def weights_(self) -> Floats:
        """The final weights, in the input's order."""
        return self._state().chain.weights.copy()

    def confidence_interval(
        self, alpha: float = 0.05, *, alternative: str = "two-sided"
    ) -> ConfidenceInterval:
        """Return the limits of a 100 (1 − `alpha`)% confidence interval.

        Parameters
        ----------
        alpha : float, default=0.05
            The error rate, at most 0.5.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            "less" gives an upper limit only and "greater" a lower one, as in SciPy.
            The other end is infinite, or 0 or 1 for a proportion.

        Returns
        -------
        ConfidenceInterval
            The named tuple ``(low, high)``, each shaped like `estimate_`.
        """
        results = self._results()
        low, high = results.limits(alpha, alternative)
        statistic = results.statistic
        return ConfidenceInterval(shaped(statistic, low), shaped(statistic, high))

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the results.

        Parameters
        ----------
        alpha : float, default=0.05
            The error rate of the two-sided limits.
        exponentiate : bool, default=False
            For a model, give odds, rate or hazard ratios in place of their logarithms.

        Returns
        -------
        pandas.DataFrame
            One row a result: ``estimate``, ``standard_error``, ``low``, ``high``,
            ``df``, ``n`` (rows in the domain) and ``design_effect``. With
            ``missing="omit"``, ``n_omitted`` counts the rows left out of the fit. A
            model adds ``p_value``, the least `alpha` at which the limits leave out zero.
        """
        return self._results().summary(alpha, exponentiate=exponentiate)

    def covariance(self) -> pd.DataFrame:
        """Return the covariance matrix of the results.

        Returns
        -------
        pandas.DataFrame
            Rows and columns are labelled as in `summary`.
        """
        return self._results().covariance()

    def contrast(self, coefficients: ContrastLike, alpha: float = 0.05) -> pd.Series:
        """Estimate a function of the results, with limits by the same method.

        Parameters
        ----------
        coefficients : mapping, array-like or callable
            A coefficient for each label of `summary` that takes part, such as
            ``{"E": 1, "H": -1}``, or an array shaped like `estimate_`; or a smooth function
            of the results, which it gets as a Series with those labels.
        alpha : float, default=0.05
            The error rate of the two-sided limits.

        Returns
        -------
        pandas.Series
            ``estimate``, ``standard_error``, ``low``, ``high`` and ``df``.
        """
        return self._results().contrast(coefficients, alpha)

    def test(
        self, hypothesis: str | ContrastLike | Sequence[str | ContrastLike], method: str = "wald"
    ) -> pd.Series:
        """Test that some contrasts, or some of a model's terms, are all zero.

        Parameters
        ----------
        hypothesis : contrast, term, or list of them
            A contrast is as for `contrast`. A term is named as in the model, and stands for
            all its coefficients.
        method : {"wald", "likelihood_ratio"}, default="wald"
            Wald's F test, or Rao and Scott's likelihood-ratio test. That takes terms of a `GLM`
            or `CoxModel`, and refits the model with their coefficients at zero. Its statistic
            is the rise in deviance over the mean design effect, on the scale of a chi-square.

        Returns
        -------
        pandas.Series
            ``statistic``, ``df_numerator``, ``df_denominator`` and ``p_value``.
        """
        check_choice("method", method, ("wald", "likelihood_ratio"))
        if method == "likelihood_ratio":
            return likelihood_ratio_test(self._results(), hypothesis)
        return self._results().test(hypothesis)

    def fit_statistics(self) -> pd.Series | pd.DataFrame:
        """Return measures of how well a `GLM` or `CoxModel` fits.

        Returns
        -------
        pandas.Series, or a DataFrame with a row for each level of ``by``
            ``aic`` is Lumley and Scott's design-based AIC, which compares models of the same
            rows. ``effective_parameters`` is half its penalty. ``pseudo_r2`` is Cox and Snell's;
            for the Gaussian and gamma families it is the share of the deviance explained. With
            imputations, each is the mean over the completed samples.
        """
        return fit_statistics(self._results())

    @available_if(lambda self: self._has_glm)  # type: ignore[untyped-decorator]
    def predict_summary(self, X: Frame, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate a `GLM`'s fitted means, with their standard errors and limits.

        The limits are the interval's own on the scale of the link, turned back into means.
        `WaldInterval` gives them for all rows at once. Other intervals take a pass over the
        sample for each distinct row of `X`.

        Parameters
        ----------
        X : data frame, Arrow table or ndarray
            Rows with the model's covariates and offset.
        alpha : float, default=0.05
            The error rate of the two-sided limits.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``standard_error``, ``low`` and ``high``, for each row of `X`, each
            level of ``by``, and each level of an ordinal or multinomial `y`.
        """
        results, table = self._results(), self._read_rows(X, len(self._state().names))
        return predict_summary(results, table, alpha)

    @available_if(lambda self: self._has_glm)  # type: ignore[untyped-decorator]
    def predict(self, X: Frame) -> Floats:
        """Return a `GLM`'s fitted means: for the binomial family, probabilities.

        Parameters
        ----------
        X : data frame, Arrow table or ndarray
            Rows with the model's covariates and offset.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, n_levels) with ``by``
            The fitted means. The ordinal and multinomial families add a last axis, with the
            probability of each level of `y`.
        """
        results, table = self._results(), self._read_rows(X, len(self._state().names))
        return predict(results, table)

    def replicate_weights(self, variance: Replication | None = None) -> pd.DataFrame:
        """Return the final weights of each replicate, with every step refitted.

        They go with `weights_` as ``sample_weight``, and `replicate_settings` reads them back.

        Parameters
        ----------
        variance : replication object, optional
            How to make them. The default is the fit's own ``variance``.

        Returns
        -------
        pandas.DataFrame of shape (n_rows, n_replicates)
            Rows have the input's order and pandas index, and ``attrs`` holds the settings.
            Under ``on_failure="omit"`` a replicate that failed is NaN: drop it.
        """
        weighting, plan = self._weighting(), self._plan(variance)
        fit_has_warned = variance is None and self._state().results is not None
        with silenced(VarianceWarning) if fit_has_warned else nullcontext():
            return hand_over(weighting.chain, plan, weighting.rows.index)

    def replicate_settings(self, variance: Replication | None = None) -> dict[str, Any]:
        """Return the options of `SuppliedReplicates` that read `replicate_weights` back.

        Parameters
        ----------
        variance : replication object, optional
            As for `replicate_weights`.

        Returns
        -------
        dict
            ``kind``, ``scales``, ``center`` and ``df``, as plain values that JSON can store.
        """
        return {str(k): v for k, v in self.replicate_weights(variance).attrs.items()}

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        text: str = super().__repr__(N_CHAR_MAX)
        results = self._fitted_.results if self.__sklearn_is_fitted__() else None
        if results is None:
            return text
        statistic, inference = results.statistic, results.inference
        if inference.estimate.size > 1:
            return f"{text}\n# {inference.estimate.size:,} results: see summary()"
        return (
            f"{text}\n# {statistic.name} of {statistic.labels[0]}: "
            f"{inference.estimate.item():.7g}, standard error "
            f"{inference.standard_error.item():.4g}, df {inference.df.item():.4g}"
        )

    def __sklearn_clone__(self) -> Any:
        # The general way reads the signature four times, which is a third of a small fit.
        options = options_of(self)
        code = getattr(type(self).__init__, "__code__", None)
        arguments = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount] if code else ()
        if options.keys() != set(arguments):
            return super().__sklearn_clone__()
        return type(self)(**_cloned(options))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_y
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _members(self) -> tuple[Sequence[Step], "SurveyEstimator"]:
        """Return the steps to fit, and the estimator that gives the interval."""
        return (), self

    def _wrapped(self) -> Sequence[Any]:
        """Return the estimators among the options, which `fit` clones."""
        return ()

    def _described_design(self) -> list[str]:
        """Name the design keywords that this estimator, or one that it wraps, was fitted with."""
        if self.__sklearn_is_fitted__():
            return list(self._fitted_.weighting.keywords)
        return self._wrapped_design()

    def _wrapped_design(self) -> list[str]:
        wrapped = [inner for inner in self._wrapped() if isinstance(inner, SurveyEstimator)]
        return [keyword for inner in wrapped for keyword in inner._described_design()]

    def _warn_if_design_is_lost(self) -> None:
        """Warn, in a fit that describes no design, if a wrapped estimator was fitted to one."""
        if lost := self._wrapped_design():
            warn(
                f"{type(self).__name__} fits a copy of each estimator afresh, so the "
                f"{', '.join(f'{keyword}=' for keyword in dict.fromkeys(lost))} of an earlier fit "
                "are not used, and the sample counts as simple random. Pass those keywords to this "
                "fit. Or pass the fitted estimator as design=, and leave its steps out here.",
                SurveyWarning,
            )

    @property
    def _has_glm(self) -> bool:
        return isinstance(getattr(self, "statistic", None), GLM)

    # The fitted state.

    def _forget(self) -> None:
        for name in [*vars(self)]:
            if name[-1] == "_":
                delattr(self, name)

    def _state(self) -> FitRecord:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit.")
        return self._fitted_

    def _read_rows(self, X: Frame, width: int) -> Table:
        """Wrap `X`. An array's columns go by position, so it must be as wide as the fitted one."""
        table = Table(X)
        if table.is_array and width and len(table.names) != width:
            raise ValueError(
                f"X has {len(table.names)} columns, but {type(self).__name__} is expecting "
                f"{width} columns as input. An array's columns go by position: pass all of those "
                "that fit was given, in the same order."
            )
        return table

    def _as_design(self) -> FitRecord:
        """Return the record whose weighting a later fit, or an export, may use."""
        return self._state()

    def _weighting(self) -> Weighting:
        return self._as_design().weighting

    def _plan(self, variance: Replication | None) -> ReplicatePlan:
        weighting = self._weighting()
        replication = weighting.replication if variance is None else read_variance(variance)
        if replication is None:
            raise ValueError("There are no replicates: set variance= to Jackknife(), say.")
        scope, name = Scope(replication=replication), type(replication).__name__
        request = Request((), GeneralEstimator(), scope, None, None, {}, name=name)
        request.after(weighting.steps, weighting.keywords, None).check()
        return weighting.plan(replication, is_shared=False)

    def _results(self) -> Results:
        results = self._state().results
        if results is None:
            raise NotFittedError(
                f"This {type(self).__name__} has weights but no results: it was fitted "
                "without y, or as an earlier step of a pipeline."
            )
        return results


@dataclass(eq=False, repr=False, kw_only=True)
class GeneralEstimator(SurveyEstimator):
    """Base class of the estimators that take all the common options."""

    statistic: StatisticLike = "mean"
    q: Probabilities = 0.5
    missing: str = "raise"
    lonely: str = "raise"


def check_estimator(estimator: Any, name: str = "estimator") -> SurveyEstimator:
    """Refuse what is not one of this package's estimators."""
    if not isinstance(estimator, SurveyEstimator):
        came = type(estimator).__name__
        raise ValueError(f"{name} must be a fitted skcalib estimator; got a {came}.")
    return estimator
