"""Replicate weights and settings that a release exported open in every later one."""

import json

import pytest

from tests.checks import assert_allclose
from tests.variance.replicated.exported_0_2_0.export import HERE, read_back

STORED = json.loads((HERE / "settings.json").read_text())


@pytest.mark.parametrize("kind", STORED)
def test_an_export_of_0_2_0_gives_the_results_that_it_gave_then(kind):
    assert_allclose(read_back(kind, STORED[kind]["settings"]), STORED[kind]["results"], rtol=1e-9)
