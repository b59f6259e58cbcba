"""Means by state from a Parquet file with 80 replicate weights, through each engine.

Each engine runs in a process of its own, whose peak resident memory Linux reports. The file is
written to a temporary folder, and takes 0.7 GB for each million rows.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
from speed_tasks import REPLICATES, SUPPLIED, survey, with_replicates

import skcalib as sk

MIB = 2**20
# An engine holds a few row groups at a time, whatever the size of the file.
ROW_GROUP = 50_000
READERS = {
    "polars, eager": pl.read_parquet,
    "polars": pl.scan_parquet,
    "DuckDB": duckdb.read_parquet,
    "Dask": lambda path: dd.read_parquet(path, split_row_groups=True),
}


def write(path, n_rows, row_group):
    writer = None
    for seed, start in enumerate(range(0, n_rows, row_group)):
        part = survey(min(row_group, n_rows - start), seed, state=50).drop("stratum", "psu")
        table = with_replicates(part, seed).to_arrow()
        writer = writer or pq.ParquetWriter(path, table.schema, use_dictionary=False)
        writer.write_table(table)
    writer.close()


def resident(field):
    """Return the process's resident bytes: now for VmRSS, and at their peak for VmHWM."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def enforce(cap):
    """End this process once it has held `cap` GB.

    A limit from the system would count the addresses that the engines reserve and never use.
    """
    while resident("VmHWM") <= cap * 1e9:
        time.sleep(0.02)
    print(f"over {cap:g} GB", file=sys.stderr, flush=True)
    os._exit(1)


def fit(reader, path, cap):
    if cap:
        threading.Thread(target=enforce, args=(cap,), daemon=True).start()
    model = sk.AutoInterval(variance=sk.SuppliedReplicates("acs"))
    before, start = resident("VmRSS"), time.perf_counter()
    model.fit(READERS[reader](path), "y", by="state", **SUPPLIED)
    answer = np.array([model.estimate_, model.standard_error_, *model.confidence_interval()])
    json.dump([answer.tolist(), time.perf_counter() - start, before, resident("VmHWM")], sys.stdout)


def compare(n_rows=3_000_000, cap=0.0, readers=tuple(READERS), row_group=ROW_GROUP):
    size = 8 * n_rows * (len(REPLICATES) + 3)
    print(f"Means by state, {n_rows:,} rows; the columns take {size / MIB:,.0f} MiB\n")
    print("| read with | seconds | added MiB | share of the columns' size | peak MiB |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path, first = str(Path(folder) / "survey.parquet"), None
        write(path, n_rows, row_group)
        for reader in readers:
            command = [sys.executable, __file__, "--cap", str(cap), "--fit", reader, path]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                print(f"| {reader} | failed: {done.stderr.strip()[-200:]!r} | | | |")
                continue
            answer, seconds, before, peak = json.loads(done.stdout)
            first = first or answer
            if not np.allclose(answer, first, rtol=1e-9, atol=0):
                raise AssertionError(f"{reader} gives another answer than the first reader.")
            added = peak - before
            cells = f"{seconds:.1f} | {added / MIB:,.0f} | {added / size:.2f} | {peak / MIB:,.0f}"
            print(f"| {reader} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3_000_000)
    parser.add_argument("--row-group", type=int, default=ROW_GROUP)
    parser.add_argument("--cap", type=float, default=0, help="GB that a process may hold")
    parser.add_argument("--readers", nargs="+", choices=list(READERS), default=list(READERS))
    parser.add_argument("--fit", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.fit:
        fit(*args.fit, args.cap)
    else:
        compare(args.rows, args.cap, args.readers, args.row_group)
