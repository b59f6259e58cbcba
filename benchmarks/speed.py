"""Time skcalib beside its peers and bare NumPy, after checking that the answers agree.

Peers come from benchmarks/requirements.txt, and R survey from Rscript; any that is not
installed is left out. Times include building the design and checking the input. The output is
the table of docs/speed.md.
"""

import argparse
import contextlib
import importlib.util
import logging
import os
import shutil
import signal
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from speed_tasks import TASKS


def take_turns(runs, repeats, patience, clock=time.perf_counter):
    """Return each run's answer and median time; one that takes over `patience` s is left out.

    The runs take turns, so that a drift in the machine's speed falls on all alike. The first
    turn is a warm-up, unless it is the only one: a run stops after a third of `patience`.
    """

    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    answers, times = {}, {name: [] for name in runs}
    for name, run in [*runs.items()] * (1 + repeats):
        if sum(times[name]) < patience / 3:
            signal.alarm(patience)
            start = clock()
            with contextlib.suppress(TimeoutError):
                answers[name] = run()
            signal.alarm(0)
            times[name].append(clock() - start)
    return {
        k: (answer, float(np.median(times[k][1:] or times[k]))) for k, answer in answers.items()
    }


def peak_memory(run):
    """Return the most bytes that Python and NumPy allocate at once during a run."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_r(task, patience):
    rows = [
        (column, level, total)
        for column, target in task.targets.items()
        for level, total in (target if isinstance(target, dict) else {0: target}).items()
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        task.data.write_csv(folder / "data.csv")
        pd.DataFrame(rows, columns=["column", "level", "total"]).to_csv(folder / "targets.csv")
        command = ["Rscript", Path(__file__).with_suffix(".R"), task.in_r, name, str(patience)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if "time limit" in done.stderr:
            raise TimeoutError
        done.check_returncode()
        seconds, *answer = np.fromfile(folder / "answer")
    return answer, seconds


def has_r():
    probe = ["Rscript", "-e", "library(survey)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def check(task, name, answer, expected):
    """Compare a package's estimates, and then its standard errors, with skcalib's."""
    halves = [np.array_split(np.ravel(numbers), 2) for numbers in (answer, expected)]
    tolerances = task.agreement, task.error_agreement or task.agreement
    for found, wanted, tolerance in zip(*halves, tolerances, strict=True):
        np.testing.assert_allclose(found, wanted, tolerance, equal_nan=False, err_msg=name)
    if name == "svy" and task.check_errors:
        task.check_errors(halves[1][1])


def measure(task, peers, args):
    """Return the task's row of the table."""
    names = [name for name in ("skcalib", *peers) if name in task.runners]
    runs = {name: partial(task.runners[name], task.data) for name in names}
    clock = time.process_time if args.cpu else time.perf_counter
    results = take_turns(runs, args.repeats, args.patience, clock)
    if "R" in peers and task.in_r:
        names.append("R")
        with contextlib.suppress(TimeoutError):
            results["R"] = in_r(task, args.patience)
    expected, seconds = results["skcalib"]
    cells = dict.fromkeys(names, f"over {args.patience} s")
    for name, (answer, peer_seconds) in results.items():
        check(task, name, answer, expected)
        ratio = peer_seconds / seconds
        cells[name] = f"{ratio:,.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"
    peak = peak_memory(runs["skcalib"]) / 2**20
    return [
        task.name[0].upper() + task.name[1:],
        task.interval.removesuffix("Interval"),
        f"{1000 * seconds:,.0f}",
        f"{peak:.0f}" if peak >= 1 else "under 1",
        *(cells.get(name, "") for name in peers),
    ]


def print_row(cells):
    print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["svy", "samplics", "R"]
    parser.add_argument("--tasks", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--peers", nargs="*", choices=[*usual, "rimpy", "balance"], default=usual)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--patience", type=int, default=60, help="seconds allowed a peer")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    os.environ["TQDM_DISABLE"] = "1"
    found = [p for p in args.peers if (has_r() if p == "R" else importlib.util.find_spec(p))]
    peers = ["NumPy", *found]
    heading = ["task", "interval", "skcalib, ms", "added MiB", *peers]
    print_row(heading)
    print("|" + "---|" * len(heading))
    for name in args.tasks:
        print_row(measure(TASKS[name](), peers, args))


if __name__ == "__main__":
    main()
