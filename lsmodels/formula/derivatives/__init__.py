"""The value and the derivatives of a nonlinear model's expression.

`rules` holds the operations and their derivatives. `graph` turns a tree into steps and differentiates them, and
`compiled` runs the steps. `dependence` reads off how the parameters enter. A function from `env=` has no rule, so
`differences`, `step_search` and `stencils` differentiate it numerically. `distribution_rules` has the derivatives for
R's distributions, and `logarithms` keeps a likelihood that is written with them from underflowing.
"""
