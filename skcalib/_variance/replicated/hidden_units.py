"""The first-stage units that supplied replicates hide, as far as their weights give them away."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from skcalib._design.draw import Draw
from skcalib._support.typing import Codes
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.analysis import Replicated
from skcalib._variance.replicated.published import Published

# A replicate has dropped a row, or doubled it, if its factor is past these. Recalibration
# seldom moves a weight that far.
_DROPPED, _DOUBLED = 0.85, 1.5
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_FOUND: WeakKeyDictionary[Published, Codes] = WeakKeyDictionary()


def linearised(analysis: Analysis) -> Analysis:
    """Return the analysis whose units' scores show the estimate's shape."""
    if not (isinstance(analysis, Replicated) and isinstance(analysis.plan.scheme, Published)):
        return analysis
    scheme, chain = analysis.plan.scheme, analysis.chain
    if scheme not in _FOUND:
        _FOUND[scheme] = _find_units(scheme)
    unit = _FOUND[scheme]
    n_units = int(unit.max()) + 1
    if not 1 < n_units < len(unit):
        return analysis
    draw = Draw(unit, np.zeros(n_units, dtype=np.intp), np.array([float(n_units)]), None, None)
    return Analysis(analysis.estimate, replace(chain, design=replace(chain.design, draws=(draw,))))


def _find_units(scheme: Published) -> Codes:
    """Put together the rows that the same replicates drop; or double, if none drops them."""
    weights, numbers = scheme.weights, range(len(scheme.scales))
    pattern, threshold = np.zeros(len(weights), dtype=np.uint64), _DROPPED * weights
    for number in numbers:
        pattern *= _MIXER
        pattern += scheme.columns[number] < threshold
    kept = np.flatnonzero(pattern == 0)
    own = np.zeros(len(kept), dtype=np.uint64)
    for number in numbers if len(kept) else ():
        own = own * _MIXER + (scheme.columns[number][kept] > _DOUBLED * weights[kept])
    pattern[kept] = ~np.where(own == 0, kept.astype(np.uint64) + 2, own)
    return np.asarray(pd.factorize(pattern)[0], dtype=np.intp)
