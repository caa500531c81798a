"""Random effects with a known covariance: against the dense definition, lme4 and a textbook."""

import pickle
import runpy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pedigrees import Definition, flock, relationship, sparse_inverse, unrelated
from scipy import optimize, sparse, stats
from support import ROOT, close, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.solvers.mixed import related_system, search
from lsmodels.solvers.mixed import relationship as matrices

ANIMAL = "y ~ x + (1 | animal)"
SINGLE, A = flock()
REPEATED, SMALL_A = flock(3, 12, records=4, seed=3)
FORMS = {
    "cov": lambda a: {"cov": a},
    "sparse_cov": lambda a: {"cov": (sparse.csr_matrix(a.to_numpy()), a.index)},
    "precision": lambda a: {"precision": sparse_inverse(a)},
}
# The formula, the data, the matrix, the definition's terms, and the options.
MODELS = {
    "one_row_each": (ANIMAL, SINGLE, A, {"animal": (A, False)}, {}),
    "weighted_ml": (ANIMAL, REPEATED, SMALL_A, {"animal": (SMALL_A, False)}, {"reml": False, "weights": "w"}),
    "slopes": ("rich ~ x + (x | animal)", REPEATED, SMALL_A, {"animal": (SMALL_A, True)}, {}),
    "maternal_and_permanent": (
        "rich ~ x + (1 | animal) + (1 | dam) + (1 | own) + (1 | pen)",
        REPEATED,
        SMALL_A,
        dict.fromkeys(("animal", "dam"), (SMALL_A, False))
        | {name: (unrelated(REPEATED[name]), False) for name in ("own", "pen")},
        {},
    ),
}


@pytest.fixture
def all_sparse(monkeypatch):
    """Small problems take the routes of large ones."""
    monkeypatch.setattr(related_system, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(related_system, "DENSE_SHARE", 10.0)
    monkeypatch.setattr(matrices, "DENSE_SHARE", 10.0)


def fit_model(name, form):
    formula, data, a, terms, options = MODELS[name]
    ((argument, matrix),) = FORMS[form](a).items()
    known = {grouping: matrix for grouping, (own, _) in terms.items() if own is a}
    return ls.lmer(formula, data, **options, **{argument: known})


@cache
def defined(name):
    formula, data, _, terms, options = MODELS[name]
    return Definition(data, formula.split()[0], terms, **options).minimised()


@cache
def defined_df(name):
    return defined(name).satterthwaite()


def check_estimates(fit, truth, tolerance=2e-5):
    close(fit.criterion, truth.criterion, 1e-10)
    close(fit.coef, truth.coef, tolerance)
    close(fit.vcov, truth.vcov, tolerance, 1e-7)
    variances = [*np.concatenate([block.diagonal() for block in truth.blocks(truth.theta)]), 1]
    close(fit.varcomp["variance"], truth.variance * np.array(variances), 10 * tolerance, 1e-8)
    close(fit.ranef["estimate"], truth.blups, 0, tolerance)
    close(fit.ranef["std_error"], np.sqrt(truth.conditional.diagonal()), 0, tolerance)


def check_all(name, form, tmp_path):
    fit, truth, (_, data, a, _, _) = fit_model(name, form), defined(name), MODELS[name]
    check_estimates(fit, truth)
    close(fit.tidy()["df"], defined_df(name), 1e-3)
    in_rows = ((truth.z @ truth.g) * truth.z).sum(axis=1).mean()
    close(fit.icc, in_rows / (1 + in_rows), 1e-5)

    # Every animal, with or without rows, beside a dam and a pen that it may never have met.
    new = pd.concat([data[:5], data[: len(a)].sample(len(a), replace=True, random_state=0).assign(animal=a.index)])
    fit.save(tmp_path / "fit")
    for each in (fit, ls.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        close(each.predict(new, "confidence")[["fit", "se"]].T, truth.predictions(new), 2e-5)
        assert str(each.summary()) == str(fit.summary())


@pytest.mark.parametrize("name", MODELS)
def test_dense_route_is_the_definition(name, tmp_path):
    check_all(name, "cov", tmp_path)


@pytest.mark.parametrize(
    ("name", "form"), [("maternal_and_permanent", "precision"), ("slopes", "precision"), ("weighted_ml", "sparse_cov")]
)
def test_sparse_route_is_the_definition(name, form, all_sparse, tmp_path):
    check_all(name, form, tmp_path)


def test_costly_route_starts_by_sampling_and_ends_exactly(all_sparse, monkeypatch):
    monkeypatch.setattr(related_system, "COSTLY_WORK", 0.0)
    fit = fit_model("slopes", "precision")
    check_estimates(fit, defined("slopes"))
    close(fit.tidy()["df"], defined_df("slopes"), 1e-3)


@r_cases("lmer_known")
def test_against_lme4(case):
    known = pd.DataFrame(np.reshape(case.known, (18, 18)), case.labels, case.labels)
    for given in ({"cov": {"Subject": known}}, {"precision": {"Subject": (np.linalg.inv(known), case.labels)}}):
        fit = ls.lmer(case.formula, r_data(case.data), reml=case.reml, **given)
        close(fit.criterion, case.criterion, 1e-11)
        close([fit.coef, fit.se], [case.coef, case.se], 1e-6)
        close(fit.varcomp["variance"], case.variances, 1e-5)
        close(fit.ranef.query("group == 'Subject'")["estimate"], case.blups, 1e-5, 1e-4)
        close(fit.fitted, case.fitted, 1e-6)


def test_mrodes_calves():
    """The pedigree and the REML example of Mrode's Linear Models for the Prediction of Animal Breeding Values."""
    pedigree = pd.DataFrame(
        {"animal": range(1, 9), "sire": [None] * 3 + [1, 3, 1, 4, 3], "dam": [None] * 4 + [2, 2, 5, 6]}
    )
    precision, _ = runpy.run_path(ROOT / "examples" / "animal_model.py")["pedigree_precision"](pedigree)
    calves = pd.DataFrame({"calf": range(4, 9), "sex": list("MFFMM"), "gain": [2.6, 0.1, 1.0, 3.0, 1.0]})
    fit = ls.lmer("gain ~ 0 + sex + (1 | calf)", calves, precision={"calf": precision})
    close(fit.varcomp["variance"], [0.5514, 0.4835], 0, 1e-4)


def test_the_example_allows_for_inbreeding_in_any_order_of_rows():
    sires, dams = np.array([-1, -1, 0, 0, 2, 4, 4, 6]), np.array([-1, -1, 1, -1, 1, 2, 5, 6])
    pedigree = pd.DataFrame({"animal": range(8), "sire": sires, "dam": dams}).replace(-1, np.nan)[::-1]
    (precision, _), inbreeding = runpy.run_path(ROOT / "examples" / "animal_model.py")["pedigree_precision"](pedigree)
    a = relationship(sires, dams)[::-1, ::-1]
    close(precision @ a, np.eye(8), 0, 1e-13)
    close(inbreeding, a.diagonal() - 1, 0, 1e-15)


def test_the_identity_gives_the_ordinary_fit_and_its_conditioning():
    sleep, formula = r_data("sleepstudy"), "Reaction ~ Days + (Days | Subject)"
    plain, known = ls.lmer(formula, sleep), ls.lmer(formula, sleep, cov={"Subject": unrelated(sleep.Subject)})
    close(known.conditioning().filter(like="cond"), plain.conditioning().filter(like="cond"), 1e-8)


def test_the_scale_of_the_matrix_moves_only_the_variance(monkeypatch):
    base, factor = fit_model("one_row_each", "cov"), 3e-13
    monkeypatch.setattr(matrices, "DENSE_SHARE", 0.5)
    precision, labels = sparse_inverse(A)
    for given in ({"cov": {"animal": A * factor}}, {"precision": {"animal": (precision / factor, labels)}}):
        fit = ls.lmer(ANIMAL, SINGLE, **given)
        close([fit.criterion, fit.icc], [base.criterion, base.icc])
        close(fit.varcomp["variance"] * [factor, 1], base.varcomp["variance"])


def genomic(markers):
    codes = np.random.default_rng(0).binomial(2, 0.4, (len(A), markers))
    centred = codes - codes.mean(axis=0)
    return pd.DataFrame(centred @ centred.T / markers, A.index, A.index)


@pytest.mark.parametrize("kind", ["low_rank", "clones", "sparse_clones", "no_variance"])
def test_singular_covariances(kind, request):
    twin = np.arange(len(A)) // 2 * 2
    a = {"low_rank": genomic(30), "no_variance": A * np.outer(*[np.arange(len(A)) % 7 > 0] * 2)}.get(kind)
    if a is None:
        a = pd.DataFrame(A.to_numpy()[twin][:, twin] * (twin[:, None] // 10 == twin // 10), A.index, A.index)
    if kind == "sparse_clones":
        request.getfixturevalue("all_sparse")
    data = SINGLE.assign(y=SINGLE.y + (a @ np.sin(np.arange(len(a))))[SINGLE.animal].to_numpy() / 2)
    check_estimates(ls.lmer(ANIMAL, data, cov={"animal": a}), Definition(data, "y", {"animal": (a, False)}).minimised())


def test_a_singular_covariance_may_have_been_rounded():
    exact, rounded = (ls.lmer(ANIMAL, SINGLE, cov={"animal": a}) for a in (genomic(30), genomic(30).round(6)))
    close(rounded.criterion, exact.criterion, 1e-6)


def test_a_precision_that_is_no_pedigrees(all_sparse):
    steps = sparse.diags_array([-1.0, -1, -1, 6.5, -1, -1, -1], offsets=[-9, -4, -1, 0, 1, 4, 9], shape=A.shape)
    a = pd.DataFrame(np.linalg.inv(steps.toarray()), A.index, A.index)
    fit = ls.lmer(ANIMAL, SINGLE, precision={"animal": (steps, A.index)})
    check_estimates(fit, Definition(SINGLE, "y", {"animal": (a, False)}).minimised())


def test_labels_are_matched_by_value_in_any_order():
    numbered = A.set_axis(np.arange(len(A)) + 0.0).set_axis([str(k) for k in range(len(A))], axis=1)
    data = SINGLE.assign(animal=SINGLE.animal.str[1:].astype(int))
    fit = ls.lmer(ANIMAL, data, cov={"animal": numbered.sample(frac=1, random_state=0)})
    close(fit.criterion, defined("one_row_each").criterion, 1e-10)


def test_profile_intervals_end_where_the_definition_reaches_the_cutoff():
    fit = ls.lmer(ANIMAL, REPEATED, cov={"animal": SMALL_A * 7})
    ends, terms = fit.confint(method="profile"), {"animal": (SMALL_A * 7, False)}
    truth = Definition(REPEATED, "y", terms, reml=False).minimised()

    def deviance(sd, sigma, slope=None):
        truth.at([sd / sigma])
        held = 0 if slope is None else (slope - truth.coef[1]) ** 2 * truth.variance / truth.vcov[1, 1]
        squares = truth.df * truth.variance + held
        return truth.determinants + truth.df * np.log(2 * np.pi * sigma**2) + squares / sigma**2

    profiles = {
        "sd_(Intercept)|animal": lambda end, free: deviance(end, free[0]),
        "sigma": lambda end, free: deviance(free[0], end),
        "x": lambda end, free: deviance(*free, end),
    }
    for name, profile in profiles.items():
        for end in ends.loc[name]:
            least = optimize.minimize(lambda free: profile(end, np.exp(free)), [-0.5, 0.0]).fun  # noqa: B023
            close(least - truth.criterion, stats.chi2.ppf(0.95, 1), 1e-4)


@pytest.mark.parametrize("form", ["cov", "precision"])
def test_simulated_responses_have_the_fitted_covariance(form, all_sparse):
    truth = defined("slopes")
    draws = fit_model("slopes", form).simulate(500).to_numpy() - (truth.x @ truth.coef)[:, None]
    whitened = np.linalg.cholesky(truth.v_inverse / truth.variance).T @ draws
    assert abs(np.square(whitened).mean() - 1) < 4 * (2 / draws.size) ** 0.5
    assert np.linalg.norm(whitened, 2) < 1.05 * (len(draws) ** 0.5 + 500**0.5)  # the edge of Marchenko and Pastur


def test_an_animal_outside_the_matrix_has_the_spread_of_a_typical_one():
    fit, new = fit_model("one_row_each", "cov"), {"x": [0.0], "animal": ["stray"]}
    with pytest.raises(ls.DataError, match="stray"):
        fit.predict(new)
    typical = fit.varcomp["variance"][0] * np.diag(A.loc[SINGLE.animal, SINGLE.animal]).mean()
    close(fit.predict(new, "confidence", allow_new_levels=True)["se"] ** 2, [fit.se.iloc[0] ** 2 + typical])


def test_update_and_tests_keep_the_matrix():
    a = SMALL_A.copy()
    fit = ls.lmer("rich ~ x + (1 | animal) + (1 | pen)", REPEATED, cov={"animal": a})
    a.iloc[:] = 0.0
    without = fit.update(". ~ . - (1 | animal)")
    by_ml = Definition(REPEATED, "rich", {"animal": (SMALL_A, False), "pen": (unrelated(REPEATED.pen), False)}, False)
    close(ls.anova(without, fit)["loglik"].iloc[1], -by_ml.minimised().criterion / 2, 1e-10)
    close(without.update(". ~ . + (1 | animal)").criterion, fit.criterion)
    close(fit.update(cov=None, precision={"animal": sparse_inverse(SMALL_A)}).criterion, fit.criterion)
    assert "Known covariance" in str(ls.compare(fit, fit.update(cov=None)))
    assert "different known covariances" in str(ls.anova(fit.update("rich ~ 1 + (1|animal) + (1|pen)", cov=None), fit))
    assert "different known" not in str(ls.anova(fit.update(". ~ . - x", cov={"animal": 3 * SMALL_A[::-1]}), fit))
    with pytest.raises(ls.ModelError, match="not among the groupings"):
        fit.update(cov={"anmal": SMALL_A})


def test_cross_validation_predicts_from_relatives():
    data, a = flock(seed=1, genetic=3.0)
    with quietly():
        related = ls.cross_validate(ls.lmer(ANIMAL, data, cov={"animal": a}), folds=3)
    assert related.estimate < 0.9 * ls.cross_validate(ls.lm("y ~ x", data), folds=3).estimate


def test_the_bootstrap_takes_whole_families_only():
    family = pd.Series(np.arange(len(A)) // 4, A.index)
    a = pd.DataFrame(np.equal.outer(*[family.to_numpy()] * 2) + np.eye(len(A)), A.index, A.index) / 2
    data = SINGLE.assign(family=family[SINGLE.animal].to_numpy())
    data["y"] = data.x + np.sin(data.family) + np.resize([1.5, -1.5], len(data))
    fit = ls.lmer(ANIMAL, data, cov={"animal": a})
    with quietly():  # full sibs are a family's effect beside a larger residual
        found, expected = (ls.bootstrap(each, 4, by="family") for each in (fit, ls.lmer("y ~ x + (1 | family)", data)))
    close(found.replicates, expected.replicates, 1e-6)
    with pytest.raises(ls.FitError, match="different clusters are related"):
        ls.bootstrap(fit, by="pen")
    with pytest.raises(ls.FitError, match="fewer than two rows to a level"):
        ls.bootstrap(fit)


def test_a_residual_variance_of_zero_is_a_singular_fit():
    data = SINGLE.assign(y=SINGLE.x + (A @ np.sin(np.arange(len(A))))[SINGLE.animal].to_numpy())
    fit = ls.lmer(ANIMAL, data, cov={"animal": A})
    truth = Definition(data, "y", {"animal": (A, False)})
    close(fit.criterion, truth.at([1e8]), 0, 1e-4)
    close([fit.coef, fit.se], [truth.coef, truth.vcov.diagonal() ** 0.5], 1e-5)
    close(fit.tidy()["df"], len(data) - 2, 1e-2)
    assert fit.converged and fit.singular and "residual variance is zero" in str(fit.summary())


def test_profiles_reach_a_residual_variance_of_zero():
    """The greatest genetic variance is then where V is a multiple of A, so that only its factor is free."""
    data, a = flock(3, 20, seed=4, genetic=3.0)
    ends = ls.lmer(ANIMAL, data, cov={"animal": a}).confint(method="profile", names=["sd_(Intercept)|animal", "sigma"])
    truth = Definition(data, "y", {"animal": (a, False)}, reml=False)
    truth.at([1e8])
    ratio = ends.upper.iloc[0] ** 2 / (1e16 * truth.variance)
    close(len(data) * (np.log(ratio) + 1 / ratio - 1), stats.chi2.ppf(0.95, 1), 1e-5)
    assert ends.lower["sigma"] == 0 and "under 300 levels of animal" in str(ends)


def test_no_residual_beside_another_variance_leaves_the_degrees_of_freedom_of_least_squares():
    data, a = flock(3, 20, seed=4, genetic=10.0)
    fit = ls.lmer("rich ~ x + (1 | animal) + (1 | pen)", data, cov={"animal": a})
    close(fit.icc_by_group, [1, 0], 0, 1e-6)
    close(fit.tidy()["df"], len(data) - 2, 1e-3)


def test_a_likelihood_without_a_maximum_says_so():
    data, a = SINGLE.assign(animal=A.index[: len(SINGLE)]), genomic(200).iloc[: len(SINGLE), : len(SINGLE)]
    centred = a - a.mean() - a.mean().to_numpy()[:, None] + a.mean().mean()
    data["y"] = (centred @ np.sin(np.arange(len(a)))).to_numpy()
    with pytest.warns(ls.ConvergenceWarning, match="rises without end"):
        ls.lmer(ANIMAL, data, cov={"animal": centred}, reml=False)
    fit = ls.lmer(ANIMAL, data, cov={"animal": centred})
    assert fit.converged and "refit by ML did not converge" in str(ls.anova(fit.update(". ~ . - x"), fit))


def test_a_search_that_starts_without_a_residual_comes_back(all_sparse, monkeypatch):
    monkeypatch.setattr(related_system, "COSTLY_WORK", 0.0)
    monkeypatch.setattr(search, "POLISHED_ROWS", 0)  # so that no other start is tried
    monkeypatch.setattr(search._ThetaSearch, "approach", lambda *_: np.array([3e3]))
    close(fit_model("one_row_each", "precision").criterion, defined("one_row_each").criterion, 1e-10)


def test_the_lower_of_two_minima_is_found():
    data, a = flock(3, 20, seed=8, genetic=10.0)
    truth = Definition(data, "y", {"animal": (a, False)}, reml=False)
    assert truth.at([0.0]) < truth.at([2.0]) < min(truth.at([1.0]), truth.at([3.0]))
    close(ls.lmer(ANIMAL, data, cov={"animal": a}, reml=False).criterion, truth.at([0.0]), 1e-10)


@pytest.mark.parametrize(
    ("formula", "a", "message"),
    [
        (ANIMAL, unrelated(A.index), "and the residual can't be identified.*include relatives"),
        (ANIMAL, A * 0 + 1, "fixed effects already fit"),
        (ANIMAL + " + (1 | own)", None, "more rows than there are effects"),
    ],
    ids=["no_relatives", "all_alike", "independent_beside"],
)
def test_variances_that_cannot_be_identified(formula, a, message):
    with pytest.raises(ls.DataError, match=message) if a is None else pytest.warns(ls.RankWarning, match=message):
        ls.lmer(formula, SINGLE, cov={"animal": A if a is None else a})


def changed(row, column, value, both=False):
    a = A.copy()
    a.iloc[row, column] = value
    if both:
        a.iloc[column, row] = value
    return a


def as_sparse(a):
    return sparse.coo_array(a.to_numpy()), a.index


RING = sparse.diags_array([-1.0, -1, 2, -1, -1], offsets=[1 - len(A), -1, 0, 1, len(A) - 1], shape=A.shape)
REFUSED = {
    "not symmetric.*'a3'.*'a5'": changed(3, 5, 0.3),
    "not symmetric.*both triangles": (sparse.tril(A.to_numpy()), A.index),
    "not positive (semi-)?definite": changed(3, 5, 1.5, both=True),
    "is not positive (semi-)?definite": as_sparse(unrelated(A.index) + 2 * np.eye(len(A))[::-1]),
    "-1 on its diagonal for 'a3'": changed(3, 3, -1.0),
    "missing or infinite entry in the row 'a4'": changed(4, 6, np.nan),
    "infinite entry in the row 'a4'": as_sparse(changed(4, 6, np.inf)),
    "lacks 1 level of animal: 'a30'": A.drop(index="a30", columns="a30"),
    "label 'a1' more than once": A.rename(index={"a2": "a1"}, columns={"a2": "a1"}),
    "missing label": (A.to_numpy(), [None, *A.index[1:]]),
    "same labels in its index and its columns": A.reset_index(drop=True),
    "80 by 80 and has 79 labels": (A.to_numpy(), A.index[1:]),
    "which level each row belongs to": A.to_numpy(),
    "real numbers only": A.astype(object).assign(a3="text"),
}


@pytest.mark.parametrize("argument", ["cov", "precision"])
@pytest.mark.parametrize("message", REFUSED)
def test_matrices_that_are_refused(message, argument):
    with pytest.raises(ls.ModelError, match=message):
        ls.lmer(ANIMAL, SINGLE, **{argument: {"animal": REFUSED[message]}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": A}, "dict from groupings to matrices"),
        ({"cov": {"dam": A}}, "not among the groupings: animal"),
        ({"cov": {"animal": A}, "precision": {"animal": A}}, "both a cov and a precision"),
        ({"precision": {"animal": (RING, A.index)}}, "not positive definite"),
        ({"precision": {"animal": genomic(30)}}, "not positive definite"),
    ],
)
def test_arguments_that_are_refused(arguments, message):
    with pytest.raises(ls.ModelError, match=message):
        ls.lmer(ANIMAL, SINGLE, **arguments)
