"""Past a limit, a fit is refused before it allocates."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource
import numpy as np, pandas as pd, skcalib as sk

n = 200_000
data = pd.DataFrame({"y": np.arange(n) % 7.0, "id": np.arange(n), "many": np.arange(n) % 4000})
data = data.assign(text="n" + data["id"].astype(str), second=data["id"] % 2 == 0)
ids, many = dict.fromkeys(range(n), 2), dict.fromkeys(range(4000), 100)
by_many = sk.WaldInterval().fit(data, "y", by="many")
jackknife = sk.WaldInterval(variance=sk.Jackknife()).fit(data, "y", clusters=data["id"] % 2600)
attempts = [
    lambda: sk.RakingCalibrator({"id": ids}).fit(data),
    lambda: sk.PostStratifier({"text": {"1": 5}}).fit(data),
    lambda: sk.LinearCalibrator({"many": many, ("many",): many}).fit(data),
    lambda: sk.LinearCalibrator(["text"]).fit(data, phase2="second"),
    lambda: sk.NonresponseAdjuster("second", classes="id").fit(data),
    lambda: sk.NonresponseAdjuster("second", covariates="text").fit(data),
    lambda: sk.ProportionInterval().fit(data, "text"),
    lambda: sk.WaldInterval(variance=sk.Jackknife()).fit(data, "y"),
    lambda: sk.WaldInterval(variance=sk.Bootstrap(5000)).fit(data, "y", by="id"),
    by_many.covariance,
    jackknife.replicate_weights,
]
crossed = pd.DataFrame({"g": data["id"] % 300, "h": data["id"] // 300 % 300}).astype("category")
data = data.join(crossed).assign(x=np.sqrt(data["id"]), thousand=pd.Categorical(data["id"] % 1000))


def model(covariates, **keywords):
    return lambda: sk.WaldInterval(statistic=sk.GLM(covariates)).fit(data, "y", **keywords)


model("bs(x, df=4) * second")()  # Imports what a formula needs.
attempts += [
    model("g * h"),
    model("g:h:thousand"),
    model("C(id)"),
    model("C(id, Sum)"),
    model("bs(x, df=3000)"),
    model("center(bs(x, 3000))"),
    model("cr(x, knots=np.linspace(1, 400, 3000))"),
    model("poly(x, 3000)"),
    model("hashed(g, levels=10**9)"),
    model("bs(x, df=1500) + bs(id, df=1500)"),
    model("bs(x, df=300):g"),
    model("(" + " + ".join(f"I(x > {k})" for k in range(30)) + ")**10"),
    model(" * ".join(f"I(x > {k})" for k in range(30))),
    model(["thousand"], by="id"),
    model(["thousand"], by="many"),
    model("bs(x, df=500)", by="id"),
]
with open("/proc/self/statm") as status:
    in_use = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**27, in_use + 2**27))
for number, attempt in enumerate(attempts):
    try:
        attempt()
    except ValueError as error:
        assert "limit" in str(error), error
    else:
        raise SystemExit(f"attempt {number} was not refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_refusals_with_128_mib_to_spare():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_importing_loads_no_optional_package():
    loaded = "{'matplotlib', 'polars', 'dask'} & set(sys.modules)"
    check = f"import sys; from skcalib import *; assert not {loaded}"
    subprocess.run([sys.executable, "-c", check], check=True)
