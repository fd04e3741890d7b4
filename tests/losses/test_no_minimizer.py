"""The warnings about a fit whose coefficients run away, or which rounding stops."""

import numpy as np
import pandas as pd
import pytest

import lassors

rng = np.random.default_rng(0)
RARE = np.arange(300) < 40
X = pd.DataFrame({"a": rng.standard_normal(300), "rare": RARE, "b": rng.standard_normal(300)})
Y = {
    "poisson": rng.poisson(np.exp(1 + 0.5 * X["a"])) * ~RARE,
    "logistic": (X["a"] + rng.logistic(size=300) > 0) & ~RARE,
}
Y["tweedie"] = rng.gamma(2 * Y["poisson"], 0.5)
CAUSES = {"poisson": "The counts are all 0", "logistic": "The classes are separable"}
CAUSES["tweedie"] = "y is 0 in all the rows"


@pytest.mark.parametrize("loss", Y)
@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"alpha": 0}, "raise alpha\\.$"),
        ({"alpha": 0.01, "penalty": "mcp"}, "add a ridge term"),
        ({"alpha": 0.01, "penalty_factor": [1, 0, 1]}, "penalty_factor over 0"),
    ],
)
def test_the_warning_names_the_column(options, advice, loss):
    for table, column in ((X, "'rare'"), (X.to_numpy(float), "1")):
        message = f"^{CAUSES[loss]}.*column {column}.*no minimizer.*{advice}"
        with pytest.warns(lassors.ConvergenceWarning, match=message) as caught:
            lassors.fit(table, Y[loss], loss=loss, **options)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("loss", Y)
def test_an_estimator_warns_once(loss):
    options = {"penalty_factor": [1, 0, 1], "l1_ratio": [0.5, 1]}
    is_count = loss != "logistic"
    model = lassors.SparseRegressorCV(loss=loss) if is_count else lassors.SparseClassifierCV()
    with pytest.warns(lassors.ConvergenceWarning, match="column 'rare'") as caught:
        model.set_params(**options).fit(X, Y[loss])
    assert len(caught) == 1
    assert model.result_.path.select("bic").coef[0] > 0.3


@pytest.mark.parametrize("loss", Y)
@pytest.mark.parametrize("options", [{}, {"penalty": "mcp", "l1_ratio": 0.9}])
def test_a_penalty_that_holds_the_column_needs_no_warning(options, loss):
    assert -15 < lassors.fit(X, Y[loss], 0.01, loss=loss, **options).coef[1] < 0


@pytest.mark.parametrize("loss", Y)
def test_a_bound_holds_the_column_only_on_the_side_that_it_runs_to(loss):
    assert lassors.fit(X, Y[loss], 0, loss=loss, bounds=(-3, np.inf)).coef[1] == -3
    with pytest.warns(lassors.ConvergenceWarning, match="column 'rare'.*no minimizer"):
        lassors.fit(X, Y[loss], 0, loss=loss, bounds=(-np.inf, 3))


@pytest.mark.parametrize("loss", Y)
def test_a_fit_whose_refit_has_no_minimizer_stays_as_it_is(loss):
    plain, relaxed = (lassors.fit(X, Y[loss], 0.01, loss=loss, relax=relax) for relax in (0, 1))
    assert plain.coef[1] < 0
    np.testing.assert_allclose(relaxed.coef, plain.coef, rtol=1e-12)


def test_where_rounding_stops_a_fit_more_iterations_are_not_advised(monkeypatch):
    """The core is made to report it, as the inputs that stall it depend on the processor."""

    def stalling(*arguments, **options):
        (path,) = solve(*arguments, **options)
        return [path | {"converged": np.array([False]), "stalled": np.array([True])}]

    solve = lassors._lassors.solve
    monkeypatch.setattr(lassors._lassors, "solve", stalling)
    with pytest.warns(lassors.ConvergenceWarning, match="Rounding error.*loosen tol") as caught:
        lassors.fit(X, Y["poisson"], 0.1)
    assert "max_iter" not in str(caught[0].message)
