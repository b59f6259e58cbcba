"""`Margins`: its options, and the values to which it sets the variable.

`predictive_margins.py` has the algebra.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcalib._inputs.labels import plain
from skcalib._inputs.options import as_list
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._inputs.terms import Covariate, Terms
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.glm import GLM, GeneralisedLinear
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.outcomes import check_size
from skcalib._statistics.predictive_margins import PredictiveMargins, Setting
from skcalib._statistics.regression import MeanRegression
from skcalib._support.limits import MAX_HELD
from skcalib._support.messages import listing, show
from skcalib._support.typing import Mask, Name
from skcalib._weighting.chain import Chain

_PROBABILITY_LINKS, _POSITIVE_LINKS = ("logit", "probit", "cloglog"), ("log", "sqrt")


@dataclass(eq=False, repr=False)
class Margins(Specification):
    """Adjusted means or risks, or an average slope, from a model; to pass as ``statistic``.

    The model is fitted to the domain. Then `variable` is set to the same value in every row, the
    other covariates stay as they are, and the predictions are averaged with the weights.
    ``contrast`` gives the differences and ratios of these predictive margins. The variance counts
    the coefficients, the mix of covariates, and their covariance.

    Parameters
    ----------
    model : GLM
        Of any family. An ordinal or multinomial one gives each category's probability, under the
        label (value, category). With ``by``, each level has its own fit.
    variable : column name
        One of the columns that the model's terms read.
    at : value or list of values, optional
        What to set it to. The default is each of its levels, if it holds labels, booleans or
        just 0 and 1, or enters the formula as ``C(variable)``.
    slope : bool, default=False
        Average the prediction's derivative in `variable`, through all of its terms. It is taken
        at each row's own value, or at each of `at`.

    See Also
    --------
    GLM : The model's own coefficients.
    Standardized : Adjusts for one set of classes, without a model.

    Notes
    -----
    `WaldInterval` gives margins the degrees of freedom of the model's coefficients. An offset
    keeps each row's own value.

    References
    ----------
    .. [1] B. I. Graubard and E. L. Korn, "Predictive margins with survey data", Biometrics 55,
       1999.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> adjusted = sk.Margins(sk.GLM("ell + meals + stype"), "stype")
    >>> model = sk.WaldInterval(statistic=adjusted)
    >>> model = model.fit(schools, "api00", strata="stype", population_size="fpc")
    >>> model.estimate_.round(1)
    array([687.9, 559.6, 627.4])
    """

    model: GLM
    variable: Name
    at: ArrayLike | None = None
    slope: bool = False

    def _kind(self) -> Kind:
        if not isinstance(self.model, GLM):
            raise ValueError(
                "model must be a GLM, such as GLM('age + sex'), and not a fitted estimator or "
                f"another statistic; got a {type(self.model).__name__}."
            )
        self.model._kind()
        if not is_name(self.variable):
            raise ValueError(f"variable must be the name of one column; got {self.variable!r}.")
        if self.variable == self.model.offset:
            raise ValueError("variable cannot be the model's offset. Make it a covariate.")
        if not isinstance(self.slope, bool | np.bool_):
            raise ValueError(f"slope must be True or False; got {self.slope!r}.")
        return Kind("margin", self._bind, split=None)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        model = self.model._bind(sample, chain, options._replace(observed_information=True))
        assert isinstance(model, MeanRegression)
        terms, inside = model.coding, model.domains.inside(sample.n_rows)
        self._check_terms(terms)
        covariates = terms.read(sample.table)
        values = self._values(terms, covariates, inside)
        labels = [self.variable if value is None else value for value in values]
        if model.categories is not None:
            labels = [(label, category) for label in labels for category in model.categories]
        check_size(model.domains.size, len(labels))
        settings: list[Setting] = []
        for value in values:
            settings.append(Setting.of(terms, covariates, inside, self.variable, value, self.slope))
            _check_held(settings[-1], len(values))
        position = inside.cumsum() - 1
        by_domain = [settings]
        if len(model.rows) > 1:
            by_domain = [[each.on(position[rows]) for each in settings] for rows in model.rows]
        bounds = Statistic.range if self.slope else _mean_range(model)
        margins = PredictiveMargins(
            replace(model.outcomes, origins=[sample.y[0].name] * len(labels)),
            model,
            by_domain,
            labels=labels,
            label_name=self.variable,
            several=values != [None] or model.categories is not None,
            range=bounds,
            lost_df=model.lost_df,
        )
        estimate = margins.at(chain.weights)
        margins.warn_if_undefined(estimate)
        if isinstance(model, GeneralisedLinear) and not self.slope:
            margins.warn_if_impossible(estimate, model.family)
        return margins

    def _check_terms(self, terms: Terms) -> None:
        if self.variable not in terms.levels:
            raise ValueError(
                f"variable must be a column that the model reads: {listing(list(terms.levels))}; "
                f"got {show(self.variable)}."
            )
        if not terms.is_by_row:
            raise ValueError(
                "A term of the formula depends on the other rows, as x.rank() does, so it would "
                "mean something else once a variable is set. Make it a column."
            )

    def _values(self, terms: Terms, covariates: dict[Any, Covariate], inside: Mask) -> list[Any]:
        """Return what the variable is set to; None leaves each row its own value."""
        if self.at is not None:
            values = [plain(value) for value in as_list(self.at)]
            is_single = all(np.ndim(value) == 0 and not pd.isna(value) for value in values)
            is_list = bool(values) and is_single and not isinstance(self.at, Mapping)
            if not is_list or len(set(values)) < len(values):
                raise ValueError(
                    f"at must be a list of different values, none missing; got {self.at!r:.80}."
                )
            return values
        if self.slope:
            return [None]
        if (levels := terms.levels_of(self.variable)) is not None:
            return list(levels)
        column = covariates[self.variable].column
        if np.isin(column.floats()[inside], (0, 1)).all():
            return [False, True] if column.is_boolean() else [0, 1]
        raise ValueError(
            f"{show(self.variable)} is a number in the model, so it has no levels. List the values "
            "to set it to in at=, or pass slope=True for its average slope."
        )


def _mean_range(model: MeanRegression) -> tuple[float, float]:
    """Return the least and the greatest prediction that the model's link can give."""
    if not isinstance(model, GeneralisedLinear) or model.link.name in _PROBABILITY_LINKS:
        return 0.0, 1.0
    return (0.0 if model.link.name in _POSITIVE_LINKS else -np.inf), np.inf


def _check_held(setting: Setting, n_settings: int) -> None:
    if n_settings * sum(matrix.size for matrix in setting.matrices) > MAX_HELD:
        raise ValueError(
            f"The model matrices for {n_settings:,} values of variable are past the limit of "
            f"{MAX_HELD:,} numbers held at once. List fewer in at=."
        )
