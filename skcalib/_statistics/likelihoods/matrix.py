"""One domain's model matrix, in a form that is safe and quick to compute with.

The user's matrix X is rows × p. The fit uses *working* columns Z = X R, which span the same
space. Their coefficients b give the user's as β = R b. Columns that are mostly zero stay sparse.
The others are centred, and are made orthogonal if they are nearly collinear, as the powers of a
calendar year are.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._support.grouping import compress, indicators, members, sums
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.tables import CellMatrix

# A first look at the matrix takes about this many evenly spaced rows.
_GLANCE = 2000
# Columns whose correlations have an eigenvalue below this would cost the fit too many digits.
_NEARLY_COLLINEAR = 1e-7
# A column is a combination of the others if less than this share of its length is left beside
# them. The first figure allows for data in single precision, the second for double precision.
_DATA_ROUNDING, _ARITHMETIC_ROUNDING = 3e-6, 1e-13
# A leverage above this is 1, but for rounding.
_FULL_LEVERAGE = 1 - 1e-7


@record
class ModelMatrix:
    """The working columns Z, and how they relate to the user's."""

    columns: Regressors
    #: R, whose rows are the user's columns and whose columns are the working ones.
    restore: Floats
    #: The position of each of the user's columns among the working ones.
    places: Codes
    names: Sequence[str]
    #: The intercept's position among the user's columns.
    intercept: int | None

    @classmethod
    def of(cls, matrix: Any, names: Sequence[str], intercept: int | None) -> "ModelMatrix":
        """Make the working columns from a dense or sparse `matrix`."""
        (n_rows, width), table = matrix.shape, None
        if sparse.issparse(matrix):
            matrix = matrix.tocsc()
            is_dense = np.diff(matrix.indptr) > n_rows / 2
            numeric = matrix[:, is_dense].T.toarray(order="C")
            table = None if is_dense.all() else CellMatrix(matrix[:, ~is_dense].tocsr())
        else:
            is_dense, numeric = np.ones(width, dtype=bool), np.array(matrix.T, order="C")
        restore, centres = np.eye(width), np.zeros(len(numeric))
        varies = np.ptp(numeric, axis=1) > 0  # A constant stays as it is, to be found collinear.
        if intercept is not None:
            centres = np.where(varies, numeric.mean(axis=1), 0.0)
            numeric -= centres[:, None]
            restore[intercept, is_dense] -= centres
        if _is_nearly_collinear(numeric[:, :: n_rows // _GLANCE + 1][varies]):
            chosen = is_dense.nonzero()[0][varies]
            rotation = _orthogonaliser(numeric[varies], centres[varies])
            numeric[varies] = rotation.T @ numeric[varies]
            restore[:, chosen] = restore[:, chosen] @ rotation
        order = is_dense.argsort(kind="stable")
        columns = Regressors(None, table, numeric)
        return cls(columns, restore[:, order], order.argsort(), names, intercept)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return int(self.columns.numeric.shape[1])

    @cached_property
    def slopes(self) -> Codes:
        """The positions of the user's columns, but for the intercept."""
        return np.flatnonzero(np.arange(len(self.names)) != self.intercept)

    def without_intercept(self) -> tuple[Regressors, Floats]:
        """Return the other working columns, and their columns of R."""
        assert self.intercept is not None
        place, columns = self.places[self.intercept], self.columns
        numeric = np.delete(columns.numeric, place - columns.n_tabled, axis=0)
        return Regressors(None, columns.table, numeric), np.delete(self.restore, place, axis=1)

    def is_filled(self, weights: Floats) -> Mask:
        """Mark the user's columns that are not zero in every row with a weight."""
        squares = self.columns.gram(np.where(weights != 0, 1.0, 0.0)).diagonal()
        return np.asarray(squares > 0)[self.places]

    def scales(self) -> Floats:
        """Return the standard deviation of each of the user's dense columns, and 1 for the rest."""
        split = self.columns.n_tabled
        is_dense = self.places >= split
        numeric = np.linalg.inv(self.restore[is_dense, split:]).T @ self.columns.numeric
        scales = np.ones(len(self.places))
        scales[is_dense] = numeric.std(axis=1)
        return scales

    def collinearity(self, weights: Floats) -> str | None:
        """Name the terms of one combination that is zero in every row, if there is one."""
        equations = NormalEquations(self.columns, weights)
        if equations.rank >= self.is_filled(weights).sum():
            return None
        gram = self.columns.gram(weights)
        null = np.eye(len(gram)) - equations.solve(gram)
        is_redundant = (np.abs(null.diagonal()) > 0.5) & (gram.diagonal() != 0)
        lengths = np.sqrt(np.abs(gram.diagonal()))[self.places]
        parts = np.abs(self.restore @ null[:, is_redundant.argmax()]) * lengths
        names = np.array(self.names)[parts >= 1e-6 * parts.max()]
        return (
            f"The terms {listing(names)} are collinear in the model's {self.n_rows:,} rows: one is "
            "constant or a combination of the others, so they have no one solution. Drop a term, "
            "merge levels, or centre a column such as a year before taking its powers."
        )

    def lone_shares(
        self, weights: Floats, unit: Codes | None, is_sampled: Mask, combinations: Any = None
    ) -> Floats:
        """Return how much of each coefficient, or each row of `combinations`, single units decide.

        A first-stage unit is *lone* if some Z v is zero outside it, as the indicator of a level in
        one cluster is. The fit then matches that unit, and its residuals hide its variance. With
        G = Z'Z and v'G v = 1, a combination a has the share Σ (a'v)² / a'G⁻¹a, from 0 to 1.
        Only the units of the rows that `is_sampled` marks have a variance to hide.
        """
        shares = np.zeros(len(self.names) if combinations is None else combinations.shape[0])
        unit = np.arange(self.n_rows) if unit is None else unit
        strides = sorted({self.n_rows // _GLANCE + 1, 1}, reverse=True)
        if any(self._halves_have_full_rank(weights, unit, stride) for stride in strides):
            return shares
        is_present = weights != 0
        equations = NormalEquations(self.columns, np.where(is_present, 1.0, 0.0))
        inverse = equations.solve(np.eye(self.columns.width))
        hat = np.where(is_present & is_sampled, self.columns.forms(inverse), 0.0)
        # A lone unit's leverages add up to 1 or more, so there are at most p candidates.
        is_candidate = (sums(unit, hat, 0)[unit] > _FULL_LEVERAGE) & is_present
        if not is_candidate.any():
            return shares
        working = self.restore if combinations is None else combinations @ self.restore
        for directions in self._lone_directions(is_candidate.nonzero()[0], unit, inverse):
            shares += np.square(working @ directions).sum(axis=1)
        return np.asarray(np.nan_to_num(shares / CellMatrix(working).forms(inverse)))

    def _halves_have_full_rank(self, weights: Floats, unit: Codes, stride: int) -> bool:
        """Say whether each half of the units determines the fit, on every `stride`-th row."""
        columns = self.columns if stride == 1 else _take(self.columns, slice(None, None, stride))
        # Multiples of an irrational number follow no pattern that the data may have.
        is_first, is_present = unit[::stride] * np.sqrt(2) % 1 < 0.5, weights[::stride] != 0
        return all(
            NormalEquations(columns, np.where(half & is_present, 1.0, 0.0)).rank == columns.width
            for half in (is_first, ~is_first)
        )

    def _lone_directions(self, rows: Codes, unit: Codes, inverse: Floats) -> Iterator[Floats]:
        """Yield each unit's v as columns: the eigenvectors of G⁻¹G_c whose eigenvalue is 1."""
        candidate, distinct = compress(unit[rows], int(unit.max()) + 1)
        for positions in members(candidate, len(distinct)):
            gram = _take(self.columns, rows[positions]).gram(np.ones(len(positions)))
            used = np.flatnonzero(gram.diagonal())
            lengths = np.sqrt(gram.diagonal()[used])
            squares, axes = np.linalg.eigh(gram[np.ix_(used, used)] / lengths / lengths[:, None])
            root = lengths[:, None] * axes * np.sqrt(squares.clip(0))
            leverages, turns = np.linalg.eigh(root.T @ inverse[np.ix_(used, used)] @ root)
            yield inverse[:, used] @ root @ turns[:, leverages > _FULL_LEVERAGE]


def group_totals(columns: Regressors, values: Floats, group: Codes, n_groups: int) -> Any:
    """Return groups × columns of Σ `values` × z; sparse if some of the columns are."""
    numeric = np.array([sums(group, values * column, n_groups) for column in columns.numeric])
    numeric = numeric.reshape(-1, n_groups).T
    if not isinstance(columns.table, CellMatrix):
        return numeric
    tabled = indicators(group, n_groups, values).T.tocsr() @ columns.table.matrix
    return sparse.hstack([tabled, sparse.csr_array(numeric)], format="csr")


def _take(columns: Regressors, rows: Codes | slice) -> Regressors:
    table = (
        CellMatrix(columns.table.matrix[rows]) if isinstance(columns.table, CellMatrix) else None
    )
    return Regressors(None, table, columns.numeric[:, rows])


def _is_nearly_collinear(numeric: Floats) -> bool:
    if len(numeric) < 2:
        return False
    gram = numeric @ numeric.T
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return bool(np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] < _NEARLY_COLLINEAR)


def _orthogonaliser(numeric: Floats, centres: Floats) -> Floats:
    """Return what makes the columns orthogonal; the identity if they are truly collinear."""
    width, n_rows = numeric.shape
    if n_rows < width:
        return np.eye(width)
    upper = np.linalg.qr(numeric.T, mode="r") / np.sqrt(n_rows)
    deviations = numeric.std(axis=1)
    sizes = np.sqrt(np.square(numeric).mean(axis=1) + centres**2)
    # The cube of m + t leaves about (t / m)³ of its size beside the lower powers, and that is data.
    rounding = np.maximum(_DATA_ROUNDING * (deviations / sizes) ** 3, _ARITHMETIC_ROUNDING)
    if (np.abs(upper.diagonal()) < rounding * sizes).any():
        return np.eye(width)
    return np.linalg.inv(upper)
