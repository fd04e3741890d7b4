//! Cyclic coordinate descent over every column: `b_j = soft(b_j + x_j'r, alpha)`, with the residual
//! `r` kept current (Friedman, Hastie, Höfling and Tibshirani 2007).

use super::held::Held;
use super::sweep::Sweeper;
use crate::certificate::Leverage;
use crate::problem::Problem;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

/// The default cap for each alpha. Correlated columns can need tens of thousands of sweeps.
const MAX_SWEEPS: usize = 100_000;
/// The stopping test costs a product. While the sweeps are large, it is made only this often.
const SWEEPS_A_TEST: usize = 16;

pub struct CoordinateDescent;

impl Solver for CoordinateDescent {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let run = Run::new(problem, request, trace, Continuation::direct(MAX_SWEEPS));
        let all: Vec<usize> = (0..=problem.p).filter(|&j| problem.includes(j)).collect();
        let (mut held, mut sweeper) = (Held::new(&run), Sweeper::new(problem));
        held.hold(&all);
        run.follow(sink, |run, at| {
            while !run.is_over(at) {
                let small = run.certifier.needed_violation(
                    run.alpha,
                    request.tol,
                    Leverage::plain(at.l1_norm()),
                );
                for _ in 0..SWEEPS_A_TEST {
                    let moved = sweeper.sweep(&held, &all, |j| run.term(j), at);
                    run.products += 1.0;
                    run.count(at, false);
                    if moved <= small || !run.has_budget() {
                        break;
                    }
                }
                run.refresh(at);
            }
        });
    }
}
