"""What each bundled data set holds, and where it comes from."""

from typing import NamedTuple


class Entry(NamedTuple):
    """One data set's description."""

    about: str
    columns: dict[str, str]
    credit: str
    source: str


_DEATH = "1 = death, 0 = right-censored"
_FAILURE = "1 = failure, 0 = right-censored"

CATALOGUE = {
    "biaxial": Entry(
        "biaxial fatigue of 46 metal specimens, all run to failure.",
        {"cycles": "cycles to failure", "work": "work per cycle, MJ/m^3"},
        "Brown and Miller; Rieck and Nedelman (1991)",
        "Barbosa (2019), Table 4.1. Case 33 has work 56.6, as in other copies; that table "
        "prints 56.9.",
    ),
    "colon": Entry(
        "survival of 929 colon cancer patients in a trial of adjuvant chemotherapy.",
        {
            "days": "days to death or censoring",
            "event": _DEATH,
            "rx": "treatment: Obs (observation), Lev (levamisole) or Lev+5FU",
            "sex": "1 = male, 0 = female",
            "age": "age, years",
            "nodes": "number of lymph nodes with cancer; some are missing",
        },
        "Laurie, Moertel and others",
        "R package survival, the rows with etype 2.",
    ),
    "cracks": Entry(
        "167 turbine parts, inspected eight times for cracks.",
        {
            "lower": "last inspection without a crack, days; 0 = cracked at the first",
            "upper": "first inspection with a crack, days; empty = never found cracked",
            "count": "number of parts",
        },
        "Nelson (1982)",
        "R package survival, reshaped to intervals.",
    ),
    "hiv": Entry(
        "survival of 100 HIV-positive patients.",
        {
            "id": "patient number",
            "months": "months to death or censoring",
            "age": "age at entry, years",
            "drug": "1 = history of intravenous drug use",
            "event": _DEATH,
        },
        "Hosmer and Lemeshow (1999)",
        "Uêda (2005), Table 6.8.",
    ),
    "kevlar": Entry(
        "48 Kevlar/epoxy units at two pressures, with type II censoring.",
        {
            "hours": "hours to failure or censoring",
            "stress_psi": "pressure, psi",
            "event": _FAILURE,
        },
        "Achcar and Dias (2003)",
        "Uêda (2005), Table 9.1.",
    ),
    "leukemia": Entry(
        "survival of 17 AG-positive leukemia patients, all followed to death.",
        {
            "weeks": "weeks from diagnosis to death",
            "wbc": "white blood cell count at diagnosis",
            "log10_wbc": "its base-10 logarithm, as printed to two decimals",
        },
        "Feigl and Zelen (1965)",
        "Uêda (2005), Table 6.1.",
    ),
    "motors": Entry(
        "insulation life of 40 motorettes at four temperatures; none failed at 150 C.",
        {
            "celsius": "test temperature, degrees Celsius",
            "hours": "hours to failure or to the end of the test",
            "event": _FAILURE,
        },
        "Nelson (1990)",
        "R package survival (imotor).",
    ),
    "veteran": Entry(
        "survival of 137 lung cancer patients in a Veterans' Administration trial.",
        {
            "trt": "treatment: 1 = standard, 2 = test",
            "celltype": "tumour type: squamous, smallcell, adeno or large",
            "time": "days to death or censoring",
            "event": _DEATH,
            "karno": "Karnofsky performance score, 100 = good",
            "diagtime": "months from diagnosis to randomisation",
            "age": "age, years",
            "prior": "prior therapy: 0 = no, 10 = yes",
        },
        "Kalbfleisch and Prentice",
        "R package survival.",
    ),
}
