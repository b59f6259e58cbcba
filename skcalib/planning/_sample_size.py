"""The sample size for a margin of error, or for the power to see a difference.

An endless population needs n₀ = design effect × (z S / margin)² respondents, and a population of N
needs n₀ / (1 + n₀ / N). The number to draw is that over the response rate.
"""

import math
from typing import Any

from scipy.special import ndtri

from skcalib._inputs.options import check_alpha, check_integer, check_number


def sample_size(
    *,
    margin: float | None = None,
    difference: float | None = None,
    standard_deviation: float | None = None,
    share: float | None = None,
    alpha: float = 0.05,
    power: float | None = None,
    design_effect: float = 1.0,
    population_size: int | None = None,
    response_rate: float = 1.0,
) -> int:
    """Return how many units to draw, for a margin of error or the power to see a difference.

    Give `margin` or `difference`, and `standard_deviation` for a mean or `share` for a share.
    The estimate is taken to be normal with a known variance. That is optimistic below about
    30 respondents, for a skewed outcome, and for a share with fewer than 10 expected cases.

    Parameters
    ----------
    margin : float, optional
        Half the interval's length, in the outcome's units: 0.03 for 3 points of a share.
    difference : float, optional
        The difference to detect between two independent groups of equal size, in a
        two-sided test. The result is then the size of each group.
    standard_deviation : float, optional
        The outcome's, among the population's units.
    share : float, optional
        The expected share, from 0 to 1; 0.5 needs the largest sample. With `difference`,
        the second group's is ``share + difference``.
    alpha : float, default=0.05
        The error rate of the interval or the test.
    power : float, optional
        The chance of detecting `difference`. The default is 0.8.
    design_effect : float, default=1
        The design's variance over that of a simple random sample without replacement.
    population_size : int, optional
        For the finite population correction; each group's, with `difference`. Leave it out
        to test whether the processes behind two groups differ.
    response_rate : float, default=1
        The share of the drawn units that are expected to respond.

    Returns
    -------
    int
        The number to draw, for at least two respondents.

    See Also
    --------
    allocate : Share the sample among strata.
    skcalib.simulation.compare : Check the size on a population like yours.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> from skcalib.planning import sample_size
    >>> sample_size(margin=0.03, share=0.5)
    1068
    >>> sample_size(margin=10, standard_deviation=128, population_size=6194, response_rate=0.8)
    715
    >>> sample_size(difference=0.1, share=0.3, power=0.9, design_effect=1.5)
    715
    """
    if (margin is None) == (difference is None):
        raise ValueError("Give either margin, for an interval, or difference, for a test.")
    if (standard_deviation is None) == (share is None):
        raise ValueError("Give either standard_deviation, for a mean, or share, for a share.")
    z = -float(ndtri(check_alpha(alpha) / 2))
    if share is None:
        deviation = check_number("standard_deviation", standard_deviation, above=0)
    else:
        deviation = _share_deviation(check_number("share", share, above=0, below=1))
    if difference is not None:
        needed = _for_power(difference, deviation, share, z, 0.8 if power is None else power)
    elif power is not None:
        raise ValueError("power goes with difference, not with margin.")
    else:
        widest = math.inf if share is None else 1
        needed = (z * deviation / check_number("margin", margin, above=0, below=widest)) ** 2
    needed *= check_number("design_effect", design_effect, above=0)
    return _to_draw(needed, population_size, response_rate, is_share=share is not None)


def _share_deviation(share: float) -> float:
    return math.sqrt(share * (1 - share))


def _for_power(difference: Any, deviation: float, share: Any, z: float, power: Any) -> float:
    """Return each group's size in a simple random sample of an endless population."""
    difference = check_number("difference", difference)
    if not difference:
        raise ValueError("difference must not be 0: give the smallest one that matters.")
    z_power = float(ndtri(check_number("power", power, at_least=0.5, below=1)))
    if_equal = if_different = math.sqrt(2) * deviation
    if share is not None:
        other = check_number("share + difference", share + difference, above=0, below=1)
        if_equal = math.sqrt(2) * _share_deviation((share + other) / 2)
        if_different = math.hypot(deviation, _share_deviation(other))
    return float(((z * if_equal + z_power * if_different) / difference) ** 2)


def _to_draw(needed: float, population_size: Any, response_rate: Any, *, is_share: bool) -> int:
    """Allow for a finite population, and then for nonresponse."""
    rate = check_number("response_rate", response_rate, above=0)
    if rate > 1:
        raise ValueError(f"response_rate must be a share, at most 1; got {rate:g}.")
    size = math.inf
    if population_size is not None:
        size = check_integer("population_size", population_size, at_least=2)
    if is_share:
        needed /= 1 - 1 / size  # A share's S² is p(1 − p) N/(N − 1).
    respondents = max(needed / (1 + needed / size), 2)
    drawn = math.ceil(respondents / rate * (1 - 1e-12))
    if drawn > size:
        raise ValueError(
            f"That needs {math.ceil(respondents):,} respondents, but a census of {size:,} would "
            f"give {size * rate:,.0f} at this response_rate. Ask for less precision."
        )
    return drawn
