"""Real populations that had no part in choosing AutoInterval's rule.

They and their scenarios were picked by subject and size, before any interval was scored on them.
Once a change to the rule is judged by them they are held out no longer: pick others then.
"""

import numpy as np
import pandas as pd
from populations import bands, from_r, population, with_size_classes


@population
def voters():
    """US adults (Cooperative Congressional Election Study, 2016)."""
    people = from_r("stevedata", "TV16").dropna(subset=["famincr", "ideo", "bornagain", "lrelig"])
    is_large_group = people["racef"].isin(["White", "Black", "Hispanic", "Asian"])
    return pd.DataFrame(
        {
            "income_band": people["famincr"],
            "ideology": people["ideo"],
            "religiosity": people["lrelig"],
            "born_again": people["bornagain"] == 1,
            "very_conservative": people["ideo"] == 5,
            "sex": np.where(people["female"] == 1, "female", "male"),
            "college": np.where(people["collegeed"] == 1, "degree", "none"),
            "race": people["racef"].where(is_large_group, "Other"),
            "age": bands(people["age"], [29, 44, 64], ["18-29", "30-44", "45-64", "over 64"]),
        }
    )


@population
def workers():
    """Workers in their census areas (US Census Bureau, 2000)."""
    people = from_r("wooldridge", "census2000")
    income = np.exp(people["lweekinc"])
    return pd.DataFrame(
        {
            "area": people.groupby(["state", "puma"]).ngroup(),
            "income": income,
            "experience": people["exper"],
            "low_pay": income < 300,
            "high_pay": income > 3000,
            "education": bands(people["educ"], [11, 12, 15], ["low", "school", "some", "degree"]),
            "career": bands(people["exper"], [14, 29], ["early", "middle", "late"]),
        }
    )


@population
def pupils():
    """Pupils' years in 80 schools (Tennessee's class size study, STAR)."""
    years = from_r("mlmRev", "star").dropna(subset=["read", "math", "ses", "sx", "exp"])
    return years[["read", "math"]].assign(
        school=years["sch"],
        teacher_years=years["exp"],
        free_lunch=years["ses"] == "F",
        top_reader=years["read"] > 650,
        sex=years["sx"],
        place=years["schtype"],
        grade=years["gr"].astype(str),
    )


@population
def patients():
    """People's years of medical care (RAND Health Insurance Experiment)."""
    years = from_r("sampleSelection", "RandHIE")
    return years[["income"]].assign(
        spending=years["meddol"],
        visits=years["mdvis"],
        admitted=years["totadm"] > 0,
        poor_health=years["hlthp"] == 1,
        sex=np.where(years["female"] == 1, "female", "male"),
        site=years["site"].astype(str),
        age=bands(years["xage"], [17, 34, 49], ["to 17", "18-34", "35-49", "over 49"]),
    )


@population
def pension_plans():
    """US firms' 401(k) plans, with their numbers of employees and members."""
    return with_size_classes(from_r("wooldridge", "k401k"), "totemp")


@population
def colleges():
    """US colleges (US News and World Report, 1995)."""
    names = {"F.Undergrad": "students", "P.Undergrad": "part_time", "Grad.Rate": "graduating"}
    return with_size_classes(from_r("ISLR", "College").rename(columns=names), "students")


@population
def counties():
    """US counties in 1996, with their murders and incomes."""
    frame = from_r("wooldridge", "countymurders").query("year == 1996").dropna(subset="rpcpersinc")
    return with_size_classes(frame, "popul")


@population
def savers():
    """US families, with their financial assets (Survey of Income and Program Participation)."""
    return with_size_classes(from_r("wooldridge", "k401ksubs"), "inc")
