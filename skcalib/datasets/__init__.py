"""Data to try the package on."""

from importlib import resources

import pandas as pd

from skcalib._inputs.options import check_choice

__all__ = ["load_schools"]

_FILES = {
    "population": "apipop",
    "simple": "apisrs",
    "stratified": "apistrat",
    "cluster": "apiclus1",
    "two_stage": "apiclus2",
}


def load_schools(kind: str = "population") -> pd.DataFrame:
    """Load the census of California's schools in 2000, or a sample from it.

    The data are public records of the California Department of Education. Thomas
    Lumley drew the samples for R's ``survey`` package.

    Parameters
    ----------
    kind : {"population", "simple", "stratified", "cluster", "two_stage"}
        All 6,194 schools; a simple random sample of 200; 200 stratified by
        ``stype``; all schools of 15 districts (``dnum``); or up to five schools
        (``snum``) from each of 40 districts.

    Returns
    -------
    pandas.DataFrame
        One row a school: ``snum``, ``dnum``, ``cnum`` and ``cname`` identify the
        school, district and county; ``stype`` is elementary, middle or high;
        ``api00`` and ``api99`` are the performance index in 2000 and 1999;
        ``enroll`` and ``api.stu`` count students enrolled and tested; ``meals``,
        ``ell`` and ``emer`` are the percentages of students on subsidised meals, of
        English learners and of teachers with emergency qualifications; ``awards``
        and ``sch.wide`` say whether the school was eligible for awards and met its
        growth target. Samples add the weight ``pw`` and the population size ``fpc``
        (``fpc1`` and ``fpc2`` for two stages).

    Examples
    --------
    >>> from skcalib.datasets import load_schools
    >>> load_schools("stratified").shape
    (200, 16)
    """
    check_choice("kind", kind, _FILES)
    path = resources.files(__name__) / "data" / f"{_FILES[kind]}.csv.gz"
    with path.open("rb") as file:
        return pd.read_csv(file, compression="gzip")
