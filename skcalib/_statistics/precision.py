"""Thresholds for values that were stored in single precision, as Stata's floats are.

In single precision 0.1 is a little more than 0.1, and 6.6 a little less than 6.6. A row that is at
a threshold would fall on one side of it or the other by chance, unless the threshold is rounded in
the same way.
"""

import numpy as np
from numpy.typing import ArrayLike

from skcalib._support.typing import Floats


def rounded_like(thresholds: ArrayLike, values: Floats) -> Floats:
    """Round `thresholds` to single precision if `values` have fractions and no more than that."""
    is_single = (values.astype(np.float32) == values).all() and (values % 1).any()
    return np.asarray(thresholds, np.float32 if is_single else float).astype(float)
