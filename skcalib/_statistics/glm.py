"""Generalised linear models. `likelihoods/irls.py` has their algebra."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.categorical import bind_multinomial, bind_ordinal
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.labels import shaped
from skcalib._statistics.likelihoods.families import FAMILIES, LINKS, Family, Link
from skcalib._statistics.likelihoods.irls import IRLS
from skcalib._statistics.likelihoods.matrix import ModelMatrix
from skcalib._statistics.lone_cases import warn_of_lone_cases
from skcalib._statistics.outcomes import read_outcomes
from skcalib._statistics.regression import (
    MeanPrediction,
    MeanRegression,
    ModelColumns,
    Predictors,
    weighted_totals,
)
from skcalib._support.grouping import to_dense
from skcalib._support.messages import show
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Name, Names
from skcalib._weighting.chain import Chain

_CATEGORICAL = {"ordinal": bind_ordinal, "multinomial": bind_multinomial}


@dataclass(eq=False, repr=False)
class GLM(Specification):
    """A generalised linear model of `y`, to pass as ``statistic``.

    The results are the coefficients that the whole population would give: the intercept,
    then the terms as written. The variance is design-based, so `y` need not follow the
    family. The fitted estimator gains ``coef_``, ``intercept_`` and ``predict``.

    Parameters
    ----------
    covariates : list of column names, or str
        A list is read as names only. Text that names no column is the right side of a
        formula, such as ``"age + region + age:sex"``, and is run as code. Text and
        categorical columns are coded against their first level.
    family : str, default="gaussian"
        "gaussian", "binomial", "poisson" or "gamma" says how the variance of `y` grows with
        its mean. "ordinal" fits logit P(y ≤ k) = cut − xβ to numbers or ordered categories,
        and gives the slopes and then the cut points, which are its ``intercept_``.
        "multinomial" gives an intercept and the terms for each level but the first, and
        its ``coef_`` has a row for each of those levels.
    link : str, optional
        The first is the default. Gaussian: "identity", "log", "inverse". Binomial: "logit",
        "probit", "cloglog", "log", "identity". Poisson: "log", "identity", "sqrt". Gamma:
        "inverse", "log", "identity". Ordinal and multinomial: "logit".
    offset : column name, optional
        Added to the linear predictor as it is: for a rate, the log of the exposure. The
        multinomial family takes none.

    See Also
    --------
    Margins : Adjusted means and risks from a model.
    CoxModel : Regression of the time to an event.
    EstimatingEquation : A model of your own.

    Notes
    -----
    With another link than the default, `AutoInterval` takes the standard errors from the
    observed information. The other intervals take the expected information, as R does, which
    is right only if the model for the mean is true.

    A coefficient that one row or one cluster decides, as that of a level found in one cluster
    only, has no standard error or limits. Supplied replicates hide the clusters, and then only
    `AutoInterval` looks for them. If one row or cluster holds all the cases of a binary, counted
    or categorical `y`, the slopes' standard errors are too small, and the fit warns.

    With ``by``, a domain that lacks a level of an ordinal or multinomial `y` is NaN. With
    ``domain``, a categorical `y` that has other levels elsewhere in the sample is refused, and
    any other `y` is fitted on the levels that the domain has, with a warning. A declared
    category that no row has is left out, with a warning.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex
    surveys. *International Statistical Review*, 51, 279-292.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval(statistic=sk.GLM("ell + meals"))
    >>> model = model.fit(schools, "api00", strata="stype", population_size="fpc")
    >>> model.coef_.round(2)
    array([-0.51, -3.11])
    """

    covariates: Names
    family: str = "gaussian"
    link: str | None = None
    offset: Name | None = None

    def _kind(self) -> Kind:
        check_choice("family", self.family, [*FAMILIES, *_CATEGORICAL])
        if self.link is not None:
            links = FAMILIES[self.family].links if self.family in FAMILIES else ("logit",)
            check_choice(f"link of the {self.family} family", self.link, links)
        if not (self.offset is None or is_name(self.offset)):
            raise ValueError("offset must be the name of a column.")
        if self.offset is not None and self.family == "multinomial":
            raise ValueError(
                "The multinomial family takes no offset, since each level has a linear predictor "
                "of its own. Make the column a covariate."
            )
        return Kind("model", self._bind, split=None)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        if len(sample.y) != 1:
            raise ValueError(f"A GLM needs one column as y; got {len(sample.y)}.")
        covariates = ModelColumns.read(sample, self.covariates, self.offset)
        if self.family in _CATEGORICAL:
            return _CATEGORICAL[self.family](covariates, sample, chain, options)
        family = FAMILIES[self.family]
        if self.family == "binomial" and not sample.y[0].is_numeric():
            sample.y[0].refuse_numbers_as_text()
            raise ValueError(
                f"The binomial family needs booleans or numbers, but {sample.y[0].title} holds "
                "labels. Say which is the event, as in data[name].map({'Yes': 1, 'No': 0})"
                ".astype(float), which keeps missing values missing."
            )
        outcomes = read_outcomes(
            sample, chain.measured, missing=options.missing, gaps=covariates.gaps
        )
        coded, y = covariates.code(outcomes, sample.n_rows), outcomes.columns[0]
        _check_range(family, y, coded.inside, sample.y[0].title)
        link, names = LINKS[self.link or family.links[0]], list(coded.terms.names)

        def make(matrix: ModelMatrix, rows: Codes | slice) -> IRLS:
            offset, is_observed = coded.offset(rows), options.observed_information
            return IRLS(matrix, names, family, link, y[rows], offset, is_observed)

        fitted = coded.rows, coded.likelihoods(make), coded.terms
        model = GeneralisedLinear(
            outcomes, names, *fitted, self.offset, coded.offsets, None, family, link
        ).solved(chain.weights)
        if self.family in ("binomial", "poisson"):
            warn_of_lone_cases(model, chain, {"y above 0": y > 0})
        if self.family == "binomial":
            warn_of_lone_cases(model, chain, {"y below 1": y < 1})
        return model


def _check_range(family: Family, y: Floats, inside: Mask, title: str) -> None:
    if (outside := inside & family.refuses(y)).any():
        raise ValueError(
            f"The {family.name} family needs a response {family.allowed}, but {title} holds "
            f"{show(y[outside.argmax()])} in row {outside.argmax()}, outside that range. Recode "
            "it, or choose another family."
        )


@record
class GeneralisedLinear(MeanRegression):
    """A fitted GLM of a number."""

    family: Family
    link: Link

    @property
    def is_logarithmic(self) -> bool:
        return self.link.name in ("log", "logit", "cloglog")

    def attributes(self, values: Floats) -> dict[str, Any]:
        constant = shaped(self, values)[..., self.is_intercept].sum(axis=-1)
        intercept = constant if constant.ndim else float(constant)
        return super().attributes(values) | {"intercept_": intercept}

    def mean_prediction(
        self, matrix: Any, offset: Floats | float, coefficients: Floats
    ) -> MeanPrediction:
        means, slopes = np.broadcast_arrays(*self.link.invert(matrix @ coefficients + offset))

        def gradient(row_weights: Any) -> Floats:
            return weighted_totals(row_weights, slopes, matrix)[..., None, :]

        return MeanPrediction(means[:, None], gradient)

    def predictors(self, matrix: Any, offset: Floats, coefficients: Floats) -> Predictors:
        eta = (matrix @ coefficients + offset)[:, None]
        means, slopes = self.link.invert(eta)
        return Predictors(means, eta, slopes, to_dense(matrix)[:, None, :])

    def mean_limits(self, values: Floats, below: Floats, above: Floats) -> Floats:
        limits = self.link.limits(values, values - below, values + above)
        means, least, most = self.link.invert(values)[0], self.family.least, self.family.most
        # The identity link can leave the range. A mean that has left it keeps its limits around it.
        return np.where((least <= means) & (means <= most), limits.clip(least, most), limits)
