"""Stratified sums of squares: the rows' weighted scores in, each stratum's variance out.

With t_hi the total score of unit i in stratum h, a linearised variance is a sum over stages of

    Σ_h multiplier_h Σ_i (t_hi − t̄_h)²,

where the multiplier is usually (1 − f_h) n_h/(n_h − 1). Unequal probabilities keep it as a mean,
and weight the squares or their pairs.

Scores have one entry a row. `DomainLayout` evaluates the sum for all domains in one pass, and
`Quadratic` for a sparse rows × results matrix.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from skcalib._support.grouping import cross, indicators, sums
from skcalib._support.limits import BLOCK
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Numbers, Sparse


@record
class Pairs:
    """In `strata`, t′ `form` t over the units' totals stands for the sum of squares."""

    strata: Mask
    #: Symmetric, with rows that add up to zero and nothing between strata.
    form: Sparse


@record
class Stage:
    """One stratified sum of squares: a stage or a phase of sampling."""

    #: Each row's sampling unit; None where rows are the units.
    unit: Codes | None
    #: Each unit's stratum. At a later stage that is the cluster above it.
    stratum: Codes
    #: Units sampled in each stratum.
    sizes: Floats
    #: Each stratum's factor, usually (1 − f) n/(n − 1).
    multiplier: Floats
    #: The first-stage stratum to which each stratum belongs.
    top: Codes
    #: False for a stratum whose squares are not taken about its own mean; None if none is.
    centred: Mask | None = None
    #: True for a stratum that is given the others' mean variance; None if none is.
    averaged: Mask | None = None
    #: None if the squares of those strata are about zero. Otherwise they are about the mean of all
    #: units, and this is the number of units in each stratum.
    pooled: Floats | None = None
    #: Brewer's weight on each unit's square, 1 on average in a stratum; None if all are 1.
    emphasis: Floats | None = None
    #: Sen, Yates and Grundy's form; None without joint probabilities.
    pairs: Pairs | None = None
    #: True for the stratum whose units were drawn by Poisson sampling; None if none was.
    poisson: Mask | None = None

    @property
    def row_stratum(self) -> Codes:
        """Each row's stratum."""
        return self.stratum if self.unit is None else self.stratum[self.unit]

    @property
    def centring(self) -> Floats:
        """What turns a stratum's total into the value its squares are taken about."""
        return (1.0 if self.centred is None else self.centred) / self.sizes

    def require_fixed_size(self, method: str) -> None:
        """Refuse Poisson sampling, for a method that would miss the variance of the sample size."""
        if self.poisson is not None:
            raise ValueError(
                f"{method} takes the sample size as fixed, so it cannot honour "
                "joint_probabilities='independent'. Use AutoInterval or WaldInterval, with "
                "variance='taylor', Jackknife() or Bootstrap()."
            )

    def with_fpc(self, factors: Floats) -> Floats:
        """Scale each unit's departure from 1 in a resample by its finite population correction."""
        if self.emphasis is None:
            return factors
        factors = 1 + np.sqrt(self.emphasis) * (factors - 1)
        return factors * (self.sizes / sums(self.stratum, factors, 0))[self.stratum]


class DomainLayout:
    """Where the rows of each domain fall in a stage.

    An *entry* is a sampling unit within one domain, and a *cell* is a stratum within
    one domain. Only those that hold rows are stored, so the size never exceeds the
    number of rows. A unit with no row in a domain has a total of zero there.

    `groups` gives each row's domain, with `n_groups` for a row in none; None puts
    every row in one domain.
    """

    def __init__(self, stage: Stage, groups: Codes | None = None, n_groups: int = 1) -> None:
        self.stage, self.n_groups = stage, n_groups
        self.entry, self.cell = stage.unit, stage.stratum
        # Each entry's unit; None where the entries are the units, in order.
        self.unit: Codes | None = None
        n_strata = len(stage.sizes)
        if groups is None:
            self.stratum: Codes = np.arange(n_strata)
            self.level: Codes = np.zeros(n_strata, dtype=np.intp)
        else:
            if stage.unit is not None:
                self.entry, self.unit, groups = cross(
                    stage.unit, len(stage.stratum), groups, n_groups + 1
                )
                self.cell = stage.stratum[self.unit]
            self.cell, self.stratum, self.level = cross(self.cell, n_strata, groups, n_groups + 1)
        self.present = np.bincount(self.cell, minlength=len(self.stratum))
        self.absent = stage.sizes[self.stratum] - self.present
        self.multiplier = stage.multiplier[self.stratum]
        if stage.averaged is not None:
            measured = ~stage.averaged[self.stratum]
            share = sums(self.level, measured, 0) / np.bincount(self.level)
            self.multiplier = self.multiplier / share[self.level]

    @property
    def row_cell(self) -> Codes:
        """Each row's cell."""
        return self.cell if self.entry is None else self.cell[self.entry]

    @property
    def entry_unit(self) -> Codes:
        """Each entry's unit."""
        return np.arange(len(self.cell)) if self.unit is None else self.unit

    @property
    def correction(self) -> Floats:
        """Each cell's multiplier without the n/(n − 1): usually 1 − f."""
        sizes = self.stage.sizes
        return self.multiplier * (np.maximum(sizes - 1, 1) / sizes)[self.stratum]

    @property
    def df(self) -> Floats:
        """Each domain's units minus its strata."""
        return self.by_level(self.present - 1.0)

    def totals(self, scores: Floats) -> Floats:
        """Add weighted row scores up to one total an entry."""
        if self.entry is None:
            return scores
        return sums(self.entry, scores, len(self.cell))

    def by_cell(self, entry_values: Floats) -> Floats:
        """Add one value an entry up to one a cell."""
        return sums(self.cell, entry_values, len(self.stratum))

    def by_level(self, cell_values: Numbers) -> Floats:
        """Add one value a cell up to one a domain."""
        return sums(self.level, cell_values, self.n_groups)[: self.n_groups]

    def centre(self, totals: Floats) -> tuple[Floats, Floats]:
        """Return each entry's deviation, and each cell's mean over all its units."""
        stage, cell_totals = self.stage, self.by_cell(totals)
        means = cell_totals * stage.centring[self.stratum]
        if stage.pooled is not None and stage.centred is not None:
            counts = sums(self.level, stage.pooled[self.stratum], 0)[self.level]
            grand = sums(self.level, cell_totals, 0)[self.level] / counts
            means = np.where(stage.centred[self.stratum], means, grand)
        centres = means.take(self.cell)
        return np.subtract(totals, centres, out=centres), means

    def parts(self, scores: Floats) -> Floats:
        """Return each cell's part of the variance of the total of `scores`."""
        totals, pairs = self.totals(scores), self.stage.pairs
        squares = self._squares(totals, self.stage.emphasis)
        if pairs is not None:
            squares = np.where(pairs.strata[self.stratum], self._paired(totals, pairs), squares)
        return self.multiplier * squares

    def allowance(self, scores: Floats) -> Floats | float:
        """Return each domain's variance over what the strata's mean corrections would give."""
        if self.stage.emphasis is None and self.stage.pairs is None:
            return 1.0
        even = self.by_level(self.multiplier * self._squares(self.totals(scores), None))
        exact = self.by_level(self.parts(scores))
        return np.divide(exact, even, out=np.ones(len(even)), where=even > 0)

    def covariance(self, columns: Iterable[Floats]) -> Floats:
        """Return the covariance of the totals of several scores, in a layout of one domain."""
        stage, centred = self.stage, [self.centre(self.totals(scores)) for scores in columns]
        deviations = weighted = np.array([entries for entries, _ in centred])
        if stage.emphasis is not None:
            weighted = deviations * stage.emphasis
        if stage.pairs is not None:
            paired = (stage.pairs.form @ deviations.T).T
            weighted = np.where(stage.pairs.strata[self.cell], paired, deviations)
        covariance: Floats = (weighted * self.multiplier[self.cell]) @ deviations.T
        if np.count_nonzero(self.absent):
            means = np.array([cell_means for _, cell_means in centred])
            covariance += (means * (self.multiplier * self.absent)) @ means.T
        return covariance

    def _squares(self, totals: Floats, emphasis: Floats | None) -> Floats:
        """Return each cell's sum of squares over all its stratum's units."""
        deviations, means = self.centre(totals)
        deviations *= deviations
        absent = self.absent
        if emphasis is not None:
            entry_emphasis = emphasis[self.entry_unit]
            deviations *= entry_emphasis
            # A stratum's emphases add up to its size, which gives those of the absent units.
            absent = np.where(absent > 0, absent + self.present - self.by_cell(entry_emphasis), 0)
        squares = self.by_cell(deviations)
        if np.count_nonzero(absent):
            squares += absent * means**2
        return squares

    def _paired(self, totals: Floats, pairs: Pairs) -> Floats:
        """Return each cell's t′ `form` t, for a block of domains at a time."""
        # The form ignores a shift of a whole stratum, and taking it out saves digits.
        totals = np.where((self.absent == 0)[self.cell], self.centre(totals)[0], totals)
        n_units, level, unit = len(self.stage.stratum), self.level[self.cell], self.entry_unit
        table = sparse.csr_array((totals, (level, unit)), shape=(self.n_groups + 1, n_units))
        step, products = max(BLOCK // n_units, 1), np.zeros(len(totals))
        for start in range(0, self.n_groups, step):
            block = (table[start : start + step] @ pairs.form).toarray()
            inside = (level >= start) & (level < start + step)
            products[inside] = block[level[inside] - start, unit[inside]]
        return self.by_cell(totals * products)


class Quadratic:
    """A stage's sum of squares as a form on sparse matrices of row scores.

    It serves where dense scores would be rows × domains. Its sums are not centred
    first, so callers check the result for cancellation.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        multiplier, stratum = stage.multiplier, stage.stratum
        if stage.averaged is not None:
            multiplier = multiplier / (1 - stage.averaged.mean())
        # Each term is a sum of factors × squares of a linear map of the units' totals t.
        terms = []
        if stage.pairs is not None:
            # 4 t′Lt is |t + Lt|² − |t − Lt|².
            quarters = (multiplier * stage.pairs.strata)[stratum] / 4
            identity, form = sparse.eye_array(len(stratum), format="csr"), stage.pairs.form
            terms += [(quarters, identity + form), (-quarters, identity - form)]
            multiplier = multiplier * ~stage.pairs.strata
        # Σ e (t − mean)² is Σ e t² less {(Σ e t)² − (Σ e t − Σ t)²}/n.
        squares, by_stratum = multiplier[stratum], multiplier * stage.centring
        terms.append((-by_stratum, indicators(stratum, len(multiplier), stage.emphasis).T))
        if stage.emphasis is not None:
            squares = squares * stage.emphasis
            terms.append((by_stratum, indicators(stratum, len(multiplier), stage.emphasis - 1).T))
        if stage.pooled is not None and stage.centred is not None:
            # With G the grand mean, Σ m (t − G)² is Σ m t² less {(Σ m t)² − (Σ m (t − G))²}/Σ m.
            lone = squares * ~stage.centred[stratum]
            maps = sparse.csr_array(np.array([lone, lone - lone.sum() / stage.pooled.sum()]))
            terms.append((np.array([-1, 1]) / (lone.sum() or 1), maps))
        self.factors = (squares, *(factors for factors, _ in terms))
        self._maps = [linear.tocsr() for _, linear in terms]

    def totals(self, scores: Sparse) -> tuple[Sparse, ...]:
        """Return the totals of `scores` whose squares each of `factors` multiplies."""
        stage = self.stage
        if stage.unit is not None:
            scores = indicators(stage.unit, len(stage.stratum)).T.tocsr() @ scores
        return scores, *(linear @ scores for linear in self._maps)
