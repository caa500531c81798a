"""Formula text to terms and expression trees, and their evaluation. A formula is data: nothing here runs it as code.

- Syntax: `tokens` and `parser` turn text into a `tree`; `expansion` and `terms` turn a tree into a model's terms, and
  `bars` and `strata` read its random effects. `hypothesis` reads equations in the coefficients.
- Evaluation: `evaluate` computes a tree's `values` on the data of a `scope`, by `operators`, `functions` and
  `env_calls`. What it must remember for new rows is in `learning`.
- `derivatives` compiles the expression of a nonlinear model, with its derivatives.
"""
