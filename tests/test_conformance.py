"""Every loss, penalty, option, matrix type and solver against cvxpy or a stationarity check."""

import itertools
import warnings
from functools import cache
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import lassors
from block_oracles import (
    MODELS,
    draw_overlap,
    interleaved,
    make_block_case,
    offset_for,
    repeated,
    with_overlap,
)
from families import FAMILIES, LINKS, SHARES
from oracles import (
    ALL_LOSSES,
    AMOUNTS,
    SURVIVAL_FORMS,
    assert_optimal,
    assert_truthful,
    case_of,
    draw_bounds,
    draw_response,
    in_form,
    make_case,
)
from setups import SOLVERS, TOL, assert_same, covers, name_of, store
from work import counted

N, P = 60, 8
rng = np.random.default_rng(1)
WEIGHTS = rng.integers(0, 4, N).astype(float)
OFFSET = rng.normal(size=N) / 2
FACTORS = np.array([1, 0, 2, np.inf, 0.5, 1, 0, 3])

PENALTIES = {
    "lasso": {},
    "elastic_net": {"l1_ratio": 0.5},
    "ridge": {"l1_ratio": 0.0},
    "mcp": {"penalty": "mcp"},
    "mcp_ridge": {"penalty": "mcp", "l1_ratio": 0.6, "gamma": 1.5},
    "scad": {"penalty": "scad"},
    "scad_ridge": {"penalty": "scad", "l1_ratio": 0.6, "gamma": 2.5},
}
EVERYTHING = {"sample_weight": WEIGHTS, "offset": OFFSET, "penalty_factor": FACTORS}
OPTIONS = {
    "plain": {},
    "no_intercept": {"fit_intercept": False},
    "standardize": {"standardize": True},
    "weights": {"sample_weight": WEIGHTS},
    "offset": {"offset": OFFSET},
    "factors": {"penalty_factor": FACTORS},
    "positive": {"positive": True},
    "all": EVERYTHING | {"standardize": True, "positive": True},
    "all_no_intercept": EVERYTHING | {"standardize": True, "fit_intercept": False},
}

# Tight and loose ones, on one side and on both, with 0 on either side and on both.
BOUNDS = (
    np.array([-np.inf, -0.2, 0, -1, -0.02, 0, -0.05, -np.inf]),
    np.array([0.1, np.inf, 5, 1, 0.03, 0, 0.05, 0]),
)
BOUNDED = {f"bounded_{name}": options | {"bounds": BOUNDS} for name, options in OPTIONS.items()}


def storages(X):
    for dtype in (np.float64, np.float32):
        yield np.array(X, dtype, order="C")
        yield np.array(X, dtype, order="F")
        for index_type in (np.int32, np.int64):
            matrix = sparse.csc_array(X.astype(dtype))
            matrix.indices = matrix.indices.astype(index_type)
            matrix.indptr = matrix.indptr.astype(index_type)
            yield matrix


pytestmark = pytest.mark.usefixtures("simd_level")


@cache
def cell(loss, penalty, options, share):
    """A case, this share of its largest alpha, and the optimum there if it is convex."""
    case = make_case(loss, n=N, p=P, **PENALTIES[penalty], **(OPTIONS | BOUNDED)[options])
    turn = list(PENALTIES).index(penalty) + list(OPTIONS | BOUNDED).index(options)
    if loss == "tweedie":
        case = case.but(tweedie_power=(1.5, 1.1, 1.9)[turn % 3])
    if loss == "negative_binomial":
        case = case.but(dispersion=(0.5, 1e-3, 5.0)[turn % 3])
    if loss == "cox":  # each penalty meets every form, and so does each option
        case = in_form(case, list(SURVIVAL_FORMS)[turn % len(SURVIVAL_FORMS)])
    alpha = share * case.alpha_scale
    return case, alpha, case.optimum(alpha) if case.penalty == "l1" else None


def in_turn(losses, options):
    """Each loss with each set of options, while the penalties go round."""
    return [
        (loss, list(PENALTIES)[(i + j) % len(PENALTIES)], name)
        for i, loss in enumerate(losses)
        for j, name in enumerate(options)
    ]


CELLS = list(itertools.product(ALL_LOSSES, PENALTIES, OPTIONS))
CELLS += in_turn(AMOUNTS, OPTIONS) + in_turn(ALL_LOSSES + AMOUNTS, list(BOUNDED)[::2])
CELLS += in_turn(FAMILIES, ["all", "bounded_all_no_intercept"])


@pytest.mark.parametrize(("loss", "penalty", "options"), CELLS)
def test_cell(loss, penalty, options):
    case, alpha, optimum = cell(loss, penalty, options, 0.15)
    reference = lassors.fit(case.X, case.y, alpha, **case.options)
    assert case.bounds is None or reference.coef[0] == BOUNDS[1][0]
    for X in storages(case.X):
        fit = lassors.fit(X, case.y, alpha, **case.options)
        assert_optimal(case, fit, optimum=optimum)
        assert_same(fit, reference, atol=1e-7)
        path = lassors.fit_path(X, case.y, alphas=alpha * np.array([4, 2, 1]), **case.options)
        assert_truthful(case, path[0])
        assert_optimal(case, path[-1], optimum=optimum)

    matrices = {"dense": case.X, "sparse": sparse.csc_array(case.X)}
    if not case.standardize:
        matrices["operator"] = aslinearoperator(case.X)
    for solver in ["auto", *SOLVERS]:
        for kind, X in matrices.items():
            if covers(solver, matrix_kind=kind, **case.options):
                try:
                    fit = lassors.fit(X, case.y, alpha, solver=solver, **case.options)
                    assert_optimal(case, fit, optimum=optimum)
                except (AssertionError, Warning) as error:
                    error.add_note(f"solver {name_of(solver)} on {kind} X")
                    raise


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.filterwarnings("ignore:The classes are separable")
@pytest.mark.filterwarnings("ignore:The (fit orders the events|events are ordered) perfectly")
def test_wide_path(loss, penalty):
    case = make_case(loss, n=40, p=150, standardize=True, **PENALTIES[penalty])
    for X in (case.X, np.asfortranarray(case.X), sparse.csc_array(case.X)):
        path = lassors.fit_path(X, case.y, alphas=12, eps=0.05, **case.options)
        assert path.converged.all()
        assert path.n_nonzero[-1] > 0
        for fit in path:
            assert_truthful(case, fit)
    if case.penalty == "l1":
        assert_optimal(case, path[-1])


@cache
def clinical_cell(form):
    """Unpenalized covariates beside more genes than rows."""
    factors = np.where(np.isin(np.arange(70), [0, 5]), 0.0, 1.0)
    rows = {"sample_weight": WEIGHTS * np.linspace(0.5, 1.5, N), "offset": OFFSET}
    case = in_form(make_case("cox", n=N, p=70, penalty_factor=factors, **rows), form)
    alpha = 0.3 * case.alpha_scale
    return case, alpha, case.optimum(alpha)


@pytest.mark.parametrize("form", SURVIVAL_FORMS)
def test_cox_on_every_kind_of_matrix(form, tmp_path):
    case, alpha, optimum = clinical_cell(form)
    np.save(tmp_path / "X.npy", case.X)
    matrices = [store(case.X, kind) for kind in ("sparse", "operator")]
    matrices += [
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        dask.array.from_array(case.X, (40, 50)),
    ]
    for X in matrices:
        fit = lassors.fit(X, case.y, alpha, **case.options)
        assert len(fit.support) > 4
        assert_optimal(case, fit, optimum=optimum)
        path = lassors.fit_path(X, case.y, alphas=[2 * alpha, alpha], **case.options)
        assert_optimal(case, path[-1], optimum=optimum)


# Each way to make blocks. A model of one output needs groups to have any.
BLOCKS = {
    "groups": {"feature_groups": interleaved(P), "joint": False},
    "single": {"feature_groups": None, "joint": False},
    "joint": {"feature_groups": None, "joint": True},
    "joint_groups": {"feature_groups": interleaved(P), "joint": True},
}
BLOCK_MODELS = [(model, "groups") for model in ALL_LOSSES]
BLOCK_MODELS += [(model, blocks) for model in MODELS[-2:] for blocks in BLOCKS]
BLOCK_PENALTIES = PENALTIES | {
    "sparse_group": {"within_ratio": 0.4},
    "sparse_group_net": {"within_ratio": 0.9, "l1_ratio": 0.7},
}


@cache
def block_cell(model, blocks, penalty, options):
    given = BLOCKS[blocks] | BLOCK_PENALTIES[penalty] | OPTIONS[options]
    case = make_block_case(model, n=N, p=P, **given)
    if case.offset is not None:
        case = case.but(offset=offset_for(case))
    if model == "cox":
        turn = list(BLOCK_PENALTIES).index(penalty) + list(OPTIONS).index(options)
        case = in_form(case, list(SURVIVAL_FORMS)[turn % len(SURVIVAL_FORMS)])
    alpha = 0.15 * case.alpha_scale
    return case, alpha, case.optimum(alpha) if case.penalty == "l1" else None


def block_options(model, blocks, penalty):
    """Everything at once, and one option alone. Each goes round the cells."""
    turn = BLOCK_MODELS.index((model, blocks)) + list(BLOCK_PENALTIES).index(penalty)
    return list(OPTIONS)[-1 - turn % 2], list(OPTIONS)[turn % (len(OPTIONS) - 2)]


@pytest.mark.parametrize("penalty", BLOCK_PENALTIES)
@pytest.mark.parametrize(("model", "blocks"), BLOCK_MODELS)
def test_block_cell(model, blocks, penalty):
    for options in block_options(model, blocks, penalty):
        case, alpha, optimum = block_cell(model, blocks, penalty, options)
        dense, *_, stored = storages(case.X)
        fit = lassors.fit(dense, case.y, alpha, **case.options)
        assert len(fit.support) > 1, options
        assert_optimal(case, fit, optimum=optimum)
        path = lassors.fit_path(stored, case.y, alphas=alpha * np.array([4, 2, 1]), **case.options)
        assert_optimal(case, path[-1], optimum=optimum)


@pytest.mark.parametrize(("model", "blocks"), BLOCK_MODELS)
@pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")
def test_the_gap_of_blocks_bounds_the_distance_far_from_the_optimum(model, blocks):
    distances = []
    for penalty in ("lasso", "elastic_net", "ridge", "sparse_group", "sparse_group_net"):
        options = block_options(model, blocks, penalty)[0]
        case, alpha, optimum = block_cell(model, blocks, penalty, options)
        start = np.ones((case.n_outputs, P)).squeeze()
        # With a trace, separate responses are solved together, and one iteration leaves them short.
        once = {"max_iter": 1}
        for stop in (once, once | {"coef_init": start}, once | {"trace": True}, {"tol": 0.1}):
            fit = lassors.fit(case.X, case.y, alpha, **stop, **case.options)
            assert_truthful(case, fit, stop.get("tol", 1e-6))
            distances.append(fit.objective - optimum)
            assert distances[-1] <= fit.gap + 1e-12, (penalty, stop)
    assert max(distances) > 1e-6


@cache
def wide_block_cell(model, blocks):
    groups = None if BLOCKS[blocks]["feature_groups"] is None else interleaved(70)
    factors = np.where(np.arange(70) == 5, 0.0, np.linspace(0.7, 1.4, 70))
    given = {"feature_groups": groups, "penalty_factor": factors, "sample_weight": WEIGHTS}
    case = make_block_case(model, n=N, p=70, **BLOCKS[blocks] | given)
    case = case.but(offset=offset_for(case))
    alpha = 0.3 * case.alpha_scale
    return case, alpha, case.optimum(alpha)


@pytest.mark.parametrize(("model", "blocks"), BLOCK_MODELS)
def test_blocks_on_every_kind_of_matrix(model, blocks, tmp_path):
    case, alpha, optimum = wide_block_cell(model, blocks)
    np.save(tmp_path / "X.npy", case.X)
    matrices = [store(case.X, kind) for kind in ("sparse", "operator")]
    matrices += [dask.array.from_array(case.X, chunks) for chunks in ((40, 50), (-1, 50))]
    for X in (*matrices, np.load(tmp_path / "X.npy", mmap_mode="r")):
        path = lassors.fit_path(X, case.y, alphas=[2 * alpha, alpha], **case.options)
        assert path.n_nonzero[-1] > 3
        assert_optimal(case, path[-1], optimum=optimum)


@cache
def overlap_cell(model, penalty, options):
    """A case, its groups, the same problem on repeated columns, an alpha and the optimum there."""
    case = make_block_case(model, n=N, p=P, **BLOCK_PENALTIES[penalty] | OPTIONS[options])
    case = case if case.offset is None else case.but(offset=offset_for(case))
    groups = {"a": [0, 1, 2], "b": [2, 3, 4], "c": [0, 2, 6, 7], "d": [4]}
    copied, columns = repeated(case, groups)
    alpha = 0.15 * copied.alpha_scale
    optimum = copied.optimum(alpha) if case.penalty == "l1" else None
    return case, groups, copied, columns, alpha, optimum


OVERLAP_CELLS = [
    (model, list(BLOCK_PENALTIES)[(i + 4 * j) % len(BLOCK_PENALTIES)], options)
    for i, model in enumerate((*MODELS, "probit", "own_robust"))
    for j, options in enumerate([list(OPTIONS)[i % 7], list(OPTIONS)[7 + i % 2]])
]


@pytest.mark.parametrize(("model", "penalty", "options"), OVERLAP_CELLS)
def test_overlapping_groups_are_groups_of_repeated_columns(model, penalty, options):
    case, groups, copied, columns, alpha, optimum = overlap_cell(model, penalty, options)
    given = with_overlap(case, groups)
    reference = lassors.fit(copied.X, case.y, alpha, tol=TOL, **copied.options)
    assert_optimal(copied, reference, optimum=optimum)
    sums = reference.coef @ np.eye(P)[columns]
    for X in (case.X, sparse.csc_array(case.X)):
        fit = lassors.fit(X, case.y, alpha, tol=TOL, **given)
        assert fit.converged
        assert len(fit.support) > 1
        assert fit.objective == pytest.approx(reference.objective, rel=1e-8)
        np.testing.assert_allclose(fit.coef, sums, atol=1e-4)
    if optimum is not None:
        with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
            trace = lassors.fit(case.X, case.y, alpha, trace=True, **given).trace
        assert (trace["objective"] - optimum <= trace["gap"] + 1e-12).all()


@pytest.mark.parametrize("model", ["logistic", "responses"])
def test_overlapping_groups_on_every_kind_of_matrix(model, tmp_path):
    case = wide_block_cell(model, "groups")[0]
    groups = draw_overlap(np.random.default_rng(0), 70)
    copied = repeated(case, groups)[0]
    alpha = 0.3 * copied.alpha_scale
    optimum = copied.optimum(alpha)
    np.save(tmp_path / "X.npy", case.X)
    matrices = [store(case.X, kind) for kind in ("sparse", "operator")]
    matrices += [
        dask.array.from_array(case.X, (40, 50)),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
    ]
    for X in (*matrices, lassors.hstack([case.X[:, :66], sparse.csc_array(case.X[:, 66:])])):
        fit = lassors.fit_path(X, case.y, alphas=[2 * alpha, alpha], **with_overlap(case, groups))[
            1
        ]
        assert fit.converged
        assert len(fit.active_groups) > 1
        assert -1e-8 <= fit.objective - optimum <= fit.gap + 1e-12


@cache
def bounded_cell(model):
    """More columns than rows. With K outputs, each coefficient is a block of its own."""
    factors = np.where(np.arange(70) == 5, 0.0, np.linspace(0.7, 1.4, 70))
    given = {"penalty_factor": factors, "sample_weight": WEIGHTS, "n": N, "p": 70}
    if model in MODELS[-2:]:
        case = make_block_case(model, joint=False, **given)
    else:
        case = make_case(model, offset=OFFSET, **given)
    case = case.but(bounds=draw_bounds(np.random.default_rng(2), case.X, 0.1))
    alpha = 0.2 * case.alpha_scale
    return case, alpha, case.optimum(alpha)


@pytest.mark.parametrize("model", MODELS + AMOUNTS + FAMILIES[::2])
def test_bounds_and_refits_on_every_kind_of_matrix(model, tmp_path):
    case, alpha, optimum = bounded_cell(model)
    np.save(tmp_path / "X.npy", case.X)
    matrices = [store(case.X, kind) for kind in ("sparse", "operator")]
    matrices += [
        dask.array.from_array(case.X, (40, -1)),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
    ]
    expected = lassors.fit(case.X, case.y, 2 * alpha, relax=0.7, **case.options)
    for X in matrices:
        path = lassors.fit_path(X, case.y, alphas=[2 * alpha, alpha], **case.options)
        assert ((path.coef[-1] != 0) & np.isin(path.coef[-1], case.bounds)).any()
        assert_optimal(case, path[-1], optimum=optimum)
        relaxed = lassors.fit(X, case.y, 2 * alpha, relax=0.7, **case.options)
        np.testing.assert_allclose(relaxed.coef, expected.coef, atol=1e-4)


def test_a_free_column_of_classes_is_centred_as_far_as_its_bound_allows():
    case, alpha, _ = bounded_cell("multinomial")
    fit = lassors.fit(case.X, case.y, 2 * alpha, **case.options)
    assert fit.coef[:, 5].sum() < 0
    assert fit.coef[:, 5].max() == pytest.approx(case.bounds[1][5], abs=1e-12)


@pytest.mark.parametrize("loss", AMOUNTS + FAMILIES)
def test_amounts_in_groups(loss):
    case, alpha, optimum = block_cell(loss, "groups", "sparse_group_net", "all_no_intercept")
    assert_optimal(case, lassors.fit(case.X, case.y, alpha, **case.options), optimum=optimum)


def assert_relaxed(case, X, alpha, refit_of, **settings):
    """A relaxed fit lies its share of the way to the refit, and has the fit's certificate."""
    options = case.options | settings
    fit = lassors.fit(X, case.y, alpha, **options)
    best = refit_of(tuple(fit.support))
    loss_of = case.on_support(fit).objective
    assert loss_of(*best, 0) < loss_of(fit.coef, fit.intercept, 0) - 1e-4
    for relax in (1.0, 0.3):
        relaxed = lassors.fit(X, case.y, alpha, relax=relax, **options)
        path = lassors.fit_path(X, case.y, alphas=[2 * alpha, alpha], relax=relax, **options)
        blend = [
            (1 - relax) * a + relax * b
            for a, b in zip((fit.coef, fit.intercept), best, strict=True)
        ]
        assert (relaxed.objective, relaxed.kkt) == pytest.approx((fit.objective, fit.kkt), abs=1e-9)
        for each in (relaxed, path[-1]):
            assert each.converged
            assert np.array_equal(each.coef, np.clip(each.coef, *case.limits))
            if case.loss != "multinomial":  # whose refit is unique only up to a common shift
                np.testing.assert_allclose(each.coef, blend[0], atol=1e-3)
            assert loss_of(each.coef, each.intercept, 0) == pytest.approx(loss_of(*blend, 0), 1e-4)
        explained = 1 - loss_of(path.coef[-1], path.intercept[-1], 0) / case.null_objective
        assert path.deviance_ratio[-1] == pytest.approx(explained, abs=1e-9)


def refits(case):
    """The unpenalized fit on any support, from least squares where it can, or else from cvxpy."""

    @cache
    def refit_of(support):
        used = SimpleNamespace(coef=np.isin(np.arange(case.X.shape[1]), support))
        plain = case.on_support(used)
        return plain.least_squares() or plain.cvxpy_solution(0.0)

    return refit_of


@cache
def relaxed_cell(model, blocks, penalty, options):
    given = BLOCK_PENALTIES[penalty] | (OPTIONS | BOUNDED)[options]
    if blocks is None:
        case = make_case(model, n=N, p=P, **given)
    else:
        case = make_block_case(model, n=N, p=P, **BLOCKS[blocks] | given)
        case = case if case.offset is None else case.but(offset=offset_for(case))
    return case, (0.45 if blocks is None else 0.15) * case.alpha_scale, refits(case)


RELAXED_CELLS = [
    (loss, None, penalty, options)
    for loss, penalty, options in in_turn(
        ALL_LOSSES + AMOUNTS, ["plain", "all_no_intercept", "bounded_factors"]
    )
    if "ridge" in penalty or not PENALTIES[penalty].get("penalty")  # or the fit may be its refit
]
RELAXED_CELLS += [(loss, None, "elastic_net", "all_no_intercept") for loss in FAMILIES]
RELAXED_CELLS += [
    (model, blocks, ("lasso", "sparse_group_net", "mcp_ridge")[i % 3], ("plain", "all")[i % 2])
    for i, (model, blocks) in enumerate(BLOCK_MODELS)
]


@pytest.mark.parametrize(("model", "blocks", "penalty", "options"), RELAXED_CELLS)
def test_relaxed_cell(model, blocks, penalty, options):
    case, alpha, refit_of = relaxed_cell(model, blocks, penalty, options)
    assert_relaxed(case, case.X, alpha, refit_of, tol=TOL)


@pytest.mark.parametrize("solver", [s for s in SOLVERS if covers(s, "squared", "l1")], ids=name_of)
def test_a_named_solver_is_relaxed_too(solver):
    case, alpha, refit_of = relaxed_cell("squared", None, "lasso", "all_no_intercept")
    assert_relaxed(case, sparse.csc_array(case.X), alpha, refit_of, solver=solver, tol=TOL)


def words(rng, n, p):
    """Twelve words a row, of very unequal frequencies."""
    shares = 1 / np.arange(10, p + 10)
    return 1.0 * rng.multinomial(12, shares / shares.sum(), n)


def levels(rng, n, p):
    return np.hstack([np.eye(p // 3)[rng.integers(p // 3, size=n)] for _ in range(3)])


def correlated(rng, n, p):
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2


# For each of the default engine's routes: a kind of X, its shape, `l1_ratio` and the path's reach.
ROUTES = {
    "older_ridge": (correlated, 200, 150, 0.3, 0.01),
    "wide_iterative": (correlated, 30, 400, 0.005, 0.01),
    "ridge_rows": (correlated, 40, 150, 0.0, 1e-4),
    "ridge_columns": (correlated, 200, 80, 0.0, 1e-5),
    "sparse_ridge": (words, 300, 400, 0.0, 1e-3),
    "sweeps": (words, 900, 1200, 1.0, 0.1),
    "sparse_gram": (levels, 5000, 240, 1.0, 1e-3),
    "shared_passes": (correlated, 2100, 20, 0.8, 1e-3),
}


def expected_routes(route, loss, bounded):
    """What the plan must choose. Bounds keep supports small, and rule out the ridge routes."""
    is_swept, is_smooth = loss != "cox", loss not in ("squared", "huber", "cox")
    swept = {"sweeps" if is_swept else "projected"}
    tall = {"moments"} if loss == "squared" else {"all_columns"}
    is_krylov = loss == "squared" and not bounded
    return {
        "older_ridge": {"sketch", "factored" if bounded else "reused_factor"},
        "wide_iterative": {"sketch", "projected"},
        "ridge_rows": {
            "all_columns" if bounded else "lanczos_in_rows" if is_krylov else "rotation"
        },
        "ridge_columns": {"lanczos"} if is_krylov else tall,
        "sparse_ridge": {"lanczos"} if is_krylov else swept if bounded else {"quasi_newton"},
        "sweeps": {"exact_screen"} | swept,
        "sparse_gram": {"sparse_gram" if is_smooth or loss == "squared" else "all_columns"},
        "shared_passes": {"shared_passes"} if is_smooth else tall,
    }[route]


@cache
def route_case(route, loss, weighted, bounded):
    """A case, its alphas, and a lower bound on the optimum at each, from NumPy's dual point."""
    draw, n, p, l1_ratio, reach = ROUTES[route]
    rng = np.random.default_rng(0)
    X = draw(rng, n, p)
    signal = X @ rng.normal(size=p)
    case = case_of(X, draw_response(rng, loss, signal / signal.std()), loss, l1_ratio=l1_ratio)
    case = case.but(standardize=True)
    if weighted:
        rows = {"sample_weight": rng.integers(0, 4, n), "offset": rng.normal(size=n) / 4}
        case = case.but(penalty_factor=rng.uniform(0.7, 1.5, p), **rows)
        case = in_form(case, "late_strata") if loss == "cox" else case
    if bounded:
        case = case.but(bounds=draw_bounds(rng, X, 0.3 / np.sqrt(p)))
    stored = np.asfortranarray(X) if draw is correlated else sparse.csc_array(X)
    alphas = case.alpha_scale / max(l1_ratio, 1e-3) * np.geomspace(1, reach, 36)
    close = [lassors.fit(stored, case.y, alpha, **case.options) for alpha in alphas[5::6]]
    return case, stored, alphas, [case.lower_bound(f.coef, f.intercept, f.alpha) for f in close]


ROUTE_CELLS = list(itertools.product(ROUTES, ALL_LOSSES, [False, True], [False]))
for i, route in enumerate(ROUTES):  # the other losses take turns
    ROUTE_CELLS += [
        (route, AMOUNTS[i % 3], i % 2 == 0, False),
        (route, "squared", i % 2 == 0, True),
        (route, (*ALL_LOSSES[1:], *AMOUNTS)[(i + 2) % 7], i % 2 == 1, True),
    ]
for i, loss in enumerate(("negative_binomial", *LINKS, *SHARES)):
    routes = (
        "shared_passes",
        ("sweeps", "sparse_gram", "ridge_rows", "older_ridge", "sparse_gram")[i],
    )
    ROUTE_CELLS += [(route, loss, (i + j) % 2 == 0, False) for j, route in enumerate(routes)]


@pytest.mark.parametrize(("route", "loss", "weighted", "bounded"), ROUTE_CELLS)
def test_route(route, loss, weighted, bounded):
    case, X, alphas, bounds = route_case(route, loss, weighted, bounded)
    with counted() as work:
        path = lassors.fit_path(X, case.y, alphas=alphas, **case.options)
    assert expected_routes(route, loss, bounded) <= work.routes
    assert path.converged.all()
    assert not bounded or np.isin(path.coef[-1][path[-1].support], case.bounds).any()
    for fit, bound in zip(list(path)[5::6], bounds, strict=True):
        assert_truthful(case, fit)
        assert -1e-12 <= fit.objective - bound <= fit.gap + 1e-10 * case.null_objective


CONVEX = ["lasso", "elastic_net", "ridge"]
FAR_OPTIONS = ["plain", "factors", "positive", "all", "all_no_intercept"]
FAR_CELLS = list(itertools.product(ALL_LOSSES, CONVEX, FAR_OPTIONS))
for i, loss in enumerate(ALL_LOSSES + AMOUNTS):
    FAR_CELLS += [(loss, "lasso", "bounded_plain"), (loss, CONVEX[i % 3], "bounded_factors")]
FAR_CELLS += [
    (loss, *one)
    for loss in AMOUNTS + FAMILIES
    for one in zip(CONVEX, FAR_OPTIONS[::2], strict=True)
]


@pytest.mark.parametrize(("loss", "penalty", "options"), FAR_CELLS)
@pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")
def test_gap_bounds_the_distance_far_from_the_optimum(loss, penalty, options):
    case, alpha, optimum = cell(loss, penalty, options, 0.05)
    distances = []
    stops = [{"max_iter": 1}, {"max_iter": 4}, {"tol": 0.1}]
    if case.bounds is not None:
        stops.append({"max_iter": 1, "coef_init": np.full(P, -1.0)})
    for solver in ["auto", *SOLVERS]:
        if covers(solver, **case.options):
            for stop in stops:
                fit = lassors.fit(case.X, case.y, alpha, solver=solver, **stop, **case.options)
                assert_truthful(case, fit, stop.get("tol", 1e-6))
                distances.append(fit.objective - optimum)
                assert distances[-1] <= fit.gap + 1e-12, (name_of(solver), stop)
    assert max(distances) > 1e-6


@pytest.mark.parametrize("loss", FAMILIES)
def test_the_gap_of_each_family_is_true_at_every_iteration(loss):
    case, alpha, optimum = cell(loss, "lasso", "plain", 0.05)
    start = np.full(P, -2.0)
    trace = lassors.fit(case.X, case.y, alpha, coef_init=start, trace=True, **case.options).trace
    distances = trace["objective"] - optimum
    assert distances[0] > 1e-3
    assert (distances <= trace["gap"] + 1e-12).all()


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_integer_weights_equal_repeated_rows(loss, penalty):
    case = make_case(loss, n=N, p=P, **PENALTIES[penalty], **OPTIONS["all"] | {"positive": False})
    rows = np.repeat(np.arange(N), WEIGHTS.astype(int))
    case = in_form(case, "late_strata_breslow") if loss == "cox" else case
    repeated = case.take(rows).but(sample_weight=None)
    settings = {"alphas": 15, "eps": 0.05, "tol": TOL, "huber_delta": None}
    expected = lassors.fit_path(repeated.X, repeated.y, **repeated.options | settings)
    for X in (case.X, sparse.csc_array(case.X)):
        path = lassors.fit_path(X, case.y, **case.options | settings)
        assert path.huber_delta == expected.huber_delta
        np.testing.assert_allclose(path.alphas, expected.alphas, rtol=1e-7)
        np.testing.assert_allclose(path.coef, expected.coef, atol=1e-4)
        np.testing.assert_allclose(path.objective, expected.objective, rtol=1e-7)


def test_huber_recovers_coefficients_despite_gross_outliers():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(300, 40)), np.zeros(40)
    truth[:4] = 3, -2, 2, 1.5
    y = X @ truth + rng.normal(size=300) / 4
    y[:30] += rng.choice([-1, 1], 30) * rng.uniform(200, 1000, 30)
    errors = {
        loss: np.linalg.norm(lassors.fit_path(X, y, loss=loss).coef - truth, axis=1).min()
        for loss in ("huber", "squared")
    }
    assert errors["huber"] < 0.2
    assert errors["squared"] > 3
