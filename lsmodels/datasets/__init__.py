"""A few small published tables, so that examples run offline."""

from importlib import resources

import pandas as pd

from lsmodels.common import check_choice
from lsmodels.datasets.catalogue import TABLES


def dataset(name: str) -> pd.DataFrame:
    """Return a fresh copy of a small published table, with R's names for the columns and R's order of the levels.

    `.attrs["about"]` says what the table is, `.attrs["source"]` whom to credit, and `.attrs["columns"]` what each
    column means, with its units. These are the tables:

    - `bioChemists`: Articles by 915 doctoral students of biochemistry. Long (1990), Social Forces 68.
    - `birthwt`: Weights of 189 babies born in Springfield, Massachusetts, in 1986. Hosmer and Lemeshow (1989), Applied
      Logistic Regression.
    - `cars`: Speed and stopping distance of 50 cars. Ezekiel (1930), Methods of Correlation Analysis.
    - `CigarettesSW`: Cigarette sales and taxes in 48 US states, in 1985 and 1995. Stock and Watson (2007), Introduction
      to Econometrics.
    - `epil`: Seizures of 59 patients in a randomised trial of progabide. Thall and Vail (1990), Biometrics 46.
    - `faithful`: 272 eruptions of the geyser Old Faithful. Härdle (1991), Smoothing Techniques; Azzalini and Bowman
      (1990), Applied Statistics 39.
    - `Fatalities`: Road deaths and beer taxes in 48 US states, from 1982 to 1988. Ruhm (1996), Journal of Health
      Economics 15; Stock and Watson (2007), Introduction to Econometrics.
    - `housing`: Satisfaction of 1681 tenants in Copenhagen, as a table of counts. Madsen (1976), Scandinavian Journal
      of Statistics 3.
    - `iris`: Measurements of 150 iris flowers. Anderson (1935); Fisher (1936), Annals of Eugenics 7.
    - `longley`: Collinear economic series of the United States. Longley (1967), JASA 62.
    - `mtcars`: Road tests of 32 cars. Motor Trend (1974); Henderson and Velleman (1981), Biometrics 37.
    - `nitrofen`: Offspring of 50 water fleas at five concentrations of a herbicide. Bailer and Oris (1994), in Case
      Studies in Biometry.
    - `npk`: A factorial trial of three fertilisers on peas, in six blocks. Imperial College, London; Venables and
      Ripley (2002), Modern Applied Statistics with S.
    - `oats`: A split-plot trial of three varieties of oats and four doses of nitrogen. Yates (1935), Supplement to the
      Journal of the Royal Statistical Society 2.
    - `Puromycin`: Rates of an enzyme reaction. Treloar (1974); Bates and Watts (1988).
    - `quine`: Absences of 146 schoolchildren in New South Wales. Quine, in Aitkin (1978), Journal of the Royal
      Statistical Society A 141.
    - `sleepstudy`: Reaction times under sleep restriction. Belenky et al. (2003), Journal of Sleep Research 12.
    - `stackloss`: Ammonia lost in an oxidation plant. Brownlee (1960), Statistical Theory and Methodology.
    - `ToothGrowth`: Vitamin C and tooth growth in guinea pigs. Crampton (1947), Journal of Nutrition 33.
    - `warpbreaks`: Breaks of yarn in weaving. Tippett (1950), Technological Applications of Statistics.

    Args:
        name: The name of a table, in upper or lower case.

    Example:
        >>> cars = ls.dataset("cars")
        >>> cars.shape
        (50, 2)
        >>> cars.attrs["columns"]
        {'speed': 'speed (mph)', 'dist': 'stopping distance (ft)'}
    """
    by_lower_case = {known.lower(): known for known in TABLES}
    name = by_lower_case.get(str(name).lower(), name)
    check_choice("the name of a data set", name, TABLES)
    entry = TABLES[name]
    with resources.files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    if "_row" in frame:  # the rows have names
        frame = frame.set_index("_row").rename_axis(None)
    for column, levels in entry.levels.items():
        frame[column] = pd.Categorical(frame[column], list(levels), ordered=column in entry.ordered)
    frame.attrs.update(about=entry.about, source=entry.source, columns=dict(entry.columns))
    return frame
