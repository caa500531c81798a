"""Linear mixed models: the random effects' equations, the likelihood, and its maximisation."""
