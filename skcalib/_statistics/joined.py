"""Several statistics side by side, each on the rows that it has."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats


@record
class Joined(Statistic):
    """The columns of `parts`, in turn. A row is in a domain if any part has it there."""

    parts: list[Statistic]
    labels: list[Any] = field()
    several: bool = field()
    name: str = field()
    range: tuple[float, float] = field()
    is_centred: bool = field()
    is_confined: bool = field()
    is_inverted: bool = field()

    @classmethod
    def of(cls, whole: Statistic, parts: list[Statistic]) -> "Joined":
        """Join `parts`; `whole` is the same statistic on the rows that have every column."""
        groups = [part.domains.groups for part in parts]
        union = None if any(g is None for g in groups) else np.minimum.reduce(np.array(groups))
        outcomes = replace(whole.outcomes, domains=Domains(union, whole.domains.size))
        facts = (whole.name, whole.range, whole.is_centred, whole.is_confined, whole.is_inverted)
        return cls(outcomes, parts, whole.labels, whole.several, *facts)

    def at(self, weights: Floats) -> Estimate:
        each = [part.at(weights) for part in self.parts]
        values = np.hstack([estimate.values for estimate in each])
        columns = [(own, j) for own in each for j in range(own.values.shape[1])]
        return _SideBySide(self, weights, values, self.bases(weights), columns)


@record
class _SideBySide(Estimate):
    columns: list[tuple[Estimate, int]]

    def scores(self, column: int) -> Floats:
        own, position = self.columns[column]
        return own.scores(position) * own.statistic.domains.inside(len(self.weights))

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats | None:
        used = [self.columns[j][0] for j in np.flatnonzero(table.any(axis=0))]
        found = [own.leverages(own.values, unit, weights) for own in used]
        return None if found[0] is None else np.maximum.reduce(np.array(found))
