"""The posterior of a nonlinear model by `ls.sample`: the pitch of a tone of 440 hertz, from 128 samples of it.

The problem and its priors are those of Weihs, Mersmann and Ligges (2014), section 6.4.
"""

import numpy as np

import lsmodels as ls

SAMPLES_PER_SECOND = 11_025
t = np.arange(1, 129)
sound = {"t": t, "y": np.sin(2 * np.pi * 440 / SAMPLES_PER_SECOND * t)}

# The tone has no noise, so the size of the errors comes from the book's prior: Gamma(0.5, 10) for 1/sigma^2.
fit = ls.nls("y ~ a*cos(omega*t) + b*sin(omega*t)", sound, start={"a": 0.5, "b": 0.5, "omega": 0.24})
prior = {"a": "dnorm(0.5, 1)", "b": "dnorm(0.5, 1)", "omega": "dunif(0, 1.7)", "sigma^2": "dinvgamma(0.5, 10)"}
posterior = ls.sample(fit, prior=prior)
print(posterior, end="\n\n")
print(posterior.estimate({"hertz": f"omega*{SAMPLES_PER_SECOND}/(2*pi)", "amplitude": "sqrt(a^2 + b^2)"}))
