import doctest
import io
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

# Every file in examples/ is run. These must also print the given text.
EXPECTED = {
    "schools": "665.31    3.44",
    "choose_a_method": "Doubtful",
    "plan_a_survey": "simple random covers",
    "rare_domain": "10 or more",
    "two_phase": "raked to phase one",
    "weighting_recipe": "Public-use file",
}
FOLDER = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("name", sorted({path.stem for path in FOLDER.glob("*.py")} | {*EXPECTED}))
def test_example_runs(name, capsys, monkeypatch, tmp_path):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.savefig(io.BytesIO()))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert EXPECTED.get(name, "") in printed
    assert not re.search(r"\bnan\b", printed)


def test_readme_shows_the_table_that_its_example_makes():
    text = (FOLDER.parent / "README.md").read_text("utf-8")
    namespace = {}
    for example in doctest.DocTestParser().get_examples(text):
        exec(example.source, namespace)
    quoted = [line[2:] for line in text.splitlines() if re.match(r">( |$)", line)]
    assert quoted == namespace["table"].to_markdown().strip().splitlines()
