"""Groups and K outputs on the inputs that users bring. A ConvergenceWarning is an error here."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import lassors
from block_oracles import MODELS, interleaved, make_block_case, offset_for
from layouts import LAYOUTS, sparse_forms
from oracles import ALL_LOSSES, assert_optimal, assert_truthful, make_case
from setups import ENTRIES, TOL, assert_same, store

GROUPS = interleaved(8)
# Each has a unique solution: a Lasso that is not joint needs an odd number of classes for that.
KINDS = {
    "groups": ("squared", {}),
    "logistic_groups": ("logistic", {"within_ratio": 0.3}),
    "cox_groups": ("cox", {"ties": "breslow"}),
    "responses": ("responses", {}),
    "responses_groups": ("responses", {"feature_groups": GROUPS, "joint": False}),
    "multinomial": ("multinomial", {}),
    "multinomial_joint": ("multinomial", {"joint": True}),
}
each_kind = pytest.mark.parametrize("kind", KINDS)
each_storage = pytest.mark.parametrize("storage", ["dense", "sparse"])
# Every entry point meets every model, and with more than one way to make blocks.
each_way = pytest.mark.parametrize(
    ("kind", "entry"),
    [
        (kind, entry)
        for (i, kind), (j, entry) in itertools.product(enumerate(KINDS), enumerate(ENTRIES))
        if (i + j) % 2 == 0
    ],
)


def case_of(kind, **options):
    model, blocks = KINDS[kind]
    return make_block_case(model, **blocks | options)


def solve(case, alpha=0.05, entry="fit", **changes):
    """The `Fit` at alpha. `changes` may replace X and y too. No input may change by a byte."""
    given = {"X": case.X, "y": case.y, "tol": TOL} | case.options | changes
    before = pickle.dumps(given)
    result = call(entry, alpha, **given)
    assert pickle.dumps(given) == before
    result = getattr(result, "path", result)
    return result if isinstance(result, lassors.Fit) else result[-1]


def call(entry, alpha, X, y, **options):
    options |= {"alpha": alpha} if entry in ("fit", "estimator") else {"alphas": [2 * alpha, alpha]}
    options |= {"cv": 3} if entry.endswith("cv") else {}
    if not entry.startswith("estimator"):
        return getattr(lassors, entry)(X, y, **options)
    rows = {
        key: options.pop(key) for key in ("sample_weight", "offset", "strata") if key in options
    }
    names = {"cox": "SparseCox", "logistic": "SparseClassifier", "multinomial": "SparseClassifier"}
    name = names.get(options["loss"], "SparseRegressor") + "CV" * entry.endswith("cv")
    model = getattr(lassors, name)()
    if options["loss"] == "multinomial":
        options |= {"loss": "logistic", "multi_class": "multinomial"}
    model.set_params(**{key: options[key] for key in model.get_params().keys() & options.keys()})
    return model.fit(X, y, **rows).result_


@each_way
def test_layouts(kind, entry):
    case = case_of(kind, sample_weight=np.linspace(0.5, 2, 60))
    case = case.but(offset=offset_for(case))
    expected = solve(case)
    for name, layout in LAYOUTS.items():
        laid_out = {key: layout(getattr(case, key)) for key in ("X", "y", "offset")}
        if case.feature_groups is not None:
            laid_out["feature_groups"] = layout(1.0 * case.feature_groups)
        assert_same(solve(case, entry=entry, **laid_out), expected, label=name)


@each_kind
@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_dtypes_and_sparse_forms(kind):
    case = case_of(kind, standardize=True)
    case = case.but(X=np.round(np.abs(case.X)), y=np.round(case.y))
    expected = solve(case)
    for dtype in ("i1", "u1", ">i4", "f2", "f4"):
        assert_same(solve(case, X=case.X.astype(dtype), y=case.y.astype(int)), expected)
    assert_same(solve(case, X=np.matrix(case.X), y=np.matrix(case.y.reshape(60, -1))), expected)
    for name, X in sparse_forms(case.X):
        assert_same(solve(case, X=X), expected, label=name)


@pytest.mark.parametrize("entry", ENTRIES)
def test_responses_and_offsets_in_frames(entry):
    case = case_of("responses")
    case = case.but(y=np.c_[case.y[:, 0], np.round(case.y[:, 1]), case.y[:, 2] > 0])
    case = case.but(offset=offset_for(case))
    plain = pd.DataFrame(case.y, columns=["height", "count", "flag"])
    mixed = plain.astype({"count": int, "flag": bool})
    arrow = pa.Table.from_pandas(mixed)
    for y in (plain, mixed, mixed.convert_dtypes(), pl.from_arrow(arrow), arrow):
        fit = solve(case, entry=entry, y=y, offset=pd.DataFrame(case.offset))
        assert_same(fit, solve(case))
        assert fit.summary().splitlines()[4].split() == ["height", "count", "flag", "feature"]


def test_one_column_is_one_response():
    case = make_case()
    for y in (case.y[:, None], pd.DataFrame(case.y)):
        fit = lassors.fit(case.X, y, 0.05, joint=True)
        assert_array_equal(fit.coef, lassors.fit(case.X, case.y, 0.05).coef, strict=True)
        assert isinstance(fit.intercept, float)


@pytest.mark.parametrize("entry", ENTRIES)
def test_class_labels(entry):
    case = case_of("multinomial")
    codes, expected = case.y.astype(int), solve(case)
    forms = [np.array(labels)[codes] for labels in ([-1, 0, 7], ["ash", "elm", "oak"])]
    forms += [forms[-1].tolist(), pd.Series(forms[-1], dtype="category"), pl.Series(forms[-1])]
    for y in forms:
        fit, classes = solve(case, entry=entry, y=y), np.unique(np.asarray(y))
        assert_same(fit, expected)
        assert list(fit.classes) == list(classes)
        assert list(fit.predict(case.X)) == list(classes[expected.predict(case.X).astype(int)])


def test_a_label_without_weight_is_no_class():
    case = case_of("multinomial", sample_weight=np.arange(60) < 50)
    fit = solve(case, y=np.where(case.sample_weight, case.y, 0.5))
    assert fit.classes.tolist() == [0, 1, 2]
    assert_same(fit, solve(case.take(np.arange(50))))


@each_kind
@each_storage
def test_integer_weights_equal_repeated_rows(kind, storage):
    case, counts = case_of(kind, standardize=True), np.random.default_rng(4).integers(0, 4, 60)
    repeated = case.take(np.repeat(np.arange(60), counts))
    X = store(case.X * np.where(counts, 1, 1e6)[:, None], storage)
    grid = {"alphas": 6, "eps": 0.1, "tol": TOL}
    path = lassors.fit_path(X, case.y, **case.options | grid | {"sample_weight": counts})
    expected = lassors.fit_path(repeated.X, repeated.y, **repeated.options | grid)
    assert_allclose(path.alphas, expected.alphas, rtol=1e-7)
    assert_allclose(path.coef, expected.coef, atol=1e-3)


@each_kind
def test_alphas_in_any_order(kind):
    case = case_of(kind)
    path = lassors.fit_path(case.X, case.y, alphas=[0.05, 0.1, 0.02, 0.05], tol=TOL, **case.options)
    assert path.alphas.tolist() == [0.1, 0.05, 0.05, 0.02]
    for fit in path:
        assert_same(fit, solve(case, fit.alpha))


@pytest.mark.parametrize("kind", ["groups", "responses", "responses_groups"])
@pytest.mark.parametrize("unit", [1e-8, 1e8, 1e-120, 1e120])
def test_units_of_y(kind, unit):
    case = case_of(kind)
    fit, expected = solve(case, 0.2 * unit, y=case.y * unit), solve(case, 0.2)
    assert_allclose(fit.coef / unit, expected.coef, atol=1e-6)
    assert_array_equal(fit.support, expected.support)


@each_kind
@each_storage
def test_columns_with_a_large_mean(kind, storage):
    case, means = case_of(kind), np.array([1.7e9, -1e7, 0, 1e9, 0, 0, 1e4, 0])
    fit, expected = solve(case, X=store(case.X + means, storage)), solve(case)
    assert_allclose(fit.coef, expected.coef, atol=1e-4)
    moved = 0 if case.loss == "cox" else fit.coef @ means
    moved -= np.mean(moved) * (case.loss == "multinomial")  # its intercepts sum to 0
    assert_allclose(fit.intercept + moved, expected.intercept, atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("entry", ["fit", "estimator_cv"])
def test_labels_of_groups(model, entry):
    case = make_block_case(model, feature_groups=GROUPS)
    order = np.argsort(GROUPS, kind="stable")
    expected = solve(case, X=case.X[:, order], feature_groups=GROUPS[order])
    words = np.array(["z", "b", "y", "a"])[GROUPS]
    for labels in (
        100 - 7 * GROUPS,
        words,
        words.tolist(),
        pd.Categorical(words),
        pl.Series(words),
    ):
        fit = solve(case, entry=entry, feature_groups=labels)
        assert_allclose(fit.coef[..., order], expected.coef, atol=1e-4)


def test_series_are_matched_by_name():
    case, names = case_of("responses_groups"), list("abcdefgh")
    X, expected = pd.DataFrame(case.X, columns=names), solve(case)
    by_name = pd.Series(GROUPS, names)
    assert_same(solve(case, X=X, feature_groups=by_name[::-1]), expected)
    assert_same(solve(case, X=X, feature_groups=pd.Series(GROUPS, range(8, 0, -1))), expected)
    with pytest.raises(ValueError, match="feature_groups.*no entry for column 'a'"):
        solve(case, X=X, feature_groups=by_name[1:])
    start = pd.DataFrame(expected.coef, columns=names).iloc[:, ::-1]
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        assert_same(solve(case, X=X, coef_init=start, max_iter=1), expected, atol=1e-8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("penalty", ["l1", "mcp"])
def test_groups_of_one_are_no_groups(model, penalty):
    options = {"penalty": penalty, "standardize": True, "penalty_factor": np.linspace(0.5, 2, 8)}
    case = make_block_case(model, feature_groups=None, l1_ratio=0.8, **options)
    assert_same(solve(case, feature_groups=np.arange(8)[::-1]), solve(case), atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_one_group_of_all(model):
    case = make_block_case(model, feature_groups=np.zeros(8), joint=True)
    path = lassors.fit_path(case.X, case.y, alphas=4, eps=0.5, **case.options)
    assert path.alphas[0] == pytest.approx(case.alpha_scale)
    assert path.n_nonzero.tolist() == [0, 8, 8, 8]
    assert_optimal(case, path[-1])


def test_the_whole_threshold_on_single_coefficients_is_the_lasso():
    case = case_of("responses", feature_groups=GROUPS, within_ratio=1.0)
    alone = [lassors.fit(case.X, y, 0.2).coef for y in case.y.T]
    assert_allclose(solve(case, 0.2).coef, alone, atol=1e-7)
    assert_allclose(solve(case, 0.2, feature_groups=None, joint=False).coef, alone, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@each_storage
def test_awkward_groups(model, storage):
    """Constant, zero and duplicate columns; all levels of a factor; more columns than rows."""
    rng, plain = np.random.default_rng(0), make_block_case(model, n=30, p=4)
    parts = [
        np.c_[3 * plain.X[:, [0, 0, 1]], np.zeros(30), np.full(30, 0.3)],
        3 * np.eye(4)[np.digitize(plain.X[:, 2], [-0.5, 0.01, 1])],
        np.zeros((30, 2)),
        rng.normal(size=(30, 40)) / 200,
        rng.normal(size=(30, 40)),
    ]
    groups = np.repeat(np.arange(5), [part.shape[1] for part in parts])
    case = plain.but(X=np.hstack(parts), feature_groups=groups)
    fit = solve(case, 0.01 * case.alpha_scale, X=store(case.X, storage), tol=1e-6)
    assert_optimal(case, fit)
    assert set(groups[fit.support]) >= {0, 1, 4}
    assert not fit.coef[..., np.isin(groups, [2, 3])].any()
    assert not fit.coef[..., 3:5].any()
    assert_allclose(fit.coef[..., 0], fit.coef[..., 1], atol=1e-6)


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("entry", ["fit", "fit_cv"])
def test_a_constant_response_and_two_equal_ones(joint, entry):
    case = case_of("responses", joint=joint)
    case = case.but(y=np.c_[case.y[:, [0, 1, 0]], np.full(60, 0.7)])
    fit = solve(case, entry=entry)
    assert_optimal(case, fit, TOL)
    assert_allclose(fit.coef[0], fit.coef[2], atol=1e-9)
    assert not fit.coef[3].any()
    assert fit.intercept[3] == pytest.approx(0.7)


@pytest.mark.parametrize("kind", ["groups", "responses"])
def test_constant_y(kind):
    case = case_of(kind)
    y = 0 * case.y + case.y[0]
    path = lassors.fit_cv(case.X, y, **case.options).path
    assert path.alphas[0] == 1
    assert not path.coef.any()
    assert path.gap.max() < 1e-15
    assert_allclose(path.intercept[-1], y[0])


@each_kind
def test_a_column_that_is_constant_within_a_fold(kind):
    case, folds = case_of(kind), [(np.arange(45), np.arange(45, 60))]
    options = case.options | {"cv": folds, "alphas": [0.1, 0.05], "tol": TOL}
    expected = lassors.fit_cv(case.X, case.y, **options)
    X = np.c_[case.X, np.where(np.arange(60) < 45, 0.1, 1e3 * case.X[:, 4])]
    if case.feature_groups is not None:
        options["feature_groups"] = np.append(GROUPS, 9)
    assert_allclose(lassors.fit_cv(X, case.y, **options).scores, expected.scores, rtol=1e-4)


@each_kind
def test_no_penalty(kind):
    case, units = case_of(kind, n=150, p=8), 10 ** np.linspace(-3, 4, 8)
    optimum = case.optimum(0.0)
    for fit in (
        solve(case, 0.0, X=case.X * units),
        solve(case, 1.0, X=case.X * units, penalty_factor=np.zeros(8)),
    ):
        assert case.objective(fit.coef * units, fit.intercept, 0) == pytest.approx(
            optimum, abs=1e-8
        )
        if case.loss == "multinomial":
            assert_allclose((fit.coef * units).sum(axis=0), 0, atol=1e-10)
            assert fit.intercept.sum() == pytest.approx(0, abs=1e-10)


@each_kind
def test_unpenalized_columns_leave_their_groups(kind):
    case = case_of(kind, penalty_factor=np.array([0, 1, 0, 1, np.inf, 2, 1, 1.0]))
    expected = solve(case, 0.0, X=case.X[:, [0, 2]], penalty_factor=None, feature_groups=None)
    path = lassors.fit_path(case.X, case.y, alphas=3, eps=0.98, tol=TOL, **case.options)
    for fit in (solve(case, 1e300), path[0]):
        assert fit.support.tolist() == [0, 2]
        assert_allclose(fit.coef[..., [0, 2]], expected.coef, atol=1e-4)
    assert path.n_nonzero[1] > 2


@each_kind
def test_ridge_has_a_finite_grid(kind):
    case = case_of(kind, l1_ratio=0.0)
    cv = lassors.fit_cv(case.X, case.y, cv=3, **case.options)
    assert np.isfinite(cv.path.alphas).all()
    assert 0 < cv.mean.argmin() < len(cv.path) - 1
    assert_optimal(case, cv.best)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("penalty", "alpha"), [("l1", 1e-10), ("l1", 0), ("mcp", 0.02)])
def test_separable_classes(penalty, alpha, joint):
    case = case_of("multinomial", n=30, p=4, penalty=penalty, joint=joint)
    case = case.but(y=1.0 * np.digitize(case.X[:, 0], [-0.2, 0.8]))
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        fit = solve(case, alpha, tol=1e-6)
    assert any("separable" in str(warning.message) for warning in caught)
    assert_truthful(case, fit)
    assert_array_equal(fit.predict(case.X), case.y)


@each_kind
def test_one_iteration(kind):
    case = case_of(kind, n=100, p=60, feature_groups=interleaved(60))
    alpha = 0.01 * case.alpha_scale
    with pytest.warns(lassors.ConvergenceWarning, match="max_iter") as caught:
        fit = solve(case, alpha, max_iter=1)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert fit.objective <= case.null_objective
    assert_truthful(case, fit)
    assert fit.gap >= fit.objective - solve(case, alpha).objective


@each_kind
def test_a_stale_warm_start(kind):
    case, stale = case_of(kind), solve(case_of(kind, seed=5), 0.001).coef
    for start in (stale, np.full(stale.shape, -1e4)):
        assert_same(solve(case, coef_init=start), solve(case))
    limited = case.but(positive=True, penalty_factor=np.where(np.arange(8) == 2, np.inf, 1))
    assert_optimal(limited, solve(limited, coef_init=stale), TOL)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_two_classes_have_the_probabilities_of_the_logistic_loss(fit_intercept):
    case = make_case("logistic", fit_intercept=fit_intercept, sample_weight=np.arange(60) % 3)
    grid = {"alphas": 8, "eps": 0.01, "tol": 1e-12}
    expected = lassors.fit_path(case.X, case.y, **case.options | grid)
    path = lassors.fit_path(case.X, case.y, **case.options | grid | {"loss": "multinomial"})
    assert path.coef.shape == (8, 2, 8)
    assert_allclose(path.alphas, expected.alphas)
    assert_allclose(path.predict_proba(case.X), expected.predict_proba(case.X), atol=1e-5)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("size", [2, 3])
def test_a_rare_class(size, joint):
    case = case_of("multinomial", joint=joint)
    case = case.but(y=np.where(np.arange(60) >= 60 - size, 3, case.y))
    cv = lassors.fit_cv(case.X, case.y, **case.options)
    assert cv.path.converged.all()
    assert cv.best.predict_proba(case.X).shape == (60, 4)
    assert_optimal(case, cv.best)


@pytest.mark.parametrize("joint", [False, True])
def test_twenty_by_twenty_with_three_classes(joint):
    case = case_of("multinomial", n=20, p=20, joint=joint)
    path = lassors.fit_path(case.X, case.y, **case.options)
    assert path.converged.all()
    assert_optimal(case, path[-1])


@pytest.mark.parametrize("model", [*ALL_LOSSES[:2], *MODELS[-2:]])
def test_nothing_to_fit(model):
    case = make_block_case(model)
    for each in (case.but(X=0 * case.X), case.but(penalty_factor=np.full(8, np.inf))):
        path = lassors.fit_path(sparse.csc_array(each.X), each.y, alphas=3, **each.options)
        assert not path.coef.any()
        assert_allclose(path.intercept[-1], case.null_intercept, atol=1e-6)
