"""Draw the pictures of the README and of plots.md. Run it from the repository's root."""

from matplotlib import pyplot

import lsmodels as ls

cars = ls.dataset("mtcars")
mileage = ls.lm("mpg ~ wt + hp + factor(cyl)", cars)
mileage.plot().savefig("docs/images/diagnostics.png", dpi=80)

figure, ((effect, means), (pairs, ratios)) = pyplot.subplots(2, 2, figsize=(10.5, 7.5), layout="constrained")
mileage.plot("effect", of="wt", by="cyl", at={"hp": 120}, ax=effect)
breaks = ls.lm("breaks ~ wool * tension", ls.dataset("warpbreaks"))
breaks.means("tension", by="wool").plot(ax=means)
breaks.pairs("tension", by="wool").plot(ax=pairs)
for formula in ("vs ~ mpg", "vs ~ mpg + am + carb"):
    ls.logit(formula, cars).plot("coefficients", exponentiate=True, ax=ratios)
figure.savefig("docs/images/plots.png", dpi=80)
