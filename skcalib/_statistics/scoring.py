"""Fit a generalised linear model to one domain, by Fisher scoring."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._statistics.families import Family, Link
from skcalib._statistics.model import Unsolvable
from skcalib._support.grouping import compress, indicators, sums
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.tables import Listed

_TOLERANCE = 1e-9
_MOST_STEPS = 200
# Steps that go on pushing fitted means to a bound for this long will never stop.
_DRIFT = 40
# Residuals this much smaller than y are rounding: the fit is exact.
_EXACT_FIT = 1e-13
# Below this, a cluster's leverage as a whole serves for every coefficient's.
_SLIGHT_LEVERAGE = 0.02


def make_basis(matrix: Any, intercept: int | None) -> tuple[Regressors, Floats, Codes]:
    """Return the columns, what turns their coefficients into those of `matrix`, and its places.

    Columns that are mostly zero stay sparse. The others are centred, which keeps a year
    beside its square from looking collinear.
    """
    (n_rows, width), table = matrix.shape, None
    if sparse.issparse(matrix):
        matrix = matrix.tocsc()
        is_full = np.diff(matrix.indptr) > n_rows / 2
        numeric = matrix[:, is_full].T.toarray(order="C")
        table = None if is_full.all() else Listed(matrix[:, ~is_full].tocsr())
    else:
        is_full, numeric = np.ones(width, dtype=bool), np.array(matrix.T, order="C")
    restore = np.eye(width)
    if intercept is not None:
        centres = numeric.mean(axis=1) * (is_full.nonzero()[0] != intercept)
        centres[np.ptp(numeric, axis=1) == 0] = 0  # A constant stays one, and is found collinear.
        numeric -= centres[:, None]
        restore[intercept, is_full] -= centres
    order = is_full.argsort(kind="stable")
    return Regressors(None, table, numeric), restore[:, order], order.argsort()


@record
class Scoring:
    """The equation Σ w x (y − μ) μ′ / V(μ) = 0."""

    family: Family
    link: Link
    basis: Regressors
    restore: Floats
    places: Codes
    y: Floats
    offset: Floats | float
    names: Sequence[str]

    def solve(
        self, weights: Floats, start: Any = None, fixed: tuple[int, float] | None = None
    ) -> "_Point":
        """Take Fisher's steps, each halved until it does not overshoot."""
        plain = NormalEquations(self.basis, weights)
        point = self._begin(plain) if start is None else _Point(self, weights, start.coef)
        rank = plain.rank if start is None else start.equations.rank
        used = slice(None) if weights.all() else weights != 0
        for number in range(_MOST_STEPS):
            step = point.step(fixed)
            if point.equations.rank < rank and (number or self._is_collinear(plain)):
                break
            rank, change = point.equations.rank, self.basis.combine(step)
            scale = 1.0 if self.link.is_pure else np.abs(point.eta[used]).max()
            size = np.abs(change[used]).max(initial=0)
            if size <= _TOLERANCE * scale:
                if fixed is None and self._is_bounded and self._extremes(point, used).any():
                    break
                return _Point(self, weights, point.coef + step, point)
            # Rounding would decide the search along a short step that is bent.
            is_forced = fixed is not None and (not number or size < 1e-5 * scale)
            moved = point.advance(step, is_forced=is_forced)
            if moved is None or (number >= _DRIFT and self._drifts(change, used)):
                break
            point = moved
        raise Unsolvable(self._failure(point, used))

    def _begin(self, plain: NormalEquations) -> "_Point":
        """Start from the same mean in every row."""
        weights = plain.weights
        if plain.rank < self.basis.width and self._is_collinear(plain):
            raise Unsolvable(self._collinearity(plain))
        mean = weights @ self.y / weights.sum()
        if not self.family.least + 1e-14 < mean < self.family.most - 1e-14 and self.family.power:
            raise Unsolvable(
                f"y is {mean:g} in every row of the model: complete separation, so the "
                "coefficients are infinite."
            )
        if self.link.name == "identity" and not self.family.power:
            return _Point(self, weights, np.zeros(self.basis.width), known=plain)
        level = self.link.of(mean) - np.mean(self.offset)
        point = _Point(self, weights, plain.solve(self.basis.totals(weights) * level))
        if not np.isfinite(point.gradient).all():
            raise Unsolvable(
                f"The fit did not converge: the {self.link.name} link gives no means in the "
                f"{self.family.name} family's range to start from. Try another link."
            )
        return point

    def _is_collinear(self, plain: NormalEquations) -> bool:
        """Tell redundant columns from empty ones, which leave the other coefficients defined."""
        return plain.rank < int(self.is_filled(plain.weights).sum())

    def is_filled(self, weights: Floats) -> Mask:
        """Mark the coefficients of the columns that are not zero in every row with a weight."""
        squares = self.basis.gram((weights != 0) * 1.0).diagonal()
        return np.asarray(squares > 0)[self.places]

    def _collinearity(self, plain: NormalEquations) -> str:
        """Name the terms of one combination that is zero in every row."""
        gram = self.basis.gram(plain.weights)
        null = np.eye(len(gram)) - plain.solve(gram)
        redundant = (np.abs(null.diagonal()) > 0.5) & (gram.diagonal() > 0)
        sizes = np.sqrt(np.abs(gram.diagonal()))[self.places]
        involved = np.abs(self.restore @ null[:, redundant.argmax()]) * sizes
        names = np.array(self.names)[involved >= 1e-6 * involved.max()]
        return (
            f"The terms {listing(names)} are collinear in the model's {len(self.y):,} rows: one is "
            "constant or a combination of the others, so they have no one solution. Drop a "
            "term, or merge levels."
        )

    def _drifts(self, change: Floats, used: Any) -> bool:
        """Say whether a step moves only rows whose y is at a bound, and toward it."""
        change, y = change[used], self.y[used]
        moves = np.abs(change) > 1e-3 * np.abs(change).max()
        bound = np.where(change > 0, self.family.most, self.family.least)
        return bool((y == bound)[moves].all())

    @property
    def _is_bounded(self) -> bool:
        """Whether finite coefficients can put a mean at the edge of the family's range."""
        is_open = self.link.is_pure and (self.family.most > 1 or self.link.name != "log")
        return self.family.power == 1 and not is_open

    def _extremes(self, point: "_Point", used: Any) -> Mask:
        family, mean = self.family, point.mean[used]
        return np.asarray((mean < family.least + 1e-8 * self.y.max()) | (mean > family.most - 1e-8))

    def _failure(self, point: "_Point", used: Any) -> str:
        family, is_extreme = self.family, self._extremes(point, used)
        if is_extreme.any() and self.link.is_pure and not self._is_bounded:
            coef = np.abs(self.restore @ point.coef) * self._spreads()
            names = np.array(self.names)[coef >= 0.3 * coef.max()]
            return (
                f"There is separation: {listing(names)} can predict y perfectly in "
                f"{is_extreme.sum():,} of {len(is_extreme):,} rows, so a coefficient is "
                "infinite. Merge levels, or drop the term."
            )
        cause = ", as fitted means reach the edge of the family's range" * bool(is_extreme.any())
        return (
            f"The {family.name} model with the {self.link.name} link did not converge{cause}. "
            "Try another link or fewer terms."
        )

    def _spreads(self) -> Floats:
        """Return the scale of each coefficient's column; 1 for indicators, 0 for a constant."""
        numeric = self.basis.numeric
        spreads = np.append(np.ones(self.basis.n_tabled), numeric.std(axis=1))
        return spreads[self.places]


class _Point:
    """The equation at some coefficients of the basis. `near` lends its information."""

    def __init__(
        self,
        model: Scoring,
        weights: Floats,
        coef: Floats,
        near: "_Point | None" = None,
        known: NormalEquations | None = None,
    ) -> None:
        self.model, self.weights, self.coef = model, weights, coef
        self._known = known if near is None else near.equations

    @cached_property
    def eta(self) -> Floats:
        return self.model.basis.combine(self.coef) + self.model.offset

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """Each row's mean, the factor on x in its estimating function, and its information."""
        model = self.model
        mean, slope = model.link.invert(self.eta)
        factor = slope / model.family.variance(mean)
        if not np.isfinite(factor).all():  # A row that a replicate leaves out may stray.
            factor = np.where(self.weights == 0, 0.0, factor)
        return mean, (model.y - mean) * factor, slope * factor

    @property
    def mean(self) -> Floats:
        return self._rows[0]

    @cached_property
    def gradient(self) -> Floats:
        return self.model.basis.totals(self.weights * self._rows[1])

    @cached_property
    def equations(self) -> NormalEquations:
        return self._known or NormalEquations(self.model.basis, self.weights * self._rows[2])

    def step(self, fixed: tuple[int, float] | None) -> Floats:
        """Return Fisher's step, bent so that it gives one coefficient its `fixed` value."""
        step = self.equations.solve(self.gradient)
        if fixed is None:
            return step
        row = self.model.restore[fixed[0]]
        direction = self.equations.solve(row)
        return np.asarray(
            step + direction * (fixed[1] - row @ (self.coef + step)) / (row @ direction)
        )

    def advance(self, step: Floats, *, is_forced: bool) -> "_Point | None":
        """Return the next point; None if no part of `step` is in the family's range."""
        is_linear = self.model.link.name == "identity" and not self.model.family.power
        for _ in range(1 if is_forced else 40):
            moved = _Point(self.model, self.weights, self.coef + step, self if is_linear else None)
            slope = step @ moved.gradient
            if np.isfinite(slope) and (is_forced or slope >= -0.5 * abs(step @ self.gradient)):
                return moved
            step = step / 2
        return None

    # What a solution offers.

    @cached_property
    def values(self) -> Floats:
        values = self.model.restore @ self.coef
        if self.equations.rank < len(values):
            values[~self.model.is_filled(self.weights)] = np.nan
        return values

    @cached_property
    def _residuals(self) -> Floats:
        mean, residuals, _ = self._rows
        is_exact = np.abs(self.model.y - mean).max() <= _EXACT_FIT * np.abs(mean).max()
        return residuals * (not is_exact)

    def _direction(self, coefficients: Floats) -> Floats:
        return self.equations.solve(coefficients @ self.model.restore)

    def scores(self, coefficients: Floats) -> Floats:
        return self._residuals * self.model.basis.combine(self._direction(coefficients))

    def profiled(self, column: int) -> Floats:
        row = self.model.restore[column]
        direction = self.equations.solve(row)
        return self._residuals * self.model.basis.combine(direction / (row @ direction))

    @cached_property
    def _inverse(self) -> Floats:
        return self.equations.solve(np.eye(len(self.coef)))

    @cached_property
    def _hat(self) -> Floats:
        return self.equations.weights * self.model.basis.forms(self._inverse)

    def leverages(self, coefficients: Floats, unit: Codes | None) -> Floats:
        """For a cluster with information H_c, the leverage is a′H_c H⁻¹ H_c a / a′H_c a."""
        if unit is None:
            return self._hat
        basis, information = self.model.basis, self.equations.weights
        unit, units = compress(unit, int(unit.max()) + 1)
        leverage = sums(unit, self._hat, len(units))
        if leverage.max() > _SLIGHT_LEVERAGE:
            lever = basis.combine(self._direction(coefficients))
            totals = indicators(unit, len(units), information * lever).T.tocsr()
            blocks = [totals @ basis.numeric.T]
            if isinstance(basis.table, Listed):
                blocks = [totals @ basis.table.matrix, sparse.csr_array(blocks[0])]
            pulls = Listed(sparse.hstack(blocks, format="csr") if blocks[1:] else blocks[0])
            own = sums(unit, information * lever**2, len(units))
            leverage = np.where(own > 0, pulls.forms(self._inverse) / own, 0.0)
        return leverage[unit]
