"""Murthy's variance from interpenetrating subsamples, or from groups drawn at random."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._design.draw import Draw
from skcalib._design.record import Design
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.options import check_choice, check_integer, make_generator
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.random_groups import RandomGroupCells, RandomGroups
from skcalib._support.grouping import cross, representatives
from skcalib._support.typing import Seed
from skcalib._variance.replicated.base import refuse_centring

_DEFAULT_GROUPS = 10


@dataclass(eq=False, repr=False, kw_only=True)
class RandomGroupInterval(GeneralEstimator):
    """Student's t on the variation between subsamples that each mirror the whole design.

    Means, ratios and calibrated estimates enter through their linearised values.

    Parameters
    ----------
    pooling : {"within", "across"}, default="within"
        Compare the subsamples within each stratum and add the variances, for k (n − 1)
        degrees of freedom; or compare their whole estimates, for n − 1.
    n_groups : int, optional
        Without ``subsamples`` in ``fit``, whole first-stage units are split into this
        many groups at random. The default is 10, or fewer where strata are smaller.
    df : {"design", "satterthwaite"}, default="design"
        "satterthwaite" suits ``pooling="within"`` when the strata's variances differ.
    random_state : int or numpy.random.Generator, optional
        Makes the split repeatable.
    %(common_parameters)s

    %(attributes_section)s
    groups_ : ndarray of shape (n_rows,)
        Each row's group, numbered from 0.

    See Also
    --------
    Jackknife : Leaves out each unit in turn, which gives more degrees of freedom.
    skcalib.planning.subsamples_needed : How many subsamples a survey should have.

    References
    ----------
    Murthy, M. N. (1962). Variance and confidence interval estimation. Sankhyā: The Indian Journal
    of Statistics, Series B, 24, parts 1 and 2.

    Examples
    --------
    >>> import skcalib as sk
    >>> model = sk.RandomGroupInterval().fit(None, [1, 3, 4, 6, 7, 9], subsamples=list("aabbcc"))
    >>> model.estimate_, round(model.standard_error_, 4), model.df_
    (5.0, 1.7321, 2.0)
    """

    pooling: str = "within"
    n_groups: int | None = None
    df: str = "design"
    random_state: Seed = None

    def _scope(self) -> Scope:
        check_choice("pooling", self.pooling, ("within", "across"))
        check_choice("df", self.df, ("design", "satterthwaite"))
        if self.n_groups is not None:
            check_integer("n_groups", self.n_groups, at_least=2)
        if self.df == "satterthwaite" and self.pooling == "across":
            raise ValueError("df='satterthwaite' needs the strata's parts of pooling='within'.")
        reason = "groups of the first phase do not mirror the second. WaldInterval can."
        return Scope(refusals={"phase2": reason}, reads=("subsamples",))

    def _rule(self, sample: Sample, design: Design) -> Rule:
        design.stages[0].require_fixed_size("RandomGroupInterval")
        refuse_centring(design.stages[0], "RandomGroupInterval")
        groups = self._groups(design.first_draw, design.stages[0].multiplier > 0, sample)
        return RandomGroups(groups, self.pooling == "within", self.df)

    def _groups(self, draw: Draw, sampled: Any, sample: Sample) -> RandomGroupCells:
        if sample.subsamples is None:
            fewest = int(draw.sizes[sampled].min(initial=_DEFAULT_GROUPS))
            default = fewest if self.pooling == "across" else _DEFAULT_GROUPS
            n_groups = int(self.n_groups or default)
            codes = draw.random_groups(n_groups, make_generator(self.random_state))
        else:
            codes, n_groups = sample.subsamples.codes, sample.subsamples.size
            if self.n_groups is not None:
                raise ValueError("n_groups is for groups drawn at random; subsamples= gives them.")
        part, stratum, group = cross(draw.row_stratum, len(draw.sizes), codes, n_groups)
        unit_part = part
        if draw.unit is not None:
            unit_part = part[representatives(draw.unit, len(draw.stratum))]
            split = unit_part[draw.unit] != part
            if split.any():
                raise ValueError(
                    f"subsamples splits the cluster of row {split.argmax()}. Subsamples must hold "
                    "whole clusters; label a cluster that was drawn twice as two."
                )
        counts = np.bincount(stratum)
        short = sampled & (counts < (max(n_groups, 2) if self.pooling == "across" else 2))
        if short.any():
            raise ValueError(
                f"There are too few groups in {draw.describe(short)}. pooling='within' needs two "
                f"in each stratum, and 'across' needs all {n_groups}, and at least two."
            )
        sizes = np.bincount(unit_part).astype(float)
        if sample.subsamples is not None and draw.population is None:
            # Nothing says that their sizes were fixed, so each is taken to carry equal weight.
            sizes = (draw.sizes / counts)[stratum]
        return RandomGroupCells(part, stratum, group, sizes, counts)
