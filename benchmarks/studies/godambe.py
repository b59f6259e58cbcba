"""Godambe, Tables 1 to 4. The paper prints no variances, so only patterns can be matched."""

import numpy as np
import pandas as pd

import skcalib as sk
from skcalib.simulation import StratifiedSampler, simulate, summarize
from studies import coverage, figure, mean, show

SMALL, MODERATE = (2, 3, 4, 2), (2, 3, 4, 2, 3, 4, 3, 4)
# Number, laws of y, laws of x, range of the strata's means or slopes, nominal level, and the
# printed coverage of the new pivot. Table 2's laws of y are not legible; normal ones stand in.
POPULATIONS = [
    (1, "NCUC", None, (100, 100), 0.95, 96.7),
    (2, "NCUC", None, (100, 100), 0.90, 90),
    (3, "NNNN", None, (100, 100), 0.90, 90),
    (4, "UUUU", None, (100, 100), 0.90, 90),
    (5, "NCNC", None, (100, 400), 0.95, 94.6),
    (6, "NCNC", None, (100, 400), 0.90, 86.6),
    (7, "NUCN", None, (100, 400), 0.95, 97),
    (8, "NUCN", None, (100, 400), 0.90, 90.8),
    (9, "NNNN", "UUUU", (3, 3), 0.90, 87.9),
    (10, "NNNN", "UUUU", (3, 3), 0.95, 92.6),
    (11, "NNNN", "UUUU", (3, 3), 0.90, 88),
    (12, "NNNN", "CCCC", (3, 3), 0.90, 83),
    (13, "NNNN", "CCCC", (2, 4), 0.95, 92.6),
    (14, "NNNN", "CCCC", (2, 4), 0.90, 86.9),
    (15, "NNNN", "CCCC", (2, 4), 0.95, 92),
    (16, "NNNN", "UCCU", (2, 4), 0.95, 95.9),
    (17, "NUCUCNUU", None, (100, 800), 0.95, 93),
    (18, "NUNCCCCN", "CCCCCCCC", (3, 6), 0.95, 93.7),
]
# Where the scan has them: the conventional pivot's coverage, and the ratio of mean lengths.
PRINTED = {17: (88.9, round(12.76 / 10.94, 3)), 18: (90, round(22.80 / 20.89, 3))}


def draw(law, centre, size, rng):
    """Draw values with the given mean, and twice that as their variance, as a χ² has."""
    noise = {"N": rng.normal(size=size), "U": rng.uniform(-1, 1, size) * np.sqrt(3)}
    return rng.chisquare(centre, size) if law == "C" else centre + np.sqrt(2 * centre) * noise[law]


def make_population(number, laws, x_laws, span):
    rng, size = np.random.default_rng(number), (2000 if number in (7, 8) else 1000) // len(laws)
    strata = []
    for h, theta in enumerate(np.linspace(*span, len(laws))):
        x = draw(x_laws[h], 20, size, rng) if x_laws else np.ones(size)
        strata.append(pd.DataFrame({"h": h, "x": x, "y": draw(laws[h], theta * x, size, rng)}))
    return pd.concat(strata, ignore_index=True)


def run(**options):
    rows, lengths = [], {}
    for number, laws, x_laws, span, level, printed in POPULATIONS:
        population = make_population(number, laws, x_laws, span)
        new, conventional = sk.EstimatingFunctionInterval(), sk.WaldInterval(df="normal")
        if x_laws:
            means = population.groupby("h")["x"].mean()
            new.set_params(covariate="x", covariate_means=means)
            # The combined ratio estimator; its calibrated variance is that of pivot (36).
            conventional = sk.StratumMomentCalibrator(
                "x", means, q_weights="ratio", variance="calibrated"
            )
            conventional = sk.SurveyPipeline(
                [("ratio", conventional), ("z", sk.WaldInterval(df="normal"))]
            )
        sampler = StratifiedSampler("h", dict(enumerate(SMALL if len(laws) == 4 else MODERATE)))
        methods = {"new": new, "conventional": conventional}
        records = simulate(methods, population, "y", sampler, alpha=1 - level, **options)
        table = summarize(records).set_index("method")
        length = (records["high"] - records["low"]).to_numpy().reshape(-1, 2)
        lengths[number] = np.mean(length[:, 0] / records["standard_error"][::2])
        old, ratio = PRINTED.get(number, (None, None))
        rows.append(
            {
                "population": number,
                "nominal": f"{100 * level:.0f}",
                "new pivot": coverage(table.loc["new"], printed),
                "conventional": coverage(table.loc["conventional"], old),
                "length ratio": mean(length[:, 0] / length[:, 1].mean(), ratio, 3),
            }
        )
    show("Coverage (%). 1-8: Table 1; 9-16: Table 2; 17: Table 3; 18: Table 4.", rows)
    ratio = figure(lengths[1] / lengths[2], None, round(19.83 / 13.11, 3), 3)
    print(f"\n95% over 90% length, which does not vary between samples: {ratio}")
