"""The timed tasks: the data, and how each package does the job.

Every function starts from a frame in memory, and returns numbers that must agree.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse
from scipy.linalg import hadamard
from scipy.special import stdtrit

import skcalib as sk

DESIGN = {"strata": "stratum", "clusters": "psu", "sample_weight": "w"}
MARGINS = [f"m{j}" for j in range(5)]
NUMBERS = [f"x{j}" for j in range(20)]
REPLICATES = [f"r{k}" for k in range(1, 81)]
SUPPLIED = {"sample_weight": "w", "replicate_weights": REPLICATES}
SVY_REPLICATION = {"method": "replication", "variance_center": "estimate"}
TOLERANCE = 1e-8


@dataclass
class Task:
    name: str
    data: pl.DataFrame
    runners: dict[str, Callable]
    # R's name for the task in speed.R, and the targets that it needs.
    in_r: str | None = None
    targets: dict = field(default_factory=dict)
    agreement: float = 1e-6
    # Another tolerance for the standard errors, which are then the answer's second half.
    error_agreement: float | None = None
    # A closer check of skcalib's standard errors against svy, where the timed call has others.
    check_errors: Callable | None = None
    interval: str = "WaldInterval"


def survey(n_rows, seed=0, **sizes):
    """Make 500 strata of 4 clusters, with a column of random codes for each of `sizes`."""
    rng = np.random.default_rng(seed)
    columns = {
        name: rng.integers(size, size=n_rows)
        for name, size in ({"stratum": 500, "psu": 4} | sizes).items()
    }
    return pl.DataFrame(columns | {"y": rng.lognormal(size=n_rows), "w": rng.uniform(1, 3, n_rows)})


def arrays(data, *names):
    return [data[name].to_numpy() for name in names]


def svy_sample(data, **design):
    import svy

    return svy.Sample(
        data, svy.Design(**(design or {"stratum": "stratum", "psu": "psu", "wgt": "w"}))
    )


def svy_results(result):
    ordered = sorted(result.estimates, key=lambda e: (e.by_level or (), e.y_level or ""))
    return [[e.est for e in ordered], [e.se for e in ordered]]


def samplics_mean(data, clustered=True, by=None):
    from samplics import PopParam, TaylorEstimator

    y, w, stratum = arrays(data, "y", "w", "stratum")
    psu = stratum * 4 + data["psu"].to_numpy() if clustered else None
    model = TaylorEstimator(PopParam.mean)
    model.estimate(y, w, stratum=stratum, psu=psu, domain=by and data[by].to_numpy())
    if by is None:
        return [model.point_est, model.stderror]
    return [[values[k] for k in sorted(values)] for values in (model.point_est, model.stderror)]


def cluster_error(totals):
    """Give standard errors from the totals of 500 × 4 clusters, for each column."""
    totals = totals.reshape(500, 4, -1)
    return np.sqrt(4 / 3 * ((totals - totals.mean(axis=1, keepdims=True)) ** 2).sum(axis=(0, 1)))


def mean(n_rows, n_domains=None):
    by = "domain" if n_domains else None

    def ours(data):
        model = sk.WaldInterval().fit(data, "y", **DESIGN, by=by)
        model.confidence_interval()
        return [model.estimate_, model.standard_error_]

    def floor(data):
        y, w, stratum, psu = arrays(data, "y", "w", "stratum", "psu")
        if by is None:
            estimate = w @ y / w.sum()
            totals = np.bincount(stratum * 4 + psu, w * (y - estimate)) / w.sum()
            return [estimate, cluster_error(totals)[0]]
        domain = data[by].to_numpy()
        sizes = np.bincount(domain, w)
        estimate = np.bincount(domain, w * y) / sizes
        cell = (stratum * 4 + psu) * n_domains + domain
        totals = np.bincount(cell, w * (y - estimate[domain]), 2000 * n_domains)
        return [estimate, cluster_error(totals) / sizes]

    runners = {
        "skcalib": ours,
        "NumPy": floor,
        "svy": lambda data: svy_results(svy_sample(data).estimation.mean("y", by=by)),
        "samplics": lambda data: samplics_mean(data, by=by),
    }
    data = survey(n_rows, domain=n_domains) if by else survey(n_rows)
    name = f"mean by {n_domains:,} domains" if by else "mean"
    return Task(f"{name}, {n_rows:,} rows", data, runners, "domains" if by else "mean")


def margin_data(n_rows):
    data, rng = survey(n_rows, **dict.fromkeys(MARGINS, 12)), np.random.default_rng(1)
    shares = {name: rng.uniform(0.7, 1.3, 12) for name in MARGINS}
    return data, {
        k: dict(enumerate((2 * n_rows * s / s.sum()).tolist())) for k, s in shares.items()
    }


def raking(n_rows):
    data, targets = margin_data(n_rows)
    shares = {k: {level: t / (2 * n_rows) for level, t in v.items()} for k, v in targets.items()}

    def floor(data):
        codes, w = arrays(data, *MARGINS), data["w"].to_numpy()
        cell = np.ravel_multi_index(codes, [12] * 5)
        start = np.bincount(cell, w, 12**5).reshape([12] * 5)
        table, worst = start.copy(), 1
        while worst > TOLERANCE:
            worst = 0
            for axis, name in enumerate(MARGINS):
                others = tuple(a for a in range(5) if a != axis)
                reached = table.sum(axis=others, keepdims=True)
                factors = np.reshape([*targets[name].values()], reached.shape) / reached
                table *= factors
                worst = max(worst, abs(factors - 1).max())
        return w * (table / np.where(start > 0, start, 1)).ravel()[cell]

    def with_svy(data):
        raked = svy_sample(data, wgt="w").weighting.rake(controls=targets, tol=TOLERANCE)
        return raked.data["rk_wgt"].to_numpy()

    def with_samplics(data):
        from samplics import SampleWeight

        margins = dict(zip(MARGINS, arrays(data, *MARGINS), strict=True))
        return SampleWeight().rake(
            data["w"].to_numpy(), margins, targets, tol=TOLERANCE, ctrl_tol=TOLERANCE
        )

    def with_rimpy(data):
        import rimpy

        raked = rimpy.rake(data, shares, convergence_threshold=TOLERANCE, total=2 * n_rows)
        return raked["weight"].to_numpy()

    def with_balance(data):
        from balance.weighting_methods.rake import rake

        # Its target_margins are rounded, so it gets a small weighted population with exact ones.
        ends = {name: np.cumsum([*shares[name].values()])[:-1] for name in MARGINS}
        cuts = np.unique([0, 1, *np.concatenate([*ends.values()])])
        population = pd.DataFrame({k: v.searchsorted(cuts[1:]) for k, v in ends.items()})
        frame = data.select(*MARGINS, "w").to_pandas()
        fit = rake(
            frame[MARGINS],
            frame["w"],
            population,
            pd.Series(2 * n_rows * np.diff(cuts)),
            transformations=None,
            convergence_rate=TOLERANCE,
            rate_tolerance=0,
        )
        return fit["weight"].to_numpy()

    runners = {
        "skcalib": lambda data: (
            sk.RakingCalibrator(targets, tol=TOLERANCE).fit(data, sample_weight="w").weights_
        ),
        "NumPy": floor,
        "svy": with_svy,
        "samplics": with_samplics,
        "rimpy": with_rimpy,
        "balance": with_balance,
    }
    # rimpy takes no design weights, so all start from equal ones.
    data = data.with_columns(w=pl.Series(np.full(n_rows, 2.0)))
    return Task(
        f"raking to 5 margins, {n_rows:,} rows", data, runners, "raking", targets, interval=""
    )


def linear(n_rows):
    rng = np.random.default_rng(2)
    data = survey(n_rows).with_columns(
        pl.Series(name, rng.normal(5, 1, n_rows)) for name in NUMBERS
    )
    targets = dict.fromkeys(NUMBERS, 10.02 * n_rows)

    def ours(data):
        model = sk.LinearCalibrator(targets, statistic="total").fit(data, "y", **DESIGN)
        return [model.estimate_, model.standard_error_]

    def floor(data):
        y, w, stratum, psu = arrays(data, "y", "w", "stratum", "psu")
        x = np.array(arrays(data, *NUMBERS))
        weighted = x * w
        gram = weighted @ x.T
        final = w * (1 + np.linalg.solve(gram, [*targets.values()] - weighted.sum(axis=1)) @ x)
        residuals = y - np.linalg.solve(gram, weighted @ y) @ x
        return [final @ y, cluster_error(np.bincount(stratum * 4 + psu, final * residuals))[0]]

    def with_svy(data):
        return svy_results(
            svy_sample(data).weighting.calibrate(controls=targets).estimation.total("y")
        )

    runners = {"skcalib": ours, "NumPy": floor, "svy": with_svy}
    return Task(
        f"calibration on 20 columns and a total, {n_rows:,} rows", data, runners, "linear", targets
    )


def bootstrap(n_rows):
    data, targets = margin_data(n_rows)

    def ours(data):
        interval = sk.WaldInterval(variance=sk.Bootstrap(200, random_state=0))
        steps = [("rake", sk.RakingCalibrator(targets, tol=TOLERANCE)), ("interval", interval)]
        model = sk.SurveyPipeline(steps).fit(data, "y", **DESIGN)
        return [model.estimate_, model.standard_error_]

    def with_svy(data):
        replicated = svy_sample(data).weighting.create_bs_wgts(200, rstate=0)
        raked = replicated.weighting.rake(controls=targets, tol=TOLERANCE)
        return svy_results(raked.estimation.mean("y", method="replication"))

    # The two draw different replicates: three Monte Carlo errors of the difference are 21%.
    name = f"200 bootstrap replicates, each raked, {n_rows:,} rows"
    return Task(name, data, {"skcalib": ours, "svy": with_svy}, error_agreement=0.21)


def with_replicates(data, seed=0):
    """Add 80 replicate weights with the factors of successive differences."""
    factors, rng = np.array([1 - 2**-0.5, 1, 1, 1 + 2**-0.5]), np.random.default_rng([3, seed])
    return data.with_columns(
        (data["w"] * factors[rng.integers(4, size=len(data))]).alias(name) for name in REPLICATES
    )


def svy_replicated(data):
    import svy

    return svy_sample(data, wgt="w", rep_wgts=svy.RepWeights(method="sdr", prefix="r", n_reps=80))


def results(model, data, **keywords):
    model.fit(data, "y", **keywords).confidence_interval()
    return [model.estimate_, model.standard_error_]


def supplied(n_rows, n_states=None, interval=sk.WaldInterval):
    by, data = "state" if n_states else None, with_replicates(survey(n_rows, state=n_states or 1))

    def ours(data):
        return results(interval(variance=sk.SuppliedReplicates("acs")), data, by=by, **SUPPLIED)

    def floor(data):
        y, state = arrays(data, "y", "state")
        matrix = np.array([y, np.ones(n_rows)])
        if by:
            places = (np.append(state, state + n_states), np.tile(np.arange(n_rows), 2))
            matrix = sparse.coo_array((matrix.ravel(), places))
        sums = np.array([matrix @ w for w in arrays(data, "w", *REPLICATES)]).reshape(81, 2, -1)
        means = sums[:, 0] / sums[:, 1]
        return [means[0], np.sqrt(4 / 80 * ((means[1:] - means[0]) ** 2).sum(axis=0))]

    def with_svy(data):
        return svy_results(svy_replicated(data).estimation.mean("y", by=by, **SVY_REPLICATION))

    name = f"mean{f' by {n_states} states' if by else ''}, {n_rows:,} rows, 80 supplied replicates"
    runners = {"skcalib": ours, "NumPy": floor, "svy": with_svy}
    return Task(name, data, runners, interval=interval.__name__)


def medians(n_rows, n_states):
    data = with_replicates(survey(n_rows, state=n_states))

    def ours(data):
        model = sk.AutoInterval(statistic="quantile", variance=sk.SuppliedReplicates("acs"))
        return results(model, data, by="state", **SUPPLIED)

    def with_svy(data):
        estimation = svy_replicated(data).estimation
        return svy_results(estimation.median("y", by="state", **SVY_REPLICATION))

    def check_errors(errors):
        """Work out Woodruff's errors from svy's for the share at or below each median."""
        below = pl.Series(with_svy(data)[0]).gather(data["state"]) >= data["y"]
        estimation = svy_replicated(data.with_columns(below=below.cast(float))).estimation
        shares = svy_results(estimation.mean("below", by="state", **SVY_REPLICATION))[1]
        t, expected = stdtrit(79, 0.975), []
        for state, error in enumerate(shares):
            y, w = arrays(data.filter(state=state), "y", "w")
            levels = [0.5 - t * error, 0.5 + t * error]
            low, high = np.quantile(y, levels, weights=w, method="inverted_cdf")
            expected.append((high - low) / (2 * t))
        # Other degrees of freedom move a limit by a row or two, of the 300 between the limits.
        if not np.allclose(errors, expected, rtol=0.03, atol=0):
            raise AssertionError("The medians' standard errors are not those that svy implies.")

    name = f"medians by {n_states} states, {n_rows:,} rows, 80 supplied replicates"
    runners = {"skcalib": ours, "svy": with_svy}
    # svy's own errors are from the replicates' medians, which differ from Woodruff's by chance.
    checks = {"error_agreement": 0.3, "check_errors": check_errors}
    return Task(name, data, runners, **checks, interval="AutoInterval")


def logistic(n_rows, *, is_replicated=False):
    rng, names = np.random.default_rng(4), NUMBERS[:10]
    x = rng.normal(size=(10, n_rows))
    y = rng.logistic(size=n_rows) < np.linspace(0.1, 0.5, 10) @ x - 0.5
    data = survey(n_rows).with_columns(*map(pl.Series, names, x), y=y.astype(float))

    def ours(data):
        glm = sk.GLM(names, family="binomial")
        if not is_replicated:
            return results(sk.WaldInterval(statistic=glm), data, **DESIGN)
        variance = sk.SuppliedReplicates("acs", center="mean")  # svy's models have no other centre.
        return results(sk.AutoInterval(statistic=glm, variance=variance), data, **SUPPLIED)

    def with_svy(data):
        sample = svy_replicated(data) if is_replicated else svy_sample(data)
        method = "replication" if is_replicated else "taylor"
        coefs = sample.glm.fit("y", x=names, family="binomial", method=method).coefs
        return [[c.est for c in coefs], [c.se for c in coefs]]

    name = f"logistic regression on 10 covariates, {n_rows:,} rows"
    runners = {"skcalib": ours, "svy": with_svy}
    if not is_replicated:
        return Task(name, data, runners)
    name += ", 80 supplied replicates"
    return Task(name, with_replicates(data), runners, interval="AutoInterval")


def cox(n_rows):
    """Make times in whole days, so that there are ties, and censor two in five."""
    rng, names = np.random.default_rng(7), NUMBERS[:10]
    x = rng.normal(size=(10, n_rows))
    days = np.ceil(rng.exponential(1000 * np.exp(-np.linspace(-0.3, 0.3, 10) @ x)))
    data = survey(n_rows).with_columns(
        *map(pl.Series, names, x), y=days, event=(rng.random(n_rows) < 0.6).astype(int)
    )

    def ours(data):
        return results(sk.WaldInterval(statistic=sk.CoxModel(names, "event")), data, **DESIGN)

    return Task(f"Cox regression on 10 covariates, {n_rows:,} rows", data, {"skcalib": ours}, "cox")


def public_table(n_rows):
    """Make a file like the Residential Energy Consumption Survey of 2015, and tabulate it."""
    rng, names = np.random.default_rng(6), [f"r{k}" for k in range(1, 97)]
    amounts, categories = NUMBERS[:4], {"heating": 3, "tenure": 2}
    breakdowns = {"region": 4, "building": 5, "decade": 8}
    data = survey(n_rows, unit=190, **categories, **breakdowns)
    unit, region, weights = arrays(data, "unit", "region", "w")
    signs = hadamard(128)[1 + unit // 2, :96] * (-1) ** unit[:, None]
    replicates = weights[:, None] * (1 + 0.5 * signs)
    in_region = np.eye(4)[region]  # Each replicate is calibrated to the regions' counts.
    replicates *= ((weights @ in_region)[:, None] / (in_region.T @ replicates))[region]
    data = data.with_columns(
        *map(pl.Series, names, replicates.T),
        *(pl.Series(name, rng.lognormal(rng.normal(0, 0.2, 190)[unit])) for name in amounts),
        pl.col(*categories, *breakdowns).cast(pl.String).str.pad_start(2, "c"),
    )

    def ours(data):
        model = sk.AutoInterval(variance=sk.SuppliedReplicates("brr", fay=0.5))
        design = {"sample_weight": "w", "replicate_weights": names}
        found = sk.tabulate(data, [*amounts, *categories], list(breakdowns), model, **design)
        return found[["estimate", "standard_error"]].to_numpy().T

    def with_svy(data):
        import svy

        weights = svy.RepWeights(method="brr", prefix="r", n_reps=96, fay_coef=0.5)
        estimation, found = svy_sample(data, wgt="w", rep_wgts=weights).estimation, []
        for item, by in product([*amounts, *categories], (None, *breakdowns)):
            estimate = estimation.mean if item in amounts else estimation.prop
            found.append(svy_results(estimate(item, by=by, fay_coef=0.5, **SVY_REPLICATION)))
        return np.hstack(found)

    name = f"6 items overall and by 3 breakdowns, {n_rows:,} rows, 96 Fay replicates"
    return Task(name, data, {"skcalib": ours, "svy": with_svy}, interval="AutoInterval")


def table(n_rows):
    (data, targets), rng = margin_data(n_rows), np.random.default_rng(5)
    items, sizes = NUMBERS[:10], {"sex": 2, "age": 6, "region": 12}
    data = data.with_columns(
        *((data["m0"] + rng.lognormal(size=n_rows)).alias(item) for item in items),
        *(pl.Series(name, rng.integers(size, size=n_rows)) for name, size in sizes.items()),
    )

    def ours(data):
        raked = sk.RakingCalibrator(targets, tol=TOLERANCE).fit(data, **DESIGN)
        found = sk.tabulate(data, items, by=list(sizes), estimator=sk.WaldInterval(), design=raked)
        return found[["estimate", "standard_error"]].to_numpy().T

    def with_svy(data):
        raked = svy_sample(data).weighting.rake(controls=targets, tol=TOLERANCE).estimation
        found = [svy_results(raked.mean(item, by=by)) for item in items for by in (None, *sizes)]
        return np.hstack(found)

    name = f"raking {n_rows:,} rows, then 10 items overall and by 3 breakdowns"
    # After raking, svy's errors are within 0.05% of the regression residuals', which R gives.
    return Task(name, data, {"skcalib": ours, "svy": with_svy}, error_agreement=2e-3)


def small_fits(n_fits):
    data = survey(40 * n_fits).with_columns(stratum=pl.Series(np.arange(40 * n_fits) % 4))
    frames = [data.slice(40 * i, 40) for i in range(n_fits)]

    def ours(frame):
        model = sk.WaldInterval().fit(frame, "y", strata="stratum", sample_weight="w")
        model.confidence_interval()
        return [model.estimate_, model.standard_error_]

    def floor(frame):
        y, w, stratum = arrays(frame, "y", "w", "stratum")
        estimate, sizes = w @ y / w.sum(), np.bincount(stratum)
        scores = w * (y - estimate) / w.sum()
        deviations = scores - (np.bincount(stratum, scores) / sizes)[stratum]
        stdtrit(len(y) - len(sizes), 0.975)
        return [estimate, np.sqrt(np.bincount(stratum, deviations**2) @ (sizes / (sizes - 1)))]

    each = {
        "skcalib": ours,
        "NumPy": floor,
        "svy": lambda f: svy_results(
            svy_sample(f, stratum="stratum", wgt="w").estimation.mean("y")
        ),
        "samplics": lambda frame: samplics_mean(frame, clustered=False),
    }
    runners = {name: lambda _, fit=fit: [*map(fit, frames)] for name, fit in each.items()}
    return Task(f"{n_fits:,} fits of 40 rows", data, runners, "small")


TASKS = {
    "auto-table": lambda: public_table(5686),
    "auto-means": lambda: supplied(1_000_000, 50, sk.AutoInterval),
    "auto-medians": lambda: medians(1_000_000, 50),
    "auto-logistic": lambda: logistic(200_000, is_replicated=True),
    "mean": lambda: mean(1_000_000),
    "domains": lambda: mean(1_000_000, 1000),
    "domains-100k": lambda: mean(100_000, 1000),
    "raking": lambda: raking(1_000_000),
    "linear": lambda: linear(1_000_000),
    "bootstrap": lambda: bootstrap(100_000),
    "supplied": lambda: supplied(1_000_000),
    "supplied-states": lambda: supplied(1_000_000, 50),
    "logistic": lambda: logistic(200_000),
    "cox": lambda: cox(200_000),
    "table": lambda: table(200_000),
    "small": lambda: small_fits(2000),
}
