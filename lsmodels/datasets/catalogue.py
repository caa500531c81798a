"""What is known of each table besides its file: what it is of, who published it, and what its columns mean.

The files are written from R's packages by tests/fixtures/scripts/datasets.R.
"""

from collections.abc import Sequence
from typing import NamedTuple


class DatasetEntry(NamedTuple):
    """The description of one table."""

    about: str
    source: str
    columns: dict[str, str]
    levels: dict[str, Sequence[str | int]] = {}  # of the factors that are numbers, or whose order isn't alphabetical
    ordered: tuple[str, ...] = ()


# In the order of their full names, as R has them.
_STATES = (  # noqa: SIM905
    "al az ar ca co ct de fl ga id il in ia ks ky la me md ma mi mn ms mo mt "
    "ne nv nh nj nm ny nc nd oh ok or pa ri sc sd tn tx ut vt va wa wv wi wy"
).split()
_LOW_TO_HIGH = ["Low", "Medium", "High"]

TABLES = {
    "bioChemists": DatasetEntry(
        "Articles by 915 doctoral students of biochemistry",
        "Long (1990), Social Forces 68",
        {
            "art": "articles in the last three years of the doctorate",
            "fem": "gender",
            "mar": "marital status",
            "kid5": "children aged five or under",
            "phd": "prestige of the department",
            "ment": "articles by the student's mentor in the last three years",
        },
        {"mar": ["Single", "Married"]},
    ),
    "birthwt": DatasetEntry(
        "Weights of 189 babies born in Springfield, Massachusetts, in 1986",
        "Hosmer and Lemeshow (1989), Applied Logistic Regression",
        {
            "low": "1 if the baby weighed under 2.5 kg",
            "age": "mother's age (years)",
            "lwt": "mother's weight at her last menstrual period (lb)",
            "race": "mother's race: 1 white, 2 black, 3 other",
            "smoke": "1 if she smoked in pregnancy",
            "ptl": "her earlier premature labours",
            "ht": "1 if she had a history of hypertension",
            "ui": "1 if she had uterine irritability",
            "ftv": "her visits to a physician in the first trimester",
            "bwt": "birth weight (g)",
        },
    ),
    "cars": DatasetEntry(
        "Speed and stopping distance of 50 cars",
        "Ezekiel (1930), Methods of Correlation Analysis",
        {"speed": "speed (mph)", "dist": "stopping distance (ft)"},
    ),
    "CigarettesSW": DatasetEntry(
        "Cigarette sales and taxes in 48 US states, in 1985 and 1995",
        "Stock and Watson (2007), Introduction to Econometrics",
        {
            "state": "state",
            "year": "year, as a factor",
            "cpi": "consumer price index",
            "population": "residents",
            "packs": "packs per resident",
            "income": "total personal income, not adjusted for inflation",
            "tax": "federal, state and local excise taxes (cents a pack)",
            "price": "average price, with sales tax (cents a pack)",
            "taxs": "excise taxes and sales tax (cents a pack)",
        },
        {"year": [1985, 1995]},
    ),
    "epil": DatasetEntry(
        "Seizures of 59 patients in a randomised trial of progabide",
        "Thall and Vail (1990), Biometrics 46",
        {
            "y": "seizures in a period of two weeks",
            "trt": "treatment",
            "base": "seizures in the eight weeks before randomisation",
            "age": "age (years)",
            "V4": "1 in the fourth period",
            "subject": "patient's number",
            "period": "period, from 1 to 4",
        },
    ),
    "faithful": DatasetEntry(
        "272 eruptions of the geyser Old Faithful",
        "Härdle (1991), Smoothing Techniques; Azzalini and Bowman (1990), Applied Statistics 39",
        {"eruptions": "length of the eruption (min)", "waiting": "time to the next eruption (min)"},
    ),
    "Fatalities": DatasetEntry(
        "Road deaths and beer taxes in 48 US states, from 1982 to 1988",
        "Ruhm (1996), Journal of Health Economics 15; Stock and Watson (2007), Introduction to Econometrics",
        {
            "state": "state",
            "year": "year, as a factor",
            "unemp": "unemployment (%)",
            "income": "personal income per resident (1987 dollars)",
            "beertax": "tax on a case of beer (dollars, adjusted for inflation)",
            "drinkage": "minimum legal drinking age (years)",
            "miles": "average distance per driver (miles)",
            "jail": "whether a first conviction for drunk driving means jail; one value is missing",
            "fatal": "road deaths",
            "pop": "residents",
        },
        {"state": _STATES, "year": range(1982, 1989)},
    ),
    "housing": DatasetEntry(
        "Satisfaction of 1681 tenants in Copenhagen, as a table of counts",
        "Madsen (1976), Scandinavian Journal of Statistics 3",
        {
            "Sat": "satisfaction with their housing, as an ordered factor",
            "Infl": "influence that they feel they have on its management",
            "Type": "type of housing",
            "Cont": "contact with other residents",
            "Freq": "number of tenants",
        },
        {
            "Sat": _LOW_TO_HIGH,
            "Infl": _LOW_TO_HIGH,
            "Type": ["Tower", "Apartment", "Atrium", "Terrace"],
            "Cont": ["Low", "High"],
        },
        ordered=("Sat",),
    ),
    "iris": DatasetEntry(
        "Measurements of 150 iris flowers",
        "Anderson (1935); Fisher (1936), Annals of Eugenics 7",
        {
            "Sepal.Length": "length of the sepal (cm)",
            "Sepal.Width": "width of the sepal (cm)",
            "Petal.Length": "length of the petal (cm)",
            "Petal.Width": "width of the petal (cm)",
            "Species": "species",
        },
    ),
    "longley": DatasetEntry(
        "Collinear economic series of the United States",
        "Longley (1967), JASA 62",
        {
            "GNP.deflator": "price index (1954 = 100)",
            "GNP": "gross national product (billions of dollars)",
            "Unemployed": "people out of work (tens of thousands)",
            "Armed.Forces": "people in the armed forces (tens of thousands)",
            "Population": "people aged 14 or over, outside institutions (millions)",
            "Year": "year",
            "Employed": "people in work (millions)",
        },
    ),
    "mtcars": DatasetEntry(
        "Road tests of 32 cars",
        "Motor Trend (1974); Henderson and Velleman (1981), Biometrics 37",
        {
            "mpg": "fuel economy (miles per US gallon)",
            "cyl": "cylinders",
            "disp": "displacement (cubic inches)",
            "hp": "gross horsepower",
            "drat": "ratio of the rear axle",
            "wt": "weight (1000 lb)",
            "qsec": "time for a quarter of a mile (s)",
            "vs": "engine: 0 V-shaped, 1 straight",
            "am": "transmission: 0 automatic, 1 manual",
            "gear": "forward gears",
            "carb": "carburettors",
        },
    ),
    "nitrofen": DatasetEntry(
        "Offspring of 50 water fleas at five concentrations of a herbicide",
        "Bailer and Oris (1994), in Case Studies in Biometry",
        {"conc": "concentration of nitrofen (µg/l)", "total": "live offspring in the first three broods"},
    ),
    "npk": DatasetEntry(
        "A factorial trial of three fertilisers on peas, in six blocks",
        "Imperial College, London; Venables and Ripley (2002), Modern Applied Statistics with S",
        {
            "block": "block, as a factor",
            "N": "1 if nitrogen was applied, as a factor",
            "P": "1 if phosphate was applied, as a factor",
            "K": "1 if potassium was applied, as a factor",
            "yield": "yield (lb from a plot of 1/70 acre)",
        },
        {"block": range(1, 7), "N": [0, 1], "P": [0, 1], "K": [0, 1]},
    ),
    "oats": DatasetEntry(
        "A split-plot trial of three varieties of oats and four doses of nitrogen",
        "Yates (1935), Supplement to the Journal of the Royal Statistical Society 2",
        {
            "B": "block",
            "V": "variety, sown on a whole plot",
            "N": "dose of nitrogen, spread on a subplot (hundredweight per acre)",
            "Y": "yield (quarter pounds from a subplot of 1/80 acre)",
        },
    ),
    "Puromycin": DatasetEntry(
        "Rates of an enzyme reaction",
        "Treloar (1974); Bates and Watts (1988)",
        {
            "conc": "concentration of the substrate (ppm)",
            "rate": "initial rate of the reaction (counts/min²)",
            "state": "whether the enzyme was treated with puromycin",
        },
    ),
    "quine": DatasetEntry(
        "Absences of 146 schoolchildren in New South Wales",
        "Quine, in Aitkin (1978), Journal of the Royal Statistical Society A 141",
        {
            "Eth": "A for Aboriginal, N for not",
            "Sex": "sex",
            "Age": "F0 for primary school, or the form, F1 to F3",
            "Lrn": "AL for an average learner, SL for a slow one",
            "Days": "days absent in the school year",
        },
    ),
    "sleepstudy": DatasetEntry(
        "Reaction times under sleep restriction",
        "Belenky et al. (2003), Journal of Sleep Research 12",
        {
            "Reaction": "average reaction time (ms)",
            "Days": "day of the study; sleep was cut to three hours after day 2",
            "Subject": "subject's number",
        },
    ),
    "stackloss": DatasetEntry(
        "Ammonia lost in an oxidation plant",
        "Brownlee (1960), Statistical Theory and Methodology",
        {
            "Air.Flow": "flow of air, which measures how fast the plant runs",
            "Water.Temp": "temperature of the cooling water at the inlet",
            "Acid.Conc.": "concentration of the acid (parts per 1000, less 500)",
            "stack.loss": "ammonia that escapes (parts per 1000)",
        },
    ),
    "ToothGrowth": DatasetEntry(
        "Vitamin C and tooth growth in guinea pigs",
        "Crampton (1947), Journal of Nutrition 33",
        {
            "len": "length of the odontoblasts, the cells that grow teeth",
            "supp": "OJ for orange juice, VC for ascorbic acid",
            "dose": "vitamin C (mg a day)",
        },
    ),
    "warpbreaks": DatasetEntry(
        "Breaks of yarn in weaving",
        "Tippett (1950), Technological Applications of Statistics",
        {"breaks": "breaks in a fixed length of yarn", "wool": "type of wool", "tension": "low, medium or high"},
        {"tension": ["L", "M", "H"]},
    ),
}
