"""The plots of a fit. A test holds the list in this docstring to the plots and options that the models have."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lsmodels.fit.figure import figure
from lsmodels.fit.members.holder import ResultHolder

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PlotMembers(ResultHolder):
    """These are members of every `Fit`."""

    def plot(
        self, which: str | None = None, *, ax: "Axes | Sequence[Axes] | None" = None, **options: object
    ) -> "Figure":
        """A matplotlib Figure of the diagnostic plots that suit the model, or of the one plot that `which` names.

        The figure is returned, and not shown. By default `lm`, `ridge` and most GLMs get R's four plots: "residuals",
        "qq", "scale_location" and "leverage". A binomial GLM gets "binned", "calibration" and "leverage", and `nls`
        gets "effect", "residuals" and "qq". Other models get the plots below that are their own, beside some of their
        residuals. These are all the plots, each with its `options`:

        - "residuals": The residuals against the fitted values.
        - "qq": The standardised residuals against normal quantiles.
        - "scale_location": The size of the residuals against the fitted values, to check for unequal variances.
        - "histogram": The residuals, with a normal curve.
        - "observed": The observed values against the fitted ones.
        - "coefficients" (`names`, `level`, `exponentiate`, `full`): The estimates with their Wald intervals.
        - "conditioning" (`names`, `full`): How many digits of each coefficient can be trusted.
        - "effect" (`of`, `by`, `at`, `weights`, `scale`, `level`, `interval`): The marginal mean along one predictor,
          as a curve with its band or as a point for each level.
        - "means" (`of`, `by`, `at`, `weights`, `scale`, `level`): The table of `means`.
        - "pairs" (`of`, `by`, `at`, `reference`, `adjust`, `exponentiate`, `weights`, `level`): The table of `pairs`.
        - "marginal_effects" (`of`, `by`, `at`, `level`): The table of `marginal_effects`.
        - "leverage": For `lm`, `glm` and `ridge`, the residuals against the leverages, with Cook's distances.
        - "added_variable" (`of`, `full`): For `lm` and `glm`, the response against a column, each less what the other
          columns explain. The slope is the coefficient.
        - "binned": For a binary response or classes, the mean residual in bins of the fitted probability.
        - "calibration": For the same, the share observed in bins of the fitted probability.
        - "roc": For the same, the ROC curve of the fit's own rows, with its area.
        - "random_effects": For `lmer` and `glmer`, the predicted random effects in order, with 95% intervals.
        - "weights": For `rlm`, how much each row is discounted.
        - "path" (`names`): For `ridge` and `lasso`, the coefficients against the penalty.
        - "cv": For `lasso`, the cross-validated loss against the penalty.
        - "components" (`x`, `y`): For `mixture`, the rows in the colour of their most likely component. For `pls`, and
          without options, R-squared against the number of components.
        - "memberships": For `mixture`, how surely the rows belong to their most likely components.
        - "rootogram": For `zeroinfl` and `hurdle`, how often each count occurs and how often it is expected.
        - "quantile_residuals" (`seed`): For the same, randomised quantile residuals against the fitted values.
        - "quantile_qq" (`seed`): For the same, those residuals against normal quantiles. For `mixture` too, whose
          residuals need no seed.
        - "discriminants": For `lda`, the rows' scores on the first two discriminants.
        - "convergence": For a fit by `method="cgls"`, the estimated error after each iteration.

        Args:
            ax: The Axes to draw on, or several. With fewer Axes than panels, the first panels are drawn. Fits that are
                drawn on the same Axes get their own colours and a legend.
            label: With any plot, the name of this fit in that legend.
            response: With several responses, the one or ones to plot; by default the first six. "coefficients" and
                "conditioning" show all at once.
            names: The coefficients or terms to show. By default only "conditioning" shows the intercept.
            full: Whether to show each level of a factor that has over 25 coefficients, and any number of panels.
            level: The confidence level, by default 0.95.
            exponentiate: Whether to show odds ratios or rate ratios, on a logarithmic axis.
            of: The column to vary; by default the first continuous one for "effect", the first factor for "means" and
                "pairs", and all for "marginal_effects". For "added_variable", the coefficients or terms.
            by: Columns within whose levels to repeat the plot. "effect" draws up to ten curves. It takes a continuous
                column at the values of `at`, or else at its quartiles; and if the only other predictor is a small
                factor, that is the default.
            at: A value at which to hold a column, as {"hp": 120}, or several to average over. For the `of` of "effect"
                they set the range, which a loaded fit or one to partitioned data needs.
            weights: How other factors are averaged over: "equal", "proportional", "outer" or "cells", as for `means`.
                "effect" uses "proportional" with absorbed effects, or for a net or curve with very many combinations.
            scale: "response" undoes the link, and any logarithm or square root of the response. "link" doesn't.
            interval: "confidence" (the default), None, or "prediction", which holds other factors at their commonest
                levels.
            reference: The level with which to compare the others; by default all pairs are compared.
            adjust: "tukey", "dunnett", "holm", "bonferroni" or "none", as for `pairs`.
            x, y: The columns along the axes: two of several responses, or for `x` any numeric column.
            seed: The seed of the randomised residuals.

        Example:
            >>> fit = ls.lm("mpg ~ wt + factor(cyl)", ls.dataset("mtcars"))
            >>> figure = fit.plot("effect", of="wt", by="cyl")
            >>> figure.savefig("effect.png")
        """
        return figure(self._result, which, ax, options)
