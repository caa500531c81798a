"""The comparison of `by_group` with a plain loop over separate fits."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lsmodels as ls

TOLERANCE = 1e-7  # an ordinary GLM's standard errors are those of its last step but one


def solved_together(fits):
    """The number of groups that needed no ordinary fit."""
    return len(fits) - len(fits._members.fits)


def _recording(task):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = task()
    return outcome, {record.category for record in caught}


def _assert_tables_equal(found, expected, tolerance):
    found = found.reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=tolerance, atol=tolerance / 1000)


def assert_as_separate(function, formula, data, *, thorough=True, **options):
    """Fit by the column g, and compare every table, the failures, the warnings and the notes. Return the fits."""
    tolerance = 1e-9 if function is ls.lm else TOLERANCE
    separate, failed, expected_warnings = {}, {}, set()
    for label, rows in data.groupby("g"):
        try:
            separate[label], given = _recording(lambda rows=rows: function(formula, rows, **options))
            expected_warnings |= given
        except ls.ModelError as error:
            failed[label] = str(error)
    if not separate:
        with pytest.raises(ls.ModelError):
            ls.by_group(function, formula, data, by="g", **options)
        return None
    fits, given = _recording(lambda: ls.by_group(function, formula, data, by="g", **options))
    assert fits.failed == failed
    assert given == expected_warnings | ({ls.ModelWarning} if failed else set())
    assert list(fits) == list(separate)
    tidy, glance, coef, se, p_values = fits.tidy(0.9), fits.glance(), fits.coef, fits.se, fits.p_values
    for label, fit in separate.items():
        _assert_tables_equal(tidy[tidy["g"] == label].drop(columns="g"), fit.tidy(0.9), tolerance)
        _assert_tables_equal(glance[glance["g"] == label].drop(columns="g"), fit.glance(), tolerance)
        for table, own in ((coef, fit.coef), (se, fit.se), (p_values, fit.p_values)):
            np.testing.assert_allclose(table.loc[label], own.reindex(table.columns), tolerance, tolerance / 1000)
        if thorough:
            assert fits.notes[label] == fit.notes
            pd.testing.assert_series_equal(fits[label].coef, fit.coef)
    if thorough:
        _assert_rows_equal(function, formula, data.reset_index(drop=True), fits, options, tolerance)
    return fits


def _assert_rows_equal(function, formula, numbered, fits, options, tolerance):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        separate = [function(formula, numbered[numbered["g"] == label], **options) for label in fits]
    for name in ("fitted", "residuals"):
        expected = pd.concat([getattr(fit, name) for fit in separate]).sort_index()
        rounding = 2 * np.spacing(fits.fitted.abs().max())
        np.testing.assert_allclose(getattr(fits, name), expected, rtol=tolerance, atol=tolerance + rounding)
    new = numbered.loc[expected.index].assign(x=lambda rows: rows["x"].clip(-1, 1).mask(rows.index % 7 == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            predicted = [fit.predict(new[new["g"] == label]) for label, fit in zip(fits, separate, strict=True)]
        except ls.DataError:
            with pytest.raises(ls.DataError, match="for the group"):
                fits.predict(new)
        else:
            np.testing.assert_allclose(fits.predict(new), pd.concat(predicted).sort_index(), tolerance, tolerance)
