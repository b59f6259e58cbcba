"""The sets of scenarios of benchmarks/coverage.py. Their lists are in scenario_lists/.

trials.py describes the keys of a small-sample scenario, and surveys.py those of a survey.
"""

import json
from pathlib import Path

LISTS = Path(__file__).parent / "scenario_lists"
HEADLINE = ["everyday", "everyday_held_out", "small", "small_held_out"]

# These sets are made from a list of pairs: a size `x`, known for every unit, and an outcome `y`.
PAIRS = {
    "frames": "frames",
    "plans": "frames",
    "frames_held_out": "frames_held_out",
    "plans_held_out": "frames_held_out",
}
SETS = sorted({path.stem for path in LISTS.glob("*.json")} | set(PAIRS))


def read(name):
    """Return the scenarios of a set, or of any JSON file."""
    path = LISTS / f"{PAIRS.get(name, name)}.json" if name in SETS else Path(name)
    if not path.is_file():
        raise SystemExit(f"{name} is neither a file nor one of the sets {', '.join(SETS)}.")
    lines = json.loads(path.read_text())
    if name not in PAIRS:
        return lines
    is_planned = name.startswith("plans")
    return [scenario for line in lines for scenario in totals(is_planned, **line)]


def totals(is_planned, population, x, y):
    """Cross a size and an outcome with some designs, and with three estimators of the total."""
    designs = [["simple", 32], ["simple", 100], ["strata", "size_class", 8]]
    if is_planned:
        designs = [["plan", x, 32], ["plan", x, 100]]
    common = {"population": population, "y": y, "size": x, "total": True}
    steps = {"plain": {}, "ratio": {"ratio": x}, "linear": {"linear": x}}
    return [
        common | {"kind": kind, "design": design} | step
        for design in designs
        for kind, step in steps.items()
    ]
