"""The rule of `AutoInterval`. docs/methods/auto.md gives the reason for each part.

`rule` puts the parts together. For one result:

- `units` groups the sampling units and finds their leverage, and `cells` sums up their scores;
- `shape` turns those into an inflation, degrees of freedom and a skewness;
- `binomial` gives shares, counts and quantiles their limits;
- `giants` allows for the large units that a frame shows were missed;
- `possible` says which values the sample has ruled out.

For several results, `linear` gives the limits of a linear contrast. Everything else is built on
that alone: `curved` for a function of the results, and `joint` for a test of several contrasts.
"""

from skcalib._intervals.auto.rule import Auto
from skcalib._intervals.auto.skewed import Skewed

__all__ = ["Auto", "Skewed"]
