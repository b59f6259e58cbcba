"""Run the tests against a random sample of Cosmic Ray's mutants of the numerical packages.

    python tools/mutation.py FOLDER [--mutants 160] [--seed 0] [--seconds 15]

The project is copied to FOLDER, and its tests are run once to find the lines that each covers.
Each mutant then meets the tests that cover its line, quickest first, until one fails or `--seconds`
of them have passed. A second run in the same FOLDER copies the tests again, and tries only the
survivors; `--tests` narrows it to some files. It needs the extra ``mutation``, and a POSIX system.
"""

import argparse
import ast
import importlib
import json
import os
import random
import re
import resource
import shutil
import sys
import time
import traceback
from collections import Counter, defaultdict
from pathlib import Path

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ["_design", "_weighting", "_statistics", "_variance", "_intervals"]
# Mutations that nearly always raise an error would flatter the tests, so they are left out.
PLAUSIBLE = re.compile(
    r"BinaryOperator_((Add|Sub|Mul|Div|Pow)_(Add|Sub|Mul|Div)|BitAnd_BitOr|BitOr_BitAnd)$"
    r"|ComparisonOperator_(Eq_NotEq|NotEq_Eq|Is_IsNot|IsNot_Is|(Lt|Gt)E?_(Lt|Gt)E?)$"
    r"|Delete_|AddNot|Replace(True|False|And|Or)With|NumberReplacer"
)
COPIED = ["tests", "skcalib", "docs", "examples", "benchmarks"]
PYTEST = ["-q", "-p", "no:cacheprovider", "--tb=line"]
CACHES = shutil.ignore_patterns("__pycache__")
KILLER = Path("killer.txt")
MEMORY_LIMIT = 4 * 2**30


def list_mutants():
    """Yield every mutant that is not in a type annotation."""
    names = sorted(filter(PLAUSIBLE.search, operator_names()))
    for path in sorted(p for name in PACKAGES for p in Path("skcalib", name).rglob("*.py")):
        source = path.read_text()
        fields = (
            getattr(node, field, None)
            for node in ast.walk(ast.parse(source))
            for field in ("annotation", "returns")
        )
        spans = [((f.lineno, f.col_offset), (f.end_lineno, f.end_col_offset)) for f in fields if f]
        nodes = list(ast_nodes(get_ast(source)))
        for name in names:
            operator = get_operator(name)()
            starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
            for occurrence, start in enumerate(starts):
                if not any(first <= start < last for first, last in spans):
                    yield {
                        "path": str(path),
                        "line": start[0],
                        "operator": name,
                        "occurrence": occurrence,
                    }


def in_child(function):
    """Say whether `function` returns 0 in a fork, which imports the package afresh."""
    sys.stdout.flush()
    if (child := os.fork()) == 0:
        status = 1
        try:
            status = int(function())
        except Exception:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(status)
    return os.waitpid(child, 0)[1] == 0


class Recorder:
    """A pytest plugin that notes each test's lines and its time."""

    def __init__(self):
        self.coverage, self.seconds = coverage.Coverage(include="skcalib/*"), {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self.coverage.switch_context(item.nodeid)
        start = time.process_time()
        result = yield
        self.seconds.setdefault(item.nodeid, time.process_time() - start)
        return result

    def pytest_runtest_logreport(self, report):
        if not report.passed:  # A test that fails without a mutant proves nothing.
            self.seconds[report.nodeid] = None

    def run(self, tests):
        self.coverage.start()
        pytest.main([*PYTEST, *tests], plugins=[self])
        self.coverage.stop()
        self.coverage.save()
        Path("seconds.json").write_text(json.dumps(self.seconds))
        return 0


def covering_tests(mutant, seconds, budget):
    """Choose the quickest case of each test function, then the next of each, and so on."""
    data, path = coverage.CoverageData(), Path(mutant["path"])
    data.read()
    by_line = data.contexts_by_lineno(str(path.resolve()))
    statements = [
        node
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.stmt) and node.lineno <= mutant["line"] <= node.end_lineno
    ]
    is_in_function = any(
        isinstance(node, ast.FunctionDef) and node.body[0].lineno <= mutant["line"]
        for node in statements
    )
    # A constant or a default bears on every test that reaches its file.
    lines = range(statements[-1].lineno, mutant["line"] + 1) if is_in_function else by_line
    tests = {test for line in lines for test in by_line.get(line, ()) if seconds.get(test)}
    cases = defaultdict(list)
    for test in sorted(tests, key=seconds.get):
        cases[test.partition("[")[0]].append(test)
    ranked = [(turn, seconds[t], t) for group in cases.values() for turn, t in enumerate(group)]
    chosen = []
    for _, cost, test in sorted(ranked):
        if budget > 0:
            chosen.append(test)
        budget -= cost
    return chosen


class Selection:
    """A pytest plugin that runs only these tests, in this order."""

    def __init__(self, tests):
        self.tests = tests

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    def pytest_runtest_logreport(self, report):
        if report.failed:
            KILLER.write_text(report.nodeid)

    def run(self, budget):
        resource.setrlimit(resource.RLIMIT_CPU, (3 * budget + 30,) * 2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        files = sorted({test.partition("::")[0] for test in self.tests})
        return pytest.main([*PYTEST, "--exitfirst", *files], plugins=[self])


def survives(mutant, tests, budget):
    """Write the mutant in place, run the tests, and put the source back."""
    path = Path(mutant["path"])
    source = path.read_text()
    mutated = mutate_code(source, get_operator(mutant["operator"])(), mutant["occurrence"])
    mutant["code"] = mutated.splitlines()[mutant["line"] - 1].strip()
    compiled = Path(importlib.util.cache_from_source(path))
    try:
        path.write_text(mutated)
        compiled.unlink(missing_ok=True)
        return not tests or in_child(lambda: Selection(tests).run(budget))
    finally:
        path.write_text(source)
        compiled.unlink(missing_ok=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mutants", type=int, default=160)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=15)
    parser.add_argument("--tests", nargs="+", default=["tests"])
    options = parser.parse_args()
    record = options.folder.resolve() / "mutants.json"
    for name in ["tests"] if record.exists() else COPIED:
        shutil.copytree(ROOT / name, options.folder / name, ignore=CACHES, dirs_exist_ok=True)
    for name in ["pyproject.toml", "README.md"]:
        shutil.copy(ROOT / name, options.folder)
    os.chdir(options.folder)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT,) * 2)
    sys.path.insert(0, os.getcwd())
    for name in ["pandas", "polars", "formulaic", "scipy.stats", "sklearn.base"]:
        importlib.import_module(name)  # Once, and not in each fork.
    if record.exists():
        mutants = json.loads(record.read_text())
    else:
        population = list(list_mutants())
        print(f"Sampling {options.mutants} of {len(population):,} mutants.")
        mutants = random.Random(options.seed).sample(population, options.mutants)
    in_child(lambda: Recorder().run(options.tests))
    seconds = json.loads(Path("seconds.json").read_text())
    for mutant in mutants:
        if not mutant.get("is_killed"):
            tests = covering_tests(mutant, seconds, options.seconds)
            KILLER.write_text("")
            mutant["is_killed"] = not survives(mutant, tests, options.seconds)
            mutant["killer"] = KILLER.read_text()
            record.write_text(json.dumps(mutants, indent=1))
            if not mutant["is_killed"]:
                print("{path}:{line} {operator}\n    {code}".format(**mutant), flush=True)
    outcomes = Counter(mutant["is_killed"] for mutant in mutants)
    print(f"Killed {outcomes[True]} of {len(mutants)}: {outcomes[True] / len(mutants):.0%}.")


if __name__ == "__main__":
    main()
