import runpy
from pathlib import Path

import pytest

EXAMPLES = {
    "schools": "665.31    3.44",
    "choose_a_method": "Doubtful",
    "rare_domain": "10 or more",
    "two_phase": "raked to phase one",
    "weighting_recipe": "Public-use file",
}
FOLDER = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_example_runs(path, capsys):
    runpy.run_path(str(path))
    printed = capsys.readouterr().out
    assert EXAMPLES[path.stem] in printed
    assert "nan" not in printed
