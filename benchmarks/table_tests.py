"""How often the tests of a table reject a true hypothesis at the 5% level.

Each survey has two clusters a stratum, 30 rows a cluster and unequal weights. The outcome is
skewed, and it and the groups both vary between clusters, but independently. In the imputed
surveys the outcome is not clustered. There, 30% of its values are missing at random, and are
imputed five times by a weighted Bayesian bootstrap within each group.

Run it as `python benchmarks/table_tests.py [SAMPLES]`.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtri

import skcalib as sk

ROWS, N_IMPUTATIONS = 30, 5
DESIGN = {"strata": "stratum", "clusters": "cluster", "sample_weight": "weight"}
SHARES = {0: 0.5, 1: 0.3, 2: 0.15, 3: 0.05}


def clustered_normal(rng, cluster, correlation):
    between = rng.normal(size=cluster.max() + 1)[cluster]
    return np.sqrt(correlation) * between + np.sqrt(1 - correlation) * rng.normal(size=len(cluster))


def with_outcomes(data, latent):
    cuts = ndtri(np.cumsum(list(SHARES.values()))[:-1])
    return data.assign(amount=np.exp(latent / 2), category=np.searchsorted(cuts, latent))


def draw(rng, n_strata, is_imputed):
    cluster = np.repeat(np.arange(2 * n_strata), ROWS)
    group = np.searchsorted(ndtri([0.5, 0.8]), clustered_normal(rng, cluster, 0.1))
    weight = rng.lognormal(0, 0.4, len(cluster))
    data = pd.DataFrame(
        {"stratum": cluster // 2, "cluster": cluster, "group": group, "weight": weight}
    )
    if not is_imputed:
        return with_outcomes(data, clustered_normal(rng, cluster, 0.05))
    latent, is_seen = rng.normal(size=len(data)), rng.random(len(data)) > 0.3
    return [with_outcomes(data, impute(rng, data, latent, is_seen)) for _ in range(N_IMPUTATIONS)]


def impute(rng, data, latent, is_seen):
    completed = latent.copy()
    for rows in data.groupby("group").indices.values():
        donors, takers = rows[is_seen[rows]], rows[~is_seen[rows]]
        chances = data["weight"].to_numpy()[donors] * rng.exponential(size=len(donors))
        completed[takers] = rng.choice(latent[donors], len(takers), p=chances / chances.sum())
    return completed


def p_values(X):
    is_imputed = isinstance(X, list)
    design = {"design": sk.WaldInterval().fit(X[0] if is_imputed else X, **DESIGN)}
    tests = {
        method: sk.independence_test(X, "category", "group", method, **design)
        for method in ("rao_scott", "first_order", "adjusted_wald")
    }
    tests["goodness_of_fit_test"] = sk.goodness_of_fit_test(X, "category", SHARES, **design)
    tests["rank_test"] = sk.rank_test(X, "amount", "group", **design)
    found = {name: test["p_value"] for name, test in tests.items()}
    table = sk.publication_table(X, "amount", "group", test=True, **design)
    return found | {"equal means, AutoInterval": table.cells["p_value"].max()}


def main(n_samples):
    rates = {}
    for n_strata, is_imputed in [(15, False), (50, False), (15, True), (50, True)]:
        rng = np.random.default_rng(n_strata)
        found = pd.DataFrame([p_values(draw(rng, n_strata, is_imputed)) for _ in range(n_samples)])
        assert found.notna().all(axis=None)
        rates[f"{n_strata} df" + (", imputed" if is_imputed else "")] = 100 * (found < 0.05).mean()
    print(pd.DataFrame(rates).round(1).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
