"""Rebuild each paper's study, and print our figure beside the printed one.

A figure is followed by ± its Monte Carlo standard error; a printed one is in brackets.
"""

import argparse

from studies import casady, godambe, murthy, rao, tracy

PAPERS = {"godambe": godambe, "casady": casady, "tracy": tracy, "rao": rao, "murthy": murthy}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--papers", nargs="+", choices=list(PAPERS), default=list(PAPERS))
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    for name in args.papers:
        print(f"\n# {PAPERS[name].__doc__}", flush=True)
        PAPERS[name].run(n_samples=args.samples, n_jobs=args.jobs, random_state=0)
