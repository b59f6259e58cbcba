"""Each link's derivatives, against differences."""

import numpy as np
import pytest

from skcalib._statistics.likelihoods.families import LINKS
from tests.checks import assert_allclose


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_slope_and_bend(link):
    eta, step = np.array([0.3, 0.8, 1.4]), 1e-6
    (_, slope), above, below = (link.invert(eta + move) for move in (0, step, -step))
    assert_allclose((above[0] - below[0]) / (2 * step), np.broadcast_to(slope, 3), rtol=1e-6)
    bend = (above[1] - below[1]) / (2 * step) / slope
    assert_allclose(link.bend(eta), np.broadcast_to(bend, 3), rtol=1e-6, atol=1e-9)
