"""Draw samples the size of ordinary surveys, for surveys.py.

A design without ``clusters`` is a poll of about ``rows`` rows, raked to the margins of the
columns ``rake`` if it has any. A design with ``clusters`` cuts them, in order, into ``strata``
runs, and draws two from each run with replacement and in proportion to size. With ``pooled``,
each stratum draws from all the clusters. It then takes about ``rows`` rows from each cluster.
With ``fay``, the analyst gets Fay's replicate weights in place of the strata and clusters.
Rows that meet the expression ``oversample`` have three times the chance of the others.
"""

import numpy as np

import skcalib as sk


class SurveySampler:
    def __init__(self, population, design):
        self.population, self.design = population, design
        self.sizes = np.where(population.eval(design["oversample"]), 3.0, 1.0)
        self.margins = (
            sk.simulation.population_targets(population, design["rake"])
            if "rake" in design
            else None
        )
        if "clusters" in design:
            self.clusters = list(population.groupby(design["clusters"]).indices.values())
            self.cluster_sizes = np.array([len(rows) for rows in self.clusters])
            numbers = np.arange(len(self.clusters))
            self.strata = np.array_split(numbers, design["strata"])
            if design.get("pooled"):
                self.strata = [numbers] * design["strata"]

    def draw(self, rng):
        """Return a sample, and the fitted estimator to pass as ``design``."""
        if "clusters" in self.design:
            return self._area_sample(rng)
        rows, weights = self._poisson_sample(np.arange(len(self.population)), rng)
        data = self.population.take(rows)
        survey = sk.RakingCalibrator(self.margins) if self.margins else sk.WaldInterval()
        return data, survey.fit(data, sample_weight=weights)

    def _poisson_sample(self, rows, rng):
        """Return some of `rows`, and their weights."""
        sizes = self.sizes[rows]
        chances = (self.design["rows"] * sizes / sizes.sum()).clip(max=1)
        is_drawn = rng.random(len(rows)) < chances
        return rows[is_drawn], 1 / chances[is_drawn]

    def _area_sample(self, rng):
        rows, weights = [], []
        for stratum in self.strata:
            sizes = self.cluster_sizes[stratum]
            for cluster in rng.choice(stratum, 2, p=sizes / sizes.sum()):
                drawn, within = self._poisson_sample(self.clusters[cluster], rng)
                rows.append(drawn)
                weights.append(within * sizes.sum() / (2 * self.cluster_sizes[cluster]))
        # A cluster that is drawn twice counts as two.
        draws = np.repeat(np.arange(len(rows)), [len(drawn) for drawn in rows])
        data, weights = self.population.take(np.concatenate(rows)), np.concatenate(weights)
        survey = sk.WaldInterval().fit(
            data, strata=draws // 2, clusters=draws, sample_weight=weights
        )
        if (fay := self.design.get("fay")) is None:
            return data, survey
        replicates = survey.replicate_weights(sk.BalancedRepeated(fay=fay)).to_numpy()
        public_file = sk.WaldInterval(variance=sk.SuppliedReplicates("brr", fay=fay))
        return data, public_file.fit(data, sample_weight=weights, replicate_weights=replicates)
