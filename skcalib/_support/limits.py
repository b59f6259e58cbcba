"""Sizes past which a fit is refused before it allocates. See docs/limits.md."""

MAX_CONSTRAINTS = 5_000
MAX_CATEGORIES = 1_000
MAX_COEFFICIENTS = 2_000
MAX_RESULTS = 10_000_000
MAX_COVARIANCE = 2_000
MAX_REPLICATES = 50_000
# Replicates × rows when exporting weights, replicates × results in a fit, and the entries of a
# model's information matrices in all domains.
MAX_HELD = 500_000_000
# The fourth power of a weight times a value must not overflow.
MAX_VALUE = 1e35

# The most numbers in one block of a computation that works in blocks.
BLOCK = 2**21


def check_model_size(n_coefficients: int, n_domains: int = 1) -> None:
    """Refuse a model with too many coefficients, by itself or over all the levels of `by`."""
    if n_coefficients > MAX_COEFFICIENTS:
        raise ValueError(
            f"The model has at least {n_coefficients:,} coefficients; the limit is "
            f"{MAX_COEFFICIENTS:,}. Merge levels, drop an interaction, or give a spline fewer "
            "degrees of freedom."
        )
    size = f"{n_domains:,} levels of by × {n_coefficients:,} coefficients"
    remedy = "Is by an ID? Otherwise merge its levels, or fit a smaller model."
    if n_domains * n_coefficients > MAX_RESULTS:
        raise ValueError(f"{size} is past the limit of {MAX_RESULTS:,} results. {remedy}")
    if n_domains * n_coefficients**2 > MAX_HELD:
        raise ValueError(
            f"{size} is too many: each level holds a matrix of coefficients × coefficients, and "
            f"the limit is {MAX_HELD:,} numbers in all. {remedy}"
        )
