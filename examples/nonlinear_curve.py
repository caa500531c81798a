"""Enzyme kinetics: does the treatment change the top rate?"""

import lsmodels as ls

rates = ls.dataset("Puromycin")
common = ls.nls("rate ~ SSmicmen(conc, Vm, K)", rates)
by_state = ls.nls("rate ~ Vm[state]*conc/(K + conc)", rates, start={"Vm": 200, "K": 0.1})
print(by_state.summary(), ls.anova(common, by_state), sep="\n\n")
