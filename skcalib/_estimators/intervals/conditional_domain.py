"""Casady, Dorfman and Wang's intervals, which condition on a domain's sample size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcalib._design.record import Design
from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import Scope
from skcalib._inputs.labels import plain
from skcalib._inputs.mappings import by_stratum
from skcalib._inputs.options import check_choice, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule
from skcalib._intervals.conditional import Conditional, Psi, has_prior
from skcalib._support.messages import listing
from skcalib._support.typing import ByLevel


@dataclass(eq=False, repr=False, kw_only=True)
class ConditionalDomainInterval(GeneralEstimator):
    """Student's t on degrees of freedom from the units that fell in the domain.

    Made for a rare domain of a stratified sample. Strata taken whole add neither
    variance nor degrees of freedom. If no other stratum has two units in the domain
    there is no interval: the limits are NaN, with a warning.

    Parameters
    ----------
    df : {"weighted", "unweighted"}, default="weighted"
        Satterthwaite's combination of each stratum's domain units less one, or their sum.
    variance : {"standard", "under", "over"}, default="standard"
        The usual variance, or the paper's under- or overestimate for the strata that
        have one unit in the domain.
    psi : float, "4/m" or mapping by stratum, default=0
        The weight on knowing the domain's share of each stratum, whose part of the variance
        is divided by 1 + ψ. With "4/m", m is the domain's sample size in the stratum.
        0, "4/m", 1 and infinity give the paper's CI₁ to CI₄. CI₄ undercovers badly.
    collapse : mapping, optional
        Merges strata for the variance and the degrees of freedom: those mapped to the
        same value become one. The estimate does not change.
    %(common_parameters)s

    %(attributes_section)s
    effective_standard_deviation_ : float or ndarray
        The 95% interval's length over 2 × 1.96, for tables that publish a standard error.

    See Also
    --------
    AutoInterval : The recommended interval, which also allows for skewness in a domain.
    WaldInterval : The usual interval, on the design's degrees of freedom.

    References
    ----------
    Casady, R. J., Dorfman, A. H. and Wang, S. Confidence intervals for sub-domain parameters when
    the sub-domain sample size is random.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.ConditionalDomainInterval(statistic="total", df="unweighted").fit(
    ...     schools, "enroll", strata="stype", population_size="fpc", domain=schools["cnum"] == 1
    ... )
    >>> model.df_
    4.0
    """

    df: str = "weighted"
    variance: str = "standard"
    psi: float | str | ByLevel = 0.0
    collapse: ByLevel | None = None

    def _scope(self) -> Scope:
        check_choice("df", self.df, ("weighted", "unweighted"))
        check_choice("variance", self.variance, ("standard", "under", "over"))
        psi: Any = self.psi
        if not (isinstance(psi, Mapping | pd.Series) or (is_number(psi) and psi >= 0)):
            check_choice("psi", psi, ("4/m",), also="0 to infinity, or a number by stratum")
        reason = (
            "after weighting, rows outside a domain add to its variance, which only "
            "variance='standard' with psi=0 counts."
        )
        return Scope(
            refusals={"phase2": "its degrees of freedom are those of one phase. AutoInterval can."},
            no_steps=reason * self._needs_own_rows(),
        )

    def _amend(self, design: Design, sample: Sample) -> Design:
        if self.collapse is None:
            return design
        if sample.strata is None or not isinstance(self.collapse, Mapping | pd.Series):
            raise ValueError("collapse must map strata to the groups they join, and needs strata=.")
        groups = {plain(stratum): group for stratum, group in self.collapse.items()}
        strata = sample.strata.plain_levels()
        unknown = list(groups.keys() - set(strata))
        if unknown:
            raise ValueError(
                f"collapse names {listing(unknown)}; the strata are {listing(strata)}."
            )
        # An unmapped stratum keeps its own label, so {"b": "a"} merges b into a.
        merging = pd.factorize(
            pd.Series([groups.get(s, s) for s in strata], dtype=object), use_na_sentinel=False
        )[0]
        draw = design.draws[0]
        mixed = (draw.fractions == 1) & (draw.merge(merging).fractions[merging] < 1)
        if mixed.any():
            raise ValueError(
                f"collapse merges {draw.describe(mixed)}, which was taken whole, with a sampled "
                "stratum. Leave it out: it has no variance."
            )
        return replace(design, merging=merging)

    def _rule(self, sample: Sample, design: Design) -> Rule:
        if self._needs_own_rows() and len(design.stages) > 1:
            raise ValueError("Several stages need variance='standard' with psi=0.")
        if self._needs_own_rows():
            design.stages[0].require_fixed_size("Any variance but 'standard' with psi=0")
        return Conditional(self.df, self.variance, self._psi(sample, design))

    def _needs_own_rows(self) -> bool:
        """Say whether the variance is built from the domain's first-stage units alone."""
        return self.variance != "standard" or has_prior(self.psi)

    def _psi(self, sample: Sample, design: Design) -> Psi:
        given: Any = self.psi
        if not isinstance(given, Mapping | pd.Series):
            return given if isinstance(given, str) else float(given)
        psi = by_stratum(given, sample.strata, "psi")
        if self.collapse is not None or len(psi) != len(design.first_draw.sizes):
            raise ValueError("psi by stratum cannot follow collapsed strata. Give one value.")
        check_number("Each psi", psi.min(), at_least=0)
        return psi
