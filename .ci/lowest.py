"""Print pip constraints that pin each dependency to the lowest version that is declared."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["tables"]:
    floor = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)
    if floor is None:
        raise SystemExit(f"{requirement} in pyproject.toml declares no lowest version.")
    print(f"{floor[1]}=={floor[2]}")
# scikit-learn 1.6 parametrises its checks with a generator, which pytest 10 is to refuse.
print("pytest<10")
