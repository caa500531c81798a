"""The five models that lsmodels is built around, each on a small published table. `make demo` runs this."""

import textwrap

import pandas as pd

import lsmodels as ls


def show(heading, what_to_see, *results):
    print(heading, "=" * len(heading), textwrap.fill(what_to_see, 100), sep="\n", end="\n\n")
    print(*results, sep="\n\n", end="\n\n\n")


cars = ls.dataset("mtcars")
linear = ls.lm("mpg ~ wt + hp", cars)
show(
    "1. Linear regression",
    "At the same power, another 1000 lb of weight (wt) costs a car about 3.9 miles a gallon. The summary reads as R's "
    "does, and also says how many digits of each estimate survive rounding.",
    linear.summary(),
)

plant = ls.dataset("stackloss")
formula = "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc."
both = {"least squares": ls.lm(formula, plant), "L1": ls.l1(formula, plant)}
show(
    "2. L1 regression",
    "L1 fits the median, so a few odd days at this chemical plant barely move it. They more than double the slope that "
    "least squares gives the water's temperature.",
    pd.DataFrame({name: fit.coef for name, fit in both.items()}).round(2),
    f"L1's four largest residuals: {', '.join(f'{size:.1f}' for size in both['L1'].residuals.abs().nlargest(4))}. "
    f"Their median size on all 21 days: {both['L1'].residuals.abs().median():.1f}.",
)

logistic = ls.logit("low ~ smoke + age + lwt", ls.dataset("birthwt"))
odds_ratios = logistic.tidy(exponentiate=True).set_index("term").rename(columns={"estimate": "odds_ratio"})
show(
    "3. Logistic regression",
    "At the same age and weight (lwt), mothers who smoke have about twice the odds of an underweight baby. Each odds "
    "ratio has its 95% interval.",
    odds_ratios.drop("(Intercept)")[["odds_ratio", "lower", "upper", "p_value"]].round(3),
)

fleas = ls.dataset("nitrofen")
curve = ls.nls("total ~ top / (1 + (conc/ed50)^slope)", fleas, start={"top": 30, "ed50": 240, "slope": 4})
show(
    "4. Nonlinear regression",
    "You write the curve as arithmetic. Here ed50 is the concentration of a herbicide that halves the offspring of "
    "water fleas: about 242 micrograms a litre.",
    curve.summary(),
)

net = ls.nnet("total ~ conc", fleas, size=2, decay=0.01)
doses = fleas.groupby("conc")["total"].mean().rename("observed").reset_index()
predicted = net.predict(doses, interval="confidence").rename(columns={"fit": "net"})
show(
    "5. Neural net",
    "Given no formula for the curve, a net with two hidden units finds nearly the same one. It is fitted as a "
    "nonlinear regression, so its predictions have approximate 95% intervals.",
    doses.assign(curve=curve.predict(doses)).join(predicted[["net", "lower", "upper"]]).set_index("conc").round(1),
)

print("Next, take the ten-minute tour in docs/getting-started.md.")
