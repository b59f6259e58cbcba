"""Replicate weights that came with a public-use file."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcalib._inputs.lazy import LazyRows
from skcalib._inputs.options import check_choice, check_integer, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._support.typing import Floats
from skcalib._variance.replicated.base import Replication
from skcalib._variance.replicated.columns import HeldColumns
from skcalib._variance.replicated.kind_guards import DeclaredScheme
from skcalib._variance.replicated.lazy_columns import LazyColumns
from skcalib._variance.replicated.published import Published
from skcalib._variance.replicated.replay import check_count
from skcalib._variance.replicated.schemes import Scheme
from skcalib._weighting.chain import Chain

_KINDS = ("successive_difference", "acs", "cps", "brr", "jackknife", "bootstrap", "other")
_DESIGN_KEYWORDS = (
    "strata",
    "clusters",
    "population_size",
    "phase2",
    "phase2_strata",
    "inclusion_probability",
    "joint_probabilities",
)


@dataclass(eq=False, repr=False)
class SuppliedReplicates(Replication):
    """Use the replicate weights passed to ``fit`` as ``replicate_weights``.

    They must be whole weights, not multipliers of ``sample_weight``. Weights that are
    plainly of another kind than the one declared are refused, or give a warning.

    Parameters
    ----------
    kind : str
        How they were made, which sets the factor on each of the R squares:
        "successive_difference" (also "acs" and "cps"), 4/R; "brr",
        1/(R (1 − `fay`)²); "jackknife", (R − 1)/R, which is right for JK1 only;
        "bootstrap", `averaged`/(R − 1); or "other", which needs `scales`.
    fay : float, default=0
        Fay's coefficient, for "brr".
    scales : float or array-like of shape (R,), optional
        The factor on each square, in place of the one that `kind` gives: a stratified
        jackknife's (n − 1)/n, say. The weights are then not checked against `kind`.
    averaged : int, default=1
        For a mean bootstrap, the number of bootstrap samples that each replicate averages.
    df : float, optional
        The whole sample's degrees of freedom, if they are published. By default they are
        the weights' rank less one. A domain has no more than its own rows' rank less one,
        unless that rank is the whole sample's.
    %(replication_parameters)s

    See Also
    --------
    Jackknife, Bootstrap, BalancedRepeated : Make replicates from strata and clusters.

    References
    ----------
    Wolter, K. M. (2007). Introduction to Variance Estimation, 2nd edition. Springer.

    Fay, R. E. and Train, G. F. (1995). Aspects of survey and model-based postcensal estimation of
    income and poverty characteristics for states and counties. Proceedings of the Section on
    Government Statistics, American Statistical Association.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcalib as sk
    >>> data = pd.DataFrame(
    ...     {"y": [1, 2, 6], "w": 2, "r1": [0, 3, 3], "r2": [3, 0, 3], "r3": [3, 3, 0]}
    ... )
    >>> model = sk.WaldInterval(variance=sk.SuppliedReplicates("jackknife"))
    >>> model = model.fit(data, "y", sample_weight="w", replicate_weights=["r1", "r2", "r3"])
    >>> round(model.standard_error_, 4), model.df_
    (1.5275, 2.0)
    """

    _reads = ("replicate_weights",)

    kind: str | None = None
    _: KW_ONLY
    fay: float = 0.0
    scales: ArrayLike | None = None
    averaged: int = 1
    df: float | None = None

    def _refusals(self) -> Mapping[str, str]:
        reason = "supplied replicates stand for the whole design. Leave it out, or use Jackknife."
        return dict.fromkeys(_DESIGN_KEYWORDS, reason)

    def _scheme(self, sample: Sample, chain: Chain) -> Scheme:
        columns, weights = sample.replicate_weights, sample.weights
        scales = self._scales(max(len(columns), 2))
        if len(columns) < 2 or weights is None:
            raise ValueError(
                "SuppliedReplicates needs sample_weight, and two or more columns as "
                "replicate_weights."
            )
        if chain.design.lonely != "raise":
            raise ValueError(
                "lonely= has no meaning for supplied replicates, which have no strata."
            )
        check_count(len(columns))
        full = sample.arguments.get("sample_weight")
        for column in columns:
            if is_name(full) and column.name == full:
                raise ValueError(f"{column.title} is the sample_weight itself. Leave it out.")
        declared = DeclaredScheme(
            self.kind if self.scales is None else None, self.fay, self.averaged
        )
        df = None if self.df is None else check_number("df", self.df, above=0)
        kind = LazyColumns if isinstance(columns[0].data, LazyRows) else HeldColumns
        return Published(scales, kind.of(columns), weights, declared, df)

    def _scales(self, count: int) -> Floats:
        check_choice("kind", self.kind, _KINDS)
        fay = check_number("fay", self.fay, at_least=0, below=1)
        if fay and (self.kind != "brr" or self.scales is not None):
            raise ValueError("fay has no meaning unless kind='brr' and scales is omitted.")
        averaged = check_integer("averaged", self.averaged, at_least=1)
        if averaged > 1 and (self.kind != "bootstrap" or self.scales is not None):
            raise ValueError(
                "averaged has no meaning unless kind='bootstrap' and scales is omitted."
            )
        if self.scales is None:
            if self.kind == "other":
                raise ValueError("kind='other' needs scales, the factor on each square.")
            factors = {
                "brr": 1 / (count * (1 - fay) ** 2),
                "jackknife": (count - 1) / count,
                "bootstrap": averaged / (count - 1),
            }
            return np.full(count, factors.get(str(self.kind), 4 / count))
        scales: Any = [self.scales] * count if is_number(self.scales) else self.scales
        if np.ndim(scales) != 1 or len(scales) != count:
            raise ValueError(f"scales must be one number, or one for each of {count} replicates.")
        return np.array([check_number("scales", scale, at_least=0) for scale in scales])
