"""Maximum likelihood by Newton's method on the exact Hessian, for a log-likelihood that is a sum over rows.

    basis = Basis.of(rows, columns, intercept=True)          # the columns of one linear predictor
    likelihood = PredictorLikelihood(density, [basis, ...])  # or any other `Likelihood`
    maximum = find_maximum(rows, likelihood, [start])
    solution = maximum.solution(df_residual)

`coordinates` chooses the coefficients that are worked with, `problem` and `predictors` say what is maximised, `newton`
climbs, `solve` ends in a `Solution`, and `restricted` refits under linear restrictions.
"""
