"""Each subject has an intercept and a slope of their own."""

import lsmodels as ls

sleep = ls.dataset("sleepstudy")
fit = ls.lmer("Reaction ~ Days + (Days | Subject)", sleep)
print(fit.summary(), ls.anova(ls.lmer("Reaction ~ Days + (1 | Subject)", sleep), fit), sep="\n\n")
