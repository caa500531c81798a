"""Clustered errors of absorbed fits against pyfixest, and Driscoll-Kraay errors against sandwich, plm and pyfixest."""

import numpy as np
import pandas as pd
import pytest
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls


@pytest.fixture(scope="module")
def states():
    return r_data("states")


@r_cases("clusters_pyfixest")
def test_the_small_sample_rules_are_fixests(case):
    kind = "cluster" if "by" in case.covariance else "driscoll_kraay"
    fit = fit_case(getattr(ls, case.model), case).with_vcov(kind, **case.covariance)
    close([fit.se, fit.p_values], [case.se, case.p_value], 1e-4 if case.model == "glm" else 1e-7, atol=1e-12)


@r_cases("driscoll_kraay")
def test_driscoll_kraay_is_that_of_sandwich_and_plm(case):
    fit = fit_case(getattr(ls, case.model), case).with_vcov("driscoll_kraay", time="year", lags=case.lags, adjust=False)
    close(fit.se[case.names], case.se, 1e-6)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_errors_by_row_are_those_of_the_model_with_dummies(states, kind):
    absorbed = ls.lm("y ~ x + z | worker + year", states, weights="w").with_vcov(kind)
    with quietly():
        dummies = ls.lm("y ~ x + z + factor(worker) + factor(year)", states, weights="w").with_vcov(kind)
    close(absorbed.vcov, dummies.covariance(["x", "z"]))


def test_times_of_any_type_and_data_of_any_form_give_the_same_errors(states):
    fit = ls.lm("y ~ x + factor(worker)", states)
    expected = fit.with_vcov("driscoll_kraay", time="year", lags=2)
    assert "year has 1 gap" in expected.notes[-1]
    dates = pd.to_datetime(states.year.astype(str), format="%Y")
    backwards = sorted(f"t{3000 - year}" for year in set(states.year))[::-1]
    named = pd.Categorical([f"t{3000 - year}" for year in states.year], backwards, ordered=True)
    as_text = (states.year - 2000).astype(str)
    for time in (dates, dates.dt.to_period("Q"), dates.astype(str), dates - dates.min(), named, as_text):
        close(fit.with_vcov("driscoll_kraay", time=time, lags=2).se, expected.se)
    late_first = states.assign(date=dates).sort_values("year", ascending=False)
    for other, time in [
        (ls.lm(fit.formula, [late_first[:90], late_first[90:]]), "date"),
        (ls.lm(fit.formula, [late_first[:90], late_first[90:]]), "year"),
        (ls.lm(fit.formula, states, method="sparse"), "year"),
        (ls.lstsq(fit.model_matrix(), states.y), as_text),
    ]:
        close(other.with_vcov("driscoll_kraay", time=time, lags=2).se, expected.se)


def test_one_unit_gives_newey_west_and_no_lags_give_clusters(states):
    fit = ls.lm("y ~ x + z", states)
    series = fit.with_vcov("driscoll_kraay", time=np.arange(len(states)), lags=4, adjust=False)
    close(series.vcov, fit.with_vcov("newey_west", lags=4).vcov)
    close(fit.with_vcov("driscoll_kraay", time="year", lags=0).p_values, fit.with_vcov("cluster", by="year").p_values)


def test_fits_of_other_terms_get_the_same_covariance(states):
    smaller, larger = (ls.lm(f, states).with_vcov("driscoll_kraay", time=states.year) for f in ("y ~ x", "y ~ x + z"))
    close(smaller.add1("z").p_value["z"], larger.p_values["z"])


def test_labels_missing_in_as_many_other_rows_give_a_new_fit(states):
    data = states.assign(a=states.state.mask(states.index < 3), b=states.state.mask(states.index.isin([7, 8, 9])))
    for source in (data, [data[:100], data[100:]]):
        with quietly():
            twice = ls.lm("y ~ x", source).with_vcov("cluster", by="a").with_vcov("cluster", by="b")
        close(twice.se, ls.lm("y ~ x", data.drop([7, 8, 9])).with_vcov("cluster", by="b").se)


def test_newey_west_on_an_absorbed_fit_points_to_driscoll_kraay(states):
    with pytest.warns(ls.ModelWarning, match="driscoll_kraay"):
        ls.lm("y ~ x | worker", states).with_vcov("newey_west")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "need time="),
        ({"time": "month"}, "order in time of month"),
        ({"time": "year", "lags": 10}, "less than the number of periods"),
        ({"time": "year", "lags": -1}, "whole number"),
        ({"time": "0 * year"}, "has 1 period"),
    ],
)
def test_times_that_will_not_do_are_refused(states, options, message):
    fit = ls.lm("y ~ x", states.assign(month=np.array(["Jan", "Feb", "Mar"])[states.g - 1]))
    with pytest.raises(ls.ModelError, match=message):
        fit.with_vcov("driscoll_kraay", **options)
