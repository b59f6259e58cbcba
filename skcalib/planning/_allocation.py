"""Sharing a sample among strata, in whole numbers."""

from typing import Any

import numpy as np

from skcalib._inputs.options import check_choice, check_integer, check_number
from skcalib._support.messages import listing
from skcalib._support.typing import Codes, Floats
from skcalib.planning._apportionment import largest_remainders, least_variance
from skcalib.planning._strata import Strata

# What each method needs, and what else it can use.
_ARGUMENTS = {
    "proportional": ((), ()),
    "neyman": (("standard_deviations",), ()),
    "cost": (("standard_deviations", "costs"), ("budget",)),
    "power": ((), ("standard_deviations", "means", "power")),
}


def allocate(
    population_sizes: Any,
    n: int | None = None,
    method: str = "proportional",
    *,
    standard_deviations: Any = None,
    costs: Any = None,
    budget: float | None = None,
    means: Any = None,
    power: float | None = None,
    min_size: Any = 2,
    max_size: Any = None,
) -> Any:
    """Share a sample among strata, in whole numbers that add up and keep within bounds.

    Whatever is given by stratum is matched by name if `population_sizes` has names, and by
    position if it is a list. Strata that cross several columns may list those columns in any
    order, if each Series or table names them. One number serves for every stratum.

    Parameters
    ----------
    population_sizes : mapping by stratum, or array-like of shape (n_strata,)
        The number of units N in each stratum.
    n : int, optional
        The whole sample's size. Give this or `budget`.
    method : {"proportional", "neyman", "cost", "power"}, default="proportional"
        In proportion to N; to N S, where S is the standard deviation; to N S/√cost; or to
        N to a `power`. Neyman's whole numbers have the least variance of any within the
        bounds. The others are rounded by largest remainders.
    standard_deviations : float or by stratum, optional
        Of the outcome, or of a variable like it. A stratum of one unit needs none.
    costs : float or by stratum, optional
        The cost of one unit.
    budget : float, optional
        With ``method="cost"``, the most that the units may cost together. It is spent where
        it lowers the variance most, until no further unit can be afforded.
    means : float or by stratum, optional
        With ``method="power"`` and `standard_deviations`, gives Bankier's allocation, in
        proportion to (N × mean) to the `power`, times S/mean.
    power : float, optional
        From 0, which serves each stratum's own estimate, to 1, which serves the overall one.
        The default is 0.5.
    min_size : int or by stratum, default=2
        The fewest units from a stratum; a smaller one is taken whole. A variance needs two.
    max_size : int or by stratum, optional
        The most units from a stratum. None gives more than it has.

    Returns
    -------
    dict or ndarray of shape (n_strata,)
        The sample sizes; a dict if the strata have names.

    See Also
    --------
    stratify : Make the strata as well.
    sample_size : Find `n`.

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. Journal of the
    Royal Statistical Society, 97, 558–625.

    Bankier, M. D. (1988). Power allocations: determining sample sizes for subnational areas. The
    American Statistician, 42, 174–177.

    Examples
    --------
    >>> from skcalib.planning import allocate
    >>> schools = {"E": 4421, "H": 755, "M": 1018}
    >>> allocate(schools, 100)
    {'E': 71, 'H': 12, 'M': 17}
    >>> allocate(schools, 100, "neyman", standard_deviations={"E": 170, "H": 680, "M": 450})
    {'E': 43, 'H': 30, 'M': 27}
    """
    given = {"standard_deviations": standard_deviations, "costs": costs, "means": means}
    _check_arguments(method, given | {"budget": budget, "power": power})
    if (n is None) == (budget is None):
        raise ValueError("Give either n or, with method='cost', a budget.")
    strata = Strata.read(population_sizes)
    values = {name: strata.amounts(v, name) for name, v in given.items() if v is not None}
    shares = _shares(method, strata.sizes, power, values)
    least, most = strata.bounds(min_size, max_size)
    if budget is not None:
        cheapest = float(least @ values["costs"])
        if check_number("budget", budget, above=0) < cheapest * (1 - 1e-12):
            raise ValueError(
                f"budget is {budget:g}, but min_size units from each stratum cost {cheapest:g}."
            )
        return strata.label(least_variance(budget, shares, least, most, values["costs"]))
    n = check_integer("n", n, at_least=1)
    if not least.sum() <= n <= most.sum():
        raise ValueError(
            f"n must be from {least.sum()} (min_size from each stratum) to {most.sum()} (all "
            f"that population_sizes and max_size allow); got {n}."
        )
    share_out = least_variance if method == "neyman" else largest_remainders
    return strata.label(share_out(n, shares, least, most))


def _check_arguments(method: str, arguments: dict[str, Any]) -> None:
    check_choice("method", method, _ARGUMENTS)
    needed, optional = _ARGUMENTS[method]
    for name, value in arguments.items():
        if value is None and name in needed:
            raise ValueError(f"method={method!r} needs {name}.")
        if value is not None and name not in needed + optional:
            users = [other for other, (a, b) in _ARGUMENTS.items() if name in a + b]
            raise ValueError(f"method={method!r} takes no {name}, which is for {listing(users)}.")


def _shares(method: str, sizes: Codes, power: Any, values: dict[str, Floats]) -> Floats:
    """Return what the sample sizes would be in proportion to, without bounds."""
    ones = np.ones(len(sizes))
    deviations = values.get("standard_deviations", ones)
    if method != "power":
        return np.asarray(sizes * deviations / np.sqrt(values.get("costs", ones)))
    if len(values) == 1:
        raise ValueError("method='power' takes standard_deviations and means together, or neither.")
    power = 0.5 if power is None else check_number("power", power, at_least=0)
    if power > 1:
        raise ValueError(f"power must be from 0 to 1; got {power:g}.")
    means = values.get("means", ones)
    return np.asarray((sizes * means) ** power * deviations / means)
