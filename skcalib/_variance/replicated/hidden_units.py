"""The first-stage units and strata that supplied replicates hide, as far as their weights show.

Rows that the same replicates drop are one unit. Units are one stratum if they move together: in
the same few replicates, as in a jackknife, or always in opposite directions, as in half-samples.
The units that are left over, such as a bootstrap's, make up one more stratum.

This gives an interval its shape, and shows a coefficient that rests on one unit. The variance comes
from the replicates themselves.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcalib._design.draw import Draw
from skcalib._design.record import Design
from skcalib._support.grouping import indicators
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.replicated.schemes import Scheme

# A replicate has dropped a row, or doubled it, if its factor is past these. Recalibration
# seldom moves a weight that far.
_DROPPED, _DOUBLED = 0.85, 1.5
# A replicate has moved a unit if the mean of its rows' factors is this far from 1.
_MOVED = 0.15
# In a larger file, all the replicates are read for only this many rows.
_PROBED_ROWS = 10_000
# If those show more units than this for each replicate, none stands out, and rows will do.
_MOST_UNITS = 4


def hidden_design(scheme: Scheme, design: Design) -> Design | None:
    """Return `design` with the units and strata that the replicates hide, if they hide any."""

    def find() -> Design | None:
        draw = _find_draw(scheme, design.weights)
        return None if draw is None else replace(design, draws=(draw,))

    return scheme.remembered("hidden design", find) if scheme.hides_design else None


def _find_draw(scheme: Scheme, weights: Floats) -> Draw | None:
    """Return the units and strata; None if the rows themselves are the units."""
    most_units = _MOST_UNITS * len(scheme.scales)
    probed = np.flatnonzero(weights)
    if is_sampled := len(probed) > _PROBED_ROWS:
        at_hand = scheme.factors_at_hand  # They often settle it, and spare a read.
        if at_hand is not None and _patterns(_factor_signs(at_hand)).max() >= most_units:
            return None
        probed = np.sort(np.random.default_rng(0).choice(probed, _PROBED_ROWS, replace=False))
    factors = scheme.factors(probed)
    signs = _factor_signs(factors)
    if is_sampled:
        if _patterns(signs).max() >= most_units:
            return None
        signs = _read_telling_signs(scheme, signs, weights)
    else:
        signs, known = np.zeros((len(weights), len(scheme.scales)), dtype=np.int8), signs
        signs[probed] = known
    # A row that no replicate moves is a unit by itself.
    codes = np.where(signs.any(axis=1), _patterns(signs), -1 - np.arange(len(weights)))
    unit = pd.factorize(codes)[0].astype(np.intp)
    n_units = int(unit.max()) + 1
    if not 1 < n_units < len(unit):
        return None
    members = indicators(unit[probed], n_units).T
    stratum = _find_strata(members @ (factors - 1) / np.maximum(members.sum(axis=1), 1)[:, None])
    return Draw(unit, stratum, np.bincount(stratum).astype(float), None, None)


def _factor_signs(factors: Floats) -> np.ndarray:
    return _signs(factors < _DROPPED, factors > _DOUBLED)


def _signs(is_dropped: Mask, is_doubled: Mask) -> np.ndarray:
    """Return rows × replicates: −1 where dropped and, for a row that never is, 1 where doubled."""
    return (is_doubled & ~is_dropped.any(axis=1, keepdims=True)).astype(np.int8) - is_dropped


def _read_telling_signs(scheme: Scheme, probed: np.ndarray, weights: Floats) -> np.ndarray:
    """Return every row's signs in the replicates that are needed to tell the `probed` apart."""
    # A row of zeros stands for the rows that never move.
    distinct = np.vstack(
        [probed[np.unique(_patterns(probed), return_index=True)[1]], np.zeros_like(probed[:1])]
    )
    chosen, classes = [], np.zeros(len(distinct), dtype=np.intp)
    for number in range(distinct.shape[1]):
        finer = pd.factorize(3 * classes + distinct[:, number])[0]
        if finer.max() > classes.max():
            chosen.append(number)
            classes = finer
    marks = np.zeros((2, len(chosen), len(weights)), dtype=bool)
    for place, factors in enumerate(scheme.some(chosen)):
        marks[0, place] = (factors < _DROPPED) & (weights != 0)
        if (distinct > 0).any():
            marks[1, place] = factors > _DOUBLED
    return _signs(marks[0].T, marks[1].T)


def _find_strata(changes: Floats) -> Codes:
    """Return each unit's stratum, from units × replicates of mean factors less 1."""
    signs = np.where(np.abs(changes) > _MOVED, np.sign(changes), 0).astype(np.int8)
    first = np.take_along_axis(signs, (signs != 0).argmax(axis=1)[:, None], axis=1)
    moves_seldom = np.count_nonzero(signs, axis=1, keepdims=True) < signs.shape[1] / 3
    stratum = _patterns(np.where(moves_seldom, np.abs(signs), signs * first))
    is_left_over = (np.bincount(stratum)[stratum] == 1) | ~signs.any(axis=1)
    # One unit cannot be a stratum, so if only one is left over it joins another.
    spare = stratum[is_left_over.argmin()] if is_left_over.sum() == 1 else -1
    return np.asarray(pd.factorize(np.where(is_left_over, spare, stratum))[0], dtype=np.intp)


def _patterns(signs: np.ndarray) -> Codes:
    """Return a code for each distinct row of a table of −1, 0 and 1."""
    codes = np.zeros(len(signs), dtype=np.intp)
    for start in range(0, signs.shape[1], 16):  # 3¹⁶ times the number of rows fits an integer.
        digits = signs[:, start : start + 16]
        codes = pd.factorize(3**16 * codes + digits @ 3 ** np.arange(digits.shape[1]))[0]
    return np.asarray(codes, dtype=np.intp)
