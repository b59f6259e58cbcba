"""Direct standardisation: a domain's class means, averaged with a standard population's shares.

With s_k the standard's share of class k, and ȳ_dk and N_dk the mean and the sum of weights of
that class in domain d,

    θ_d = Σ_k s_k ȳ_dk,    and a row's score is s_k (y − ȳ_dk) / N_dk.

A *cell* is a class within a domain. With K classes, cell d K + k is class k of domain d.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skcalib._inputs.column import Column
from skcalib._inputs.labels import Labels, crossed, plain, warn_of_lookalikes
from skcalib._inputs.mappings import match_levels, read_mapping, totals_hint
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.linear import Ratio
from skcalib._statistics.outcomes import Domains, Outcomes, check_size, read_outcomes
from skcalib._support.grouping import cross, sums
from skcalib._support.limits import MAX_CATEGORIES
from skcalib._support.messages import listing, show, warn
from skcalib._support.records import record
from skcalib._support.typing import ByLevel, Codes, Floats, Mask, Names
from skcalib._weighting.chain import Chain
from skcalib.exceptions import UndefinedResultWarning, VarianceWarning


@dataclass(eq=False, repr=False)
class Standardized(Specification):
    """A directly standardised mean or share, such as an age-adjusted rate.

    Pass it as ``statistic``. Each domain's result is what its mean would be if the classes
    of `over` had the sizes in `standard`. A numeric or boolean `y` gives one result, and
    text or a categorical gives a share for each level. Rows that ``missing="omit"`` leaves
    out are left out first, so the rows that have `y` meet the standard.

    A domain with no row in one of the classes has no result: it is NaN, with a warning, or
    an error if that is so for every domain.

    Parameters
    ----------
    over : column name or list of them
        The classes, such as age groups. Several columns are crossed.
    standard : mapping, Series or table
        Each class's count or share in the standard population, matched by the class's label.
        Only their proportions matter. Rows of a class whose size is 0 leave the domain.

    See Also
    --------
    Margins : Adjusts for several variables at once, by a model.
    PostStratifier : Reweights the whole sample, and not each domain, to known counts.

    References
    ----------
    .. [1] R. J. Klein and C. A. Schoenborn, "Age adjustment using the 2000 projected U.S.
       population", Healthy People Statistical Notes 20, NCHS, 2001.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> adjusted = sk.Standardized("stype", {"E": 4421, "H": 755, "M": 1018})
    >>> model = sk.WaldInterval(statistic=adjusted)
    >>> model = model.fit(schools, "api00", by="awards", strata="stype", population_size="fpc")
    >>> model.estimate_.round(1)
    array([643.6, 677.2])
    """

    over: Names
    standard: ByLevel

    def _kind(self) -> Kind:
        return Kind("standardized mean", self._bind, takes_labels=True)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        classes = _read_classes(sample, self.over)
        standard = _read_standard(self.standard, classes)
        gaps = [(classes.title, classes.codes < 0)]
        # A class of size 0 is outside the domain, so its rows' y does not matter.
        is_kept = np.array([*(standard.get(name) != 0 for name in classes.plain_levels()), True])
        rows = chain.measured
        if not is_kept.all():
            rows = is_kept[classes.codes] if rows is None else is_kept[classes.codes] & rows
        outcomes = read_outcomes(
            sample, rows, missing=options.missing, by_level=_holds_labels, gaps=gaps
        )
        inside = outcomes.domains.inside(sample.n_rows)
        is_seen = np.bincount(classes.codes[inside], minlength=classes.size) > 0
        match_levels(standard, classes, "standard", needed=is_seen)
        names = [name for name, size in standard.items() if size > 0]
        position = {name: k for k, name in enumerate(names)}
        row_class = np.array([*(position.get(name, -1) for name in classes.plain_levels()), -1])
        shares = np.array([standard[name] for name in names])
        statistic = StandardizedMean.of(outcomes, row_class[classes.codes], shares / shares.sum())
        if not outcomes.is_provisional:
            _report_thin_cells(statistic, chain, classes.title, names)
        return statistic


@record
class StandardizedMean(Statistic):
    """Σ_k s_k ȳ_dk, where `cells` gives the ȳ_dk and `standard` holds the s_k."""

    cells: Ratio
    standard: Floats
    is_share: bool = field()
    range: tuple[float, float] = field()

    name = "standardized mean"

    @classmethod
    def of(cls, outcomes: Outcomes, row_class: Codes, standard: Floats) -> "StandardizedMean":
        """Split each domain into cells."""
        n_domains, n_classes = outcomes.domains.size, len(standard)
        check_size(n_domains * n_classes, len(outcomes.names))
        groups, n_cells = outcomes.domains.codes(len(row_class)), n_domains * n_classes
        cell = np.where(groups < n_domains, groups * n_classes + row_class, n_cells)
        is_share = all(outcomes.is_boolean)
        bounds = (0.0, 1.0) if is_share else Statistic.range
        by_cell = replace(outcomes, domains=Domains(cell, n_cells), levels=np.arange(n_cells))
        cells = Ratio(replace(by_cell, level_names=["cell"]), "mean", bounds, is_share=is_share)
        return cls(outcomes, cells, standard, is_share, bounds)

    def at(self, weights: Floats) -> Estimate:
        means = self.cells.at(weights)
        by_domain = means.values.reshape(self.domains.size, len(self.standard), -1)
        return _Averaged(self, weights, self.standard @ by_domain, self.bases(weights), means)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        assert isinstance(estimate, _Averaged)
        return estimate.means.scores(column) * estimate.row_standard

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return self.outcomes.columns[column] * estimate.shares()

    def binary(self, column: int) -> Mask:
        return Ratio(self.outcomes).binary(column)


@record
class _Averaged(Estimate):
    """A standardised estimate, with the estimate of its cells' `means`."""

    statistic: StandardizedMean
    means: Estimate

    @property
    def row_standard(self) -> Floats:
        """The s_k of each row's class."""
        return self.means.per_row(np.tile(self.statistic.standard, len(self.values)))

    def shares(self) -> Floats:
        """Return s_k / N_dk, which makes the value Σ w × shares × y: a reweighted mean."""
        return self.means.shares() * self.row_standard

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats | None:
        """Average a unit's shares of its cells, each by its part in the domain's result."""
        means = self.statistic.cells.at(weights)
        leverage = means.leverages(table, unit, weights)
        if unit is None:
            return leverage
        assert leverage is not None
        domains = self.statistic.domains
        entry = cross(unit, len(unit), domains.codes(len(unit)), domains.size + 1)[0]
        parts = np.abs(weights * means.shares()) * self.row_standard
        totals = sums(entry, parts, 0)
        return np.asarray(sums(entry, parts * leverage, 0) / np.where(totals > 0, totals, 1))[entry]


def _holds_labels(column: Column) -> bool:
    if column.is_numeric():
        return False
    column.refuse_numbers_as_text()
    return True


def _read_classes(sample: Sample, over: Any) -> Labels:
    columns = sample.table.columns(over, "over")
    if not columns:
        raise ValueError("over must name a column.")
    factors = [column.categories(MAX_CATEGORIES) for column in columns]
    for factor in factors:
        warn_of_lookalikes(factor)
    return replace(crossed("over", factors), names=tuple(column.name for column in columns))


def _read_standard(source: Any, classes: Labels) -> dict[Any, float]:
    standard = read_mapping(source, "standard", classes.names)
    if negative := [name for name, size in standard.items() if size < 0]:
        raise ValueError(f"standard has a negative size for {listing(negative)}.")
    if not any(standard.values()):
        raise ValueError("standard must give some class a size above zero.")
    return standard


def _report_thin_cells(
    statistic: StandardizedMean, chain: Chain, title: str, names: list[Any]
) -> None:
    """Name the cells that have no mean, and those whose mean shows no variance."""
    cells, levels = statistic.cells.domains, statistic.outcomes.levels
    shape = (statistic.domains.size, len(names))

    def describe(chosen: Mask) -> str:
        places = np.argwhere(chosen)
        if levels is None:
            return listing([names[k] for _, k in places])
        shown = ", ".join(f"{show(names[k])} in {show(plain(levels[d]))}" for d, k in places[:6])
        return shown if len(places) <= 6 else f"{shown} and {len(places) - 6:,} more"

    is_empty = np.isnan(statistic.cells.bases(chain.weights)).reshape(shape)
    is_undefined = np.asarray(is_empty.any(axis=1))
    if is_undefined.any():
        message = (
            f"A standardized mean needs a row in every class of {title}, but there is none for "
            f"{describe(is_empty)}. Merge classes, or leave the class out of standard and of the "
            f"domain.{totals_hint(names)}"
        )
        if is_undefined.all():
            raise ValueError(message)
        warn(f"{message} Those levels of by are NaN.", UndefinedResultWarning)
    design, row_cell = chain.design, cells.codes(len(chain.weights))
    unit = design.draws[0].unit
    unit_cell = row_cell if unit is None else cross(unit, len(unit), row_cell, cells.size + 1)[2]
    is_single = np.bincount(unit_cell, minlength=cells.size + 1)[:-1] == 1
    is_sampled = cells.total(design.row_fractions < 1) > 0
    is_lone = (is_single & is_sampled).reshape(shape) & ~is_undefined[:, None]
    if is_lone.any():
        warn(
            f"Among the classes of {title}, only one sampling unit holds {describe(is_lone)}. The "
            "mean of such a class shows no variance, so the standard error is too small. Merge "
            "classes.",
            VarianceWarning,
        )
