"""Linear mixed models, with lme4's formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import pandas as pd

from lsmodels.common import check_choice
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.new_data import GroupHandling
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError
from lsmodels.fit import prediction
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.lmer.intervals import profile_table
from lsmodels.models.lmer.known import KnownMatrices, matrices_in_use, read_matrices, with_known_levels
from lsmodels.models.lmer.problem import later_levels, mixed_design_spec
from lsmodels.models.lmer.related import mixed_problem
from lsmodels.models.lmer.result import MixedResult
from lsmodels.models.lmer.tables import singular_note
from lsmodels.notes import Note
from lsmodels.solvers.mixed.no_residual import is_unbounded, lacks_residual
from lsmodels.solvers.mixed.search import is_swamped, minimise
from lsmodels.storage.declaration import stored

SWAMPED = Note(
    "The variances did not converge: the response hardly varies within the groups, so rounding hides the residual "
    "variance. Fit the groups' means with ls.lm.",
    "convergence",
)
NO_RESIDUAL = Note(
    "Singular fit: the residual variance is zero, so the known covariance accounts for all the variation. That is a "
    "valid estimate; the small value that is shown is only where the search stops."
)
UNBOUNDED = Note(
    "The variances did not converge: the likelihood rises without end as the residual variance shrinks, because the "
    "known covariance is singular just where the fixed effects fit, as a centred genomic matrix is. Use reml=True.",
    "convergence",
)
NOT_CONVERGED = Note("The variance parameters did not converge; simplify the random part.", "convergence")


class MixedFit(Fit, of=MixedResult):
    """A linear mixed model, from `lmer`. It has all that a `Fit` has.

    Its summary has the variances of the random effects, the intraclass correlation, and a t test of each fixed effect.
    Tests and intervals use Satterthwaite's degrees of freedom. `plot()` draws "residuals", "qq" and "random_effects",
    each group's effect with its interval.
    """

    _result: MixedResult

    @property
    def criterion(self) -> float:
        """Minus twice the log-likelihood, which in a fit by REML is the restricted one. It is also the `deviance`."""
        return self._result.deviance

    @property
    def singular(self) -> bool:
        """Whether a variance is zero, or a correlation is +1 or -1."""
        return self._result.singular

    @property
    def evaluations(self) -> int:
        """How many times the search for the variances evaluated the `criterion`."""
        return self._result.evaluations

    @property
    def varcomp(self) -> pd.DataFrame:
        """The variance components, with a row for each random effect and one for the residual.

        The columns are `group`, `term`, `variance` and `sd`, and where effects are correlated others such as
        `corr (Intercept)`.
        """
        return self._result.function.variance_table()

    @property
    def ranef(self) -> pd.DataFrame:
        """Each group's predicted effects (BLUPs): `group`, `level`, `term`, `estimate` and conditional `std_error`."""
        return self._result.function.effects_table()

    @property
    def icc(self) -> float:
        """The adjusted intraclass correlation: the random effects' share of the variance about the fixed effects."""
        return float(self.icc_by_group.sum())

    @property
    def icc_by_group(self) -> pd.Series:
        """Each grouping's part of `icc`, with its slopes as well as its intercept."""
        result = self._result
        labels = pd.Index([grouping.label for grouping in result.function.groupings], name="group")
        shares = pd.Series(result.variance_shares, labels, name="icc")
        if shares.isna().any():
            raise FitError(
                "this weighted fit was loaded from a file that holds no ICC; fit the model to the data again"
            )
        return shares

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as a table of `lower` and `upper`.

        Args:
            level: Their coverage.
            method: "wald" for the fixed effects alone. "profile" follows the likelihood, and also has rows for the
                variance components, such as "sd_(Intercept)|g", "cor_x.(Intercept)|g" and "sigma".
            names: The coefficients or variance components that are wanted; by default all.
        """
        if method == "profile" and self._result.chosen_covariance is None:
            return profile_table(self._result, level, names)
        return super().confint(level, method=method, names=names)

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
        random: bool = True,
        allow_new_levels: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict the response, for a group or for the population.

        Intervals allow for the error of the groups' predicted effects, or for the spread of groups that have none.

        Args:
            newdata: A table with the predictors' columns; by default the rows of the fit. A row with a missing value
                gets NaN.
            interval: "confidence" or "prediction" for a DataFrame of `fit`, `se`, `lower` and `upper`, in place of a
                Series.
            level: The coverage of the interval.
            scale: "response", or "link" for the linear predictor, which here is the same.
            offset: The new rows' values of the fit's `offset=` argument.
            weights: The weights of the new observations in a prediction interval.
            random: Whether to include each group's predicted effects. Without them you get the population mean.
            allow_new_levels: Whether a group that the fit never saw gets the population mean. Otherwise it is an error.
        """
        groups: GroupHandling
        if not random:
            groups = "none"
        elif allow_new_levels:
            groups = "any"
        else:
            groups = "known"
        return prediction.predict(
            self._result, newdata, interval, level, scale=scale, offset=offset, weights=weights, groups=groups
        )


@stored("Lmer", "reml", omitted=["cov", "precision"])
@dataclass(frozen=True, eq=False)
class Lmer(Model[FrameDesign, MixedResult]):
    """`cov` and `precision` are given as the user's dicts, and kept as `KnownMatrices`, checked and factorised."""

    reml: bool = True
    cov: object = None
    precision: object = None

    name: ClassVar[str] = "lmer"
    takes_random_effects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("reml", self.reml, (False, True))
        for argument in ("cov", "precision"):
            object.__setattr__(self, argument, read_matrices(argument, getattr(self, argument)))

    @property
    def _known(self) -> list[KnownMatrices]:
        return [each for each in (self.cov, self.precision) if isinstance(each, KnownMatrices)]

    def changed(self, arguments: Mapping[str, object]) -> "Lmer":
        """A matrix that is merely carried over may lose its grouping, as when a term is dropped to be tested."""
        kept = {each.argument: replace(each, required=False) for each in self._known}
        return super().changed({**kept, **arguments})

    def for_comparison(self) -> "Lmer":
        return replace(self, reml=False)

    def design_spec(self, request: Request) -> DesignSpec:
        return mixed_design_spec(self.terms(request), "ls.lm")

    def largest_order(self, design: FrameDesign) -> int:
        known = [each.by_grouping for each in self._known]
        return later_levels(design.recipe) + sum(len(matrix.labels) for each in known for matrix in each.values())

    def estimate(self, design: FrameDesign) -> MixedResult:
        require_dense(design, self.name)
        assert design.request is not None
        terms = self.terms(design.request)
        known = matrices_in_use(self._known, terms)
        design, relationships = with_known_levels(design, known)
        problem = mixed_problem(design, terms, self.reml, relationships)
        minimum = minimise(problem.criterion, problem.undetermined.idle)
        solution, function = problem.solution_at(minimum)

        notes = problem.undetermined_notes()
        singular = [grouping.label for grouping in function.groupings if grouping.singular]
        if singular and not notes:
            notes.append(singular_note(singular))
        if no_residual := lacks_residual(problem.criterion, minimum.fit):
            notes.append(NO_RESIDUAL)
        if is_unbounded(problem.criterion, minimum.fit):
            notes.append(UNBOUNDED)
        elif not minimum.converged:
            notes.append(SWAMPED if is_swamped(problem.criterion, minimum.fit) else NOT_CONVERGED)
        return MixedResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=design.names[: problem.width],
            solution=solution,
            function=function,
            error_model=SquaredErrors(),
            deviance=minimum.fit.criterion + problem.constant,
            converged=minimum.converged,
            notes=tuple(notes),
            reml=self.reml,
            theta=minimum.fit.theta,
            singular=bool(singular) or no_residual,
            evaluations=minimum.evaluations,
        )


def lmer(
    formula: str,
    data: object,
    *,
    reml: bool = True,
    cov: Mapping[str, object] | None = None,
    precision: Mapping[str, object] | None = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> MixedFit:
    """Fit a linear mixed model, and return a `MixedFit`.

    Use it for a numeric response whose rows come in groups, such as repeated measurements of subjects. `fit.coef` has
    the fixed effects, `fit.varcomp` the variances of the random effects, and `fit.ranef` each group's predicted
    effects.

    Args:
        formula: The model with its random effects in lme4's syntax, as in "y ~ x + (1 | g)". `(1 | g)` is an intercept
            for each level of g, `(x | g)` adds a correlated slope, `(x || g)` an uncorrelated one, and `(0 + x | g)` is
            the slope alone. `(1 | a/b)` nests b in a, and `(1 | a:b)` groups by their combinations.
        data: As in `rq`.
        reml: Whether to fit by restricted maximum likelihood (REML), or else by maximum likelihood.
        cov: Known matrices, in a dict by grouping, to which the covariance between its levels is proportional, as in
            `cov={"animal": A}` for a pedigree. Each is a DataFrame with the levels as its index and columns, or a pair
            of a sparse or dense matrix and its labels.
        precision: The inverses of such matrices, in the same forms.
        weights, offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.lmer("Reaction ~ Days + (Days | Subject)", ls.dataset("sleepstudy"))
        >>> fit.coef.round(1).to_dict()
        {'(Intercept)': 251.4, 'Days': 10.5}
        >>> fit.varcomp["sd"].round(1).tolist()
        [24.7, 5.9, 25.6]
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Lmer(reml, cov, precision).fit(request), MixedFit)
