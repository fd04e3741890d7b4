"""Survival data under the default loss get a warning, and other responses do not."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lassors
from setups import ENTRIES, Setup

RNG = np.random.default_rng(0)
X, TIME, EVENT = RNG.normal(size=(40, 3)), RNG.exponential(size=40), RNG.random(40) < 0.6


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    "y",
    [
        np.c_[TIME, EVENT],
        np.c_[TIME, TIME + 1, EVENT],
        pl.DataFrame({"time": TIME, "event": EVENT}),
        pd.DataFrame({"Event": EVENT, "OS_months": TIME}),
        pd.DataFrame({"time": TIME, "status": EVENT + 1}),
    ],
    ids=["array", "start and stop", "frame", "swapped", "coded 1 and 2"],
)
def test_times_and_events_warn(entry, y):
    with pytest.warns(UserWarning, match="least squares.*loss='cox'"):
        Setup(entry).run(X, y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "y",
    [
        np.c_[TIME, TIME**2],
        np.c_[~EVENT, EVENT],
        np.c_[TIME - 1, EVENT],
        np.c_[TIME, 0 * TIME],
        np.c_[TIME, TIME[::-1], EVENT],
        np.c_[TIME, TIME + 1, TIME + 2, EVENT],
        pd.DataFrame({"time": TIME, "events": np.arange(40) % 5}),
        pd.DataFrame({"smoker": EVENT, "weight": TIME}),
    ],
)
def test_other_responses_do_not(y):
    assert len(lassors.fit(X, y, 0.1).coef) == y.shape[1]


def test_the_error_for_a_record_array_names_the_loss():
    with pytest.raises(TypeError, match="records.*loss='cox'"):
        lassors.fit(X, np.rec.fromarrays([EVENT, TIME]), 0.1)
