"""The moments of the units' scores in each *cell*: a stratum within a group of rows.

A stratum has n measured units, of which m hold rows of the group. The others score zero. Moments
*within* a cell are over its m units, about their mean; those of the *stratum* are over all n.
"""

from functools import cached_property

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._support.records import record
from skcalib._support.typing import Floats


@record
class CellMoments:
    """The moments of one stage's scores. Arrays have a value for each of the layout's cells."""

    layout: DomainLayout
    #: Each entry's total score, where an entry is a unit within a group.
    totals: Floats
    #: The n of each cell.
    sizes: Floats

    @cached_property
    def means(self) -> Floats:
        """The mean within the cell."""
        return self.layout.by_cell(self.totals) / self.layout.present

    @cached_property
    def deviations(self) -> Floats:
        """Each entry's distance from that mean."""
        return self.totals - self.means.take(self.layout.cell)

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares within the cell."""
        return self.layout.by_cell(self.deviations * self.deviations)

    @cached_property
    def cubes(self) -> Floats:
        """The sum of cubes within the cell."""
        return self.layout.by_cell(self.deviations * self.deviations * self.deviations)

    @cached_property
    def standard_deviation(self) -> Floats:
        """The standard deviation within the cell."""
        return np.sqrt(self.squares / np.maximum(self.layout.present - 1, 1))

    @cached_property
    def variances(self) -> Floats:
        """What the cell adds to the variance."""
        return self.layout.multiplier * self.powers_about(self.centres, 2)

    @cached_property
    def centres(self) -> Floats:
        """What the variance takes the squares about: usually the stratum's mean."""
        layout = self.layout
        is_centred = layout.stage.centring[layout.stratum] > 0
        return np.where(is_centred, self.means * layout.present / self.sizes, 0.0)

    @property
    def unbiasing(self) -> Floats:
        """What makes a sum of cubes unbiased; 0 for two units, which can show no skewness."""
        n = self.sizes
        return np.where(n > 2, n * n / ((n - 1) * (n - 2)), 0)

    def powers_about(self, centres: Floats, power: int) -> Floats:
        """Return the stratum's sum of squares (`power` 2) or of cubes (3) about `centres`."""
        present, shift = self.layout.present, self.means - centres
        within = self.squares if power == 2 else self.cubes + 3 * shift * self.squares
        return within + present * shift**power + (self.sizes - present) * (-centres) ** power

    def cubes_at(self, skewness: Floats) -> Floats:
        """Return the sum of cubes for a `skewness`, up to the √m that m units could show."""
        m = self.layout.present
        return np.asarray(m * self.standard_deviation**3 * np.fmin(skewness, np.sqrt(m)))
