"""Generalised linear models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table, is_name
from skcalib._inputs.terms import INTERCEPT, Terms
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.families import FAMILIES, LINKS, Link
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.labels import shaped
from skcalib._statistics.model import Model
from skcalib._statistics.outcomes import read_outcomes
from skcalib._statistics.scoring import Scoring, make_basis
from skcalib._support.messages import listing, show
from skcalib._support.records import record
from skcalib._support.typing import Floats, Name, Names
from skcalib._weighting.chain import Chain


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
    family : {"gaussian", "binomial", "poisson", "gamma"}, default="gaussian"
        How the variance of `y` grows with its mean.
    link : str, optional
        The first is the default. Gaussian: "identity", "log", "inverse". Binomial: "logit",
        "probit", "cloglog", "log", "identity". Poisson: "log", "identity", "sqrt". Gamma:
        "inverse", "log", "identity".
    offset : column name, optional
        Added to the linear predictor as it is: for a rate, the log of the exposure.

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
        check_choice("family", self.family, FAMILIES)
        if self.link is not None:
            check_choice(
                f"link of the {self.family} family", self.link, FAMILIES[self.family].links
            )
        if not (self.offset is None or is_name(self.offset)):
            raise ValueError("offset must be the name of a column.")
        return Kind("model", self._bind, split=None)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        if len(sample.y) != 1:
            raise ValueError(f"A GLM needs one column as y; got {len(sample.y)}.")
        if self.family == "binomial" and not sample.y[0].is_numeric():
            raise ValueError(
                f"The binomial family needs booleans or numbers, but {sample.y[0].title} holds "
                "labels. Say which is the event, as in data[name] == 'Yes'."
            )
        family, terms = FAMILIES[self.family], Terms.parse(self.covariates, sample.table)
        link, covariates = LINKS[self.link or family.links[0]], terms.read(sample.table)
        gaps, offset = [covariate.gaps for covariate in covariates.values()], None
        if self.offset is not None:
            column = sample.table.column(self.offset, "offset")
            offset = column.numbers().copy()
            gaps.append((column.title, np.isnan(offset)))
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, gaps=gaps)
        y, inside = outcomes.columns[0], outcomes.domains.inside(sample.n_rows)
        if not inside.any():
            raise ValueError("The domain holds no row with every value that the model needs.")
        if (outside := inside & family.refuses(y)).any():
            raise ValueError(
                f"The {family.name} family needs a response {family.allowed}, but "
                f"{sample.y[0].title} holds {show(y[outside.argmax()])} in row {outside.argmax()}, "
                "outside that range. Recode it, or choose another family."
            )
        terms, matrix = terms.fit(covariates, inside)
        if (is_empty := np.asarray(abs(matrix).sum(axis=0)).ravel() == 0).any():
            raise ValueError(
                f"The terms {listing(np.array(terms.names)[is_empty])} are collinear: they are "
                "zero in every row, as for a pair of levels that never meet. Drop or merge them."
            )
        intercept = (terms.positions or {}).get(INTERCEPT, [None])[0]
        rows, place = outcomes.domains.rows(), inside.cumsum() - 1
        if len(rows) > 1 and not isinstance(matrix, np.ndarray):
            matrix = matrix.tocsr()

        def equation(own: Any) -> Scoring | None:
            if not len(y[own]):
                return None
            basis = make_basis(matrix if len(rows) == 1 else matrix[place[own]], intercept)
            shift = 0.0 if offset is None else offset[own]
            return Scoring(family, link, *basis, y[own], shift, terms.names)

        equations = [equation(own) for own in rows]
        model = _Regression(outcomes, list(terms.names), rows, equations, terms, link, self.offset)
        return model.solved(chain.weights)


@record
class _Regression(Model):
    coding: Terms
    link: Link
    offset: Any

    name = "coefficient"

    @property
    def lost_df(self) -> int:  # type: ignore[override]
        return len(self.labels) - 1

    @property
    def learned(self) -> str:  # type: ignore[override]
        return self.coding.learned

    @property
    def terms(self) -> dict[Any, list[int]]:
        return self.coding.positions or {}

    @property
    def is_logarithmic(self) -> bool:  # type: ignore[override]
        return self.link.name in ("log", "logit", "cloglog")

    def attributes(self, values: Floats) -> dict[str, Any]:
        values, intercept = shaped(self, values), self.terms.get(INTERCEPT, [])
        constant = values[..., intercept].sum(axis=-1)
        return {
            "coef_": np.delete(values, intercept, axis=-1),
            "intercept_": constant if constant.ndim else float(constant),
        }

    def predict(self, table: Table, values: Floats) -> Floats:
        if not self.coding.is_by_row:
            raise ValueError(
                "A term of the formula depends on the other rows, as x - x.mean() does, so it "
                "would mean something else in new ones. Use center(x), or make it a column."
            )
        covariates = self.coding.read(table)
        for covariate in covariates.values():
            title, missing = covariate.gaps
            table.require(missing, title)
        matrix = self.coding.matrix(covariates, np.ones(table.n_rows or 0, dtype=bool))
        eta = matrix @ values.T
        if self.offset is not None:
            eta += table.numbers(self.offset, "offset")[:, None]
        mean = self.link.invert(eta)[0]
        return mean[:, 0] if self.outcomes.levels is None else mean
