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
    "genfan": Entry(
        "70 diesel generator fans in the field, of which 12 failed.",
        {"hours": "hours of service to failure or censoring", "event": _FAILURE},
        "Nelson (1982)",
        "R package survival.",
    ),
    "heart": Entry(
        "103 candidates for a heart transplant at Stanford, in 172 start/stop rows.",
        {
            "id": "patient number; a transplant starts a patient's second row",
            "start": "days from acceptance to the start of the row",
            "stop": "days from acceptance to its end",
            "event": "1 = death at the end of the row, 0 = alive then",
            "age": "age at acceptance less 48, years",
            "year": "date of acceptance, years from the start of the programme",
            "surgery": "1 = earlier bypass surgery",
            "transplant": "1 = has received a transplant",
        },
        "Crowley and Hu (1977)",
        "R package survival.",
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
    "hoel": Entry(
        "181 irradiated mice, all followed to death from one of three causes.",
        {
            "days": "days to death",
            "mode": "cause of death: lymphoma (thymic), sarcoma (reticulum cell) or other",
            "germfree": "1 = kept in a germ-free environment, 0 = in a conventional one",
        },
        "Hoel (1972)",
        "R package survival.",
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
    "rats": Entry(
        "time to a tumour in 100 litters of three rats, one of each treated with a drug.",
        {
            "litter": "litter number",
            "weeks": "weeks to a tumour or censoring",
            "event": "1 = tumour, 0 = right-censored",
            "rx": "1 = drug, 0 = control",
            "male": "1 = male, 0 = female",
        },
        "Mantel, Bohidar and Ciminera (1977)",
        "R package survival.",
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
