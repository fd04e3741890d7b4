//! The gradient methods and coordinate descent allocate nothing in an iteration.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use lassors::data::{Kept, Prepared};
use lassors::design::Dense;
use lassors::linalg::Random;
use lassors::loss::Squared;
use lassors::path::{Grid, Job, Start, fit_many};
use lassors::penalty::L1;
use lassors::problem::Model;
use lassors::solvers::Solver;
use lassors::solvers::coordinate::CoordinateDescent;
use lassors::solvers::gradient::{Apg, Fista, Hosky, Ista, SmoothLasso};

thread_local! {
    static COUNT: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNT.set(COUNT.get() + 1);
        // SAFETY: the caller keeps this method's contract, which is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(solver: &dyn Solver, iterations: usize) -> usize {
    let (n, p, mut random) = (40, 120, Random(0));
    let values: Vec<f64> = (0..n * (p + 1)).map(|_| random.uniform()).collect();
    let model = Model {
        loss: &Squared,
        penalty: &L1,
        l1_ratio: 1.0,
        fit_intercept: true,
        standardize: false,
        positive: false,
        penalty_factor: None,
        limits: None,
        grouping: Default::default(),
    };
    let (design, mut kept) = (Dense::new(&values[n..], n, p, false), Kept::default());
    let job = Job {
        fold: None,
        key: None,
        survey_only: false,
        window: None,
        leader: None,
        y: &values[..n],
        weights: None,
        offset: None,
        model,
        solver,
        grid: Grid::Given(&[1e-6]),
        max_features: None,
        start: Start::Cold,
        relax: &[],
        tol: 0.0,
        max_iter: Some(iterations),
        single: true,
        trace: false,
        memory_budget: usize::MAX,
    };
    let before = COUNT.get();
    assert_eq!(
        fit_many(&mut Prepared::new(&design, &mut kept), &[job])[0].iterations,
        [iterations]
    );
    COUNT.get() - before
}

#[test]
fn more_iterations_allocate_no_more() {
    let solvers: [&dyn Solver; 6] = [
        &Ista { homotopy: false, line_search: true, rescale: true },
        &Fista {
            restart: true,
            homotopy: true,
            ridge_start: false,
            line_search: true,
            rescale: true,
        },
        &Apg { homotopy: true, mu0: None },
        &Hosky {
            is_scale_free: true,
            t0: None,
            shrink: 0.5,
            ridge_start: false,
            warmup_tol: 1e-2,
            inner_steps: None,
            rescale: true,
        },
        &SmoothLasso { sharpness: 100.0 },
        &CoordinateDescent,
    ];
    for solver in solvers {
        // The result's own vectors grow with its support, by a few doublings.
        assert!(allocations(solver, 500) <= allocations(solver, 100) + 4);
    }
}
