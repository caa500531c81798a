"""Logistic regression, with odds ratios and profile intervals."""

import lsmodels as ls

fit = ls.logit("am ~ wt + hp", ls.dataset("mtcars"))
print(fit.summary(), end="\n\n")
print(fit.tidy(exponentiate=True)[["term", "estimate"]], fit.confint(method="profile"), sep="\n\n")
