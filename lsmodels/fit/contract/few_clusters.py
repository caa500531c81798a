"""The abilities to give honest tests on few clusters. Both need a fit that has `sandwiches`."""

from lsmodels.fit.contract.abilities import HasCovariance


class HasBiasReduction(HasCovariance):
    """The residuals are, to first order, what a projection on the rows of the scores leaves. That gives CR2.

    It is not so under a penalty, a loss other than the deviance, or several predictors for a row.
    """

    refusal = (
        "has no CR2 covariance for this fit: that is for a single response in ls.lm, ls.glm and ls.ivreg; use "
        'with_vcov("cluster"), or ls.bootstrap with by='
    )


class HasWildBootstrap(HasBiasReduction):
    """The rows of the scores are also the fitted function's gradient, and stay fixed when the errors are redrawn."""

    refusal = (
        "has no wild bootstrap for this fit: that is for a single response in ls.lm and ls.glm; use ls.bootstrap with "
        "by="
    )
