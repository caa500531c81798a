"""Nonlinear least squares: starts, the Levenberg–Marquardt descent, and the verdict on where it ends.

Throughout, the *cost* is the weighted sum of squared residuals, and `theta` holds the parameters. In reading order:

    curves          the problem, and what one pass over its rows tells about a point
    small_matrices  factorisations with little overhead
    marquardt       the descent, with the steps of `damped_steps`
    newton          steps with the true Hessian, which finish a descent
    identification  why a Jacobian is singular
    corners         minima at which the cost has no gradient
    probes          trial moves that look at the cost around a point
    verdict         whether a point is a minimum
    conclusion      from the end of a descent to a checked minimum, or to the reason why there is none
    starts          candidates for a start
    start_search    the choice among them
    solve           the entry points
"""
