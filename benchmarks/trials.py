"""Small-sample scenarios, each of which scores the intervals of one result.

A scenario has a ``population``, an outcome ``y``, a label ``kind`` and a ``design``, which is one
of these, all without replacement:

    ["simple", n]                           ["pps", size, n]
    ["strata", column, n]                   ["plan", size, n], from planning.stratify
    ["clusters", column, n]                 ["pairs", column, n_strata], two clusters from
    ["two_stages", column, n, n_within]         each class of cluster sizes

The result is the mean, unless further keys say otherwise. Outcomes, domains and covariates may
be pandas expressions.

    total, over, q, statistic   a total, a ratio to this denominator, a quantile, or any by name
    x, family                   the first slope of a regression on the list x
    domain, other               a domain, and a second one whose result is subtracted
    rake, post, linear, ratio   the margins to rake to, or the column to calibrate on
    response                    the column that makes units respond; the adjuster's model is
                                classes or covariates
    trim, tree                  a cap on the weights, in medians; a regression tree's features
    phase2, given               the share in a second phase, and the columns to calibrate it on
    replicates                  how many bootstrap weights to supply in place of the design
    size                        the column of sizes for the method auto-frame
"""

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import skcalib as sk
from skcalib import simulation
from skcalib.simulation import population_targets

DIFFERENCE = {True: 1, False: -1}
ALPHAS = (0.05, 0.10, 0.01)
METHODS = {
    "usual": lambda trial, **options: sk.WaldInterval(**options),
    "auto": lambda trial, **options: sk.AutoInterval(**options),
    "auto-frame": lambda trial, **options: sk.AutoInterval(
        population=trial.frame, size=trial.scenario["size"], **options
    ),
    "normal": lambda trial, **options: sk.WaldInterval(df="normal", **options),
    "satterthwaite": lambda trial, **options: sk.WaldInterval(df="satterthwaite", **options),
    "estimating-function": lambda trial, **options: sk.EstimatingFunctionInterval(**options),
    "conditional-domain": lambda trial, **options: sk.ConditionalDomainInterval(**options),
    "random-group": lambda trial, **options: sk.RandomGroupInterval(random_state=0, **options),
    "bootstrap-t": lambda trial, **options: sk.BootstrapTInterval(199, 0, **options),
}


def run(scenario, population, rng, n_samples, methods, with_verdicts):
    """Return one row of scores a method. The first method is the usual interval."""
    trial = Trial(scenario, population)
    methods = [name for name in methods if name != "auto-frame" or "size" in scenario]
    models = [trial.estimator(METHODS[name]) for name in methods]
    samples = (trial.draw(rng) for _ in range(n_samples))
    found = np.array(  # Samples × methods × the numbers that `fit` returns.
        [[fit(trial, model, *sample, with_verdicts) for model in models] for sample in samples]
    )
    estimates, errors = found[:, 0, :2].T
    # A sample with no standard error could not have been covered by any multiple of it.
    pivots = np.nan_to_num(np.abs(estimates - trial.truth) / errors, nan=np.inf, posinf=np.inf)
    needed = 2 * np.quantile(pivots, 0.95, method="inverted_cdf") * np.nanmedian(errors)
    table = pd.DataFrame([score(fits, trial.truth) for fits in found.swapaxes(0, 1)])
    name = "{kind}: {population} {y} ".format(**scenario) + "/".join(map(str, scenario["design"]))
    return table.assign(
        scenario=name,
        kind="all",
        method=methods,
        over_usual=table["length"] / table["length"][0],
        length=table["length"] / needed,
    )


def fit(trial, model, data, keywords, with_verdict):
    """Return the estimate, its error, three pairs of limits and the verdict; NaN if refused."""
    try:
        found = trial.result(model.fit(data, "_y", **keywords), ALPHAS)
    except ValueError:
        return [np.nan] * 9
    if not with_verdict:
        return [*found, np.nan]
    doubtful = np.ravel(sk.diagnostics.diagnose(model).doubtful)
    return [*found, doubtful.any() if "other" in trial.scenario else doubtful[trial.column]]


def score(fits, truth):
    lows, highs = fits[:, 2:8:2].T, fits[:, 3:8:2].T
    below, above = np.isfinite(lows) & (lows <= truth), np.isfinite(highs) & (highs >= truth)
    return dict(
        zip(("coverage", "at 90%", "at 99%"), (below & above).mean(axis=1), strict=True)
    ) | {
        "lower 95%": below[1].mean(),
        "upper 95%": above[1].mean(),
        "length": pd.Series(highs[0] - lows[0]).replace(np.inf, np.nan).median(),
        "doubted": pd.Series(fits[:, 8]).mean(),
    }


class Trial:
    def __init__(self, scenario, population):
        self.scenario = scenario
        named = {key: scenario[key] for key in ("y", "domain", "other", "over") if key in scenario}
        named |= {f"x{k}": expression for k, expression in enumerate(scenario.get("x", ()))}
        frame = population.assign(**{f"_{k}": evaluate(population, v) for k, v in named.items()})
        self.selection, self.options = {}, {"statistic": scenario.get("statistic", "mean")}
        if "domain" in scenario:
            self.selection = {"domain": "_domain"}
        if "other" in scenario:
            frame["_either"] = frame["_domain"] | frame["_other"]
            self.selection = {"domain": "_either", "by": "_domain"}
        if "over" in scenario:
            self.selection["denominator"], self.options["statistic"] = "_over", "ratio"
        if "q" in scenario:
            self.options = {"statistic": "quantile", "q": scenario["q"]}
        if scenario.get("total"):
            self.options["statistic"] = "total"
        if "x" in scenario:
            covariates = [f"_x{k}" for k in range(len(scenario["x"]))]
            self.options["statistic"] = sk.GLM(covariates, scenario["family"])
        self.frame, self.sampler = design(frame, *scenario["design"])
        if "phase2" in scenario:
            self.sampler = self._two_phases(scenario["phase2"])
        census = sk.WaldInterval(**self.options)
        census.fit(frame, "_y", population_size=len(frame), **self.selection)
        values = np.ravel(census.estimate_)
        self.truth = values[1] - values[0] if "other" in scenario else values[self.column]

    @property
    def column(self):
        """The result that is scored: for a model, the first slope."""
        return int("x" in self.scenario)

    def _two_phases(self, share):
        first = self.sampler
        if isinstance(first, simulation.ClusterSampler):
            return first  # The number of rows varies, so draw() subsamples them.
        return simulation.TwoPhaseSampler(first, round(share * first.n))

    def draw(self, rng):
        """Return a sample, with y missing where it was not measured, and the keywords of fit."""
        scenario, is_plan = self.scenario, self.scenario["design"][0] == "plan"
        sample = self.sampler.draw(rng) if is_plan else self.sampler.draw(self.frame, rng)
        data, keywords = sample.data.reset_index(drop=True), sample.keywords | self.selection
        if "phase2" in scenario:
            kept = rng.permutation(len(data)) < round(scenario["phase2"] * len(data))
            data["_y"] = data["_y"].where(keywords.setdefault("phase2", kept))
        if "response" in scenario:
            x = evaluate(self.frame, scenario["response"]).astype(float)
            standard = (evaluate(data, scenario["response"]) - x.mean()) / x.std()
            data["_responded"] = rng.logistic(size=len(data)) < 0.7 * (1 + standard)
            data["_y"] = data["_y"].where(data["_responded"])
        if "replicates" in scenario:  # As a public-use file: no strata, clusters or corrections.
            weights = sk.WaldInterval().fit(data, **sample.keywords).weights_
            units = {k: v for k, v in sample.keywords.items() if k in ("strata", "clusters")}
            survey = sk.WaldInterval().fit(data, sample_weight=weights, **units)
            replicates = survey.replicate_weights(sk.Bootstrap(scenario["replicates"], rng))
            keywords = self.selection | {"sample_weight": weights, "replicate_weights": replicates}
        return data, keywords

    def estimator(self, make_interval):
        """Return the scenario's weighting steps, and then an interval."""
        scenario, frame, steps = self.scenario, self.frame, []
        if "response" in scenario:
            model = {key: scenario[key] for key in ("classes", "covariates") if key in scenario}
            steps.append(sk.NonresponseAdjuster("_responded", **model))
        if "rake" in scenario:
            margins = [(name,) for name in scenario["rake"]]
            steps.append(sk.RakingCalibrator(population_targets(frame, margins)))
        if "post" in scenario:
            steps.append(sk.PostStratifier(population_targets(frame, [(scenario["post"],)])))
        if "linear" in scenario:
            totals = population_targets(frame, [scenario["linear"]])
            steps.append(sk.LinearCalibrator(totals, weight_sum=len(frame)))
        if "ratio" in scenario:
            steps.append(sk.RatioCalibrator(population_targets(frame, [scenario["ratio"]])))
        if "given" in scenario:
            steps.append(sk.LinearCalibrator(scenario["given"]))
        if "trim" in scenario:
            steps.append(sk.WeightTrimmer(scenario["trim"], unit="median"))
        if "tree" in scenario:
            tree, names = (
                DecisionTreeRegressor(min_samples_leaf=3, random_state=0),
                scenario["tree"],
            )
            steps.append(
                sk.ModelAssistedEstimator(tree, names, population=frame[names], random_state=0)
            )
        options = dict(self.options)
        if "replicates" in scenario:
            options["variance"] = sk.SuppliedReplicates("bootstrap")
        interval = make_interval(self, **options)
        named = [(f"step{k}", step) for k, step in enumerate([*steps, interval])]
        return sk.SurveyPipeline(named) if steps else interval

    def result(self, model, alphas):
        """Return the estimate, its standard error, and the two-sided limits at each alpha."""
        if "other" in self.scenario:
            rows = [model.contrast(DIFFERENCE, alpha) for alpha in alphas]
            limits = [(row["low"], row["high"]) for row in rows]
            return [rows[0]["estimate"], rows[0]["standard_error"], *np.ravel(limits)]
        limits = [limit for alpha in alphas for limit in model.confidence_interval(alpha)]
        return [np.ravel(v)[self.column] for v in (model.estimate_, model.standard_error_, *limits)]


def evaluate(frame, expression):
    return (frame[expression] if expression in frame else frame.eval(expression)).to_numpy()


def design(frame, name, *arguments):
    """Return the frame, with any column that the design needs, and its sampler."""
    if name == "simple":
        return frame, simulation.SimpleSampler(*arguments)
    if name == "strata":
        return frame, simulation.StratifiedSampler(*arguments, "each")
    if name in ("clusters", "two_stages"):
        return frame, simulation.ClusterSampler(*arguments)
    if name == "pps":
        return frame, simulation.SystematicPPSSampler(*arguments)
    if name == "plan":
        return frame, sk.planning.stratify(frame, *arguments)
    if name != "pairs":
        raise ValueError(f"There is no design {name!r}.")
    clusters, n_strata = arguments
    sizes = frame.groupby(clusters, sort=False).size().sort_values(kind="stable")
    strata = pd.Series(np.arange(len(sizes)) * n_strata // len(sizes), sizes.index)
    frame = frame.assign(_stratum=frame[clusters].map(strata))
    return frame, simulation.ClusterSampler(clusters, 2, strata="_stratum")
