//! Newton's direction on a face, by preconditioned conjugate gradients.

use super::curvature::Curvature;
use super::face::Face;
use super::factor::Factor;
use super::products::Products;
use crate::engine::route::{Rent, Verdict};
use crate::engine::working::WorkingSet;
use crate::kernels::{axpy, dot};
use crate::loss::Hessian;
use crate::runtime::{checkpoint, memory};

/// The most iterations towards one direction. The next step goes on from there.
const MOST_ITERATIONS: usize = 400;
/// Iterations end once the overshoot is this many times the gain, as the face is then the wrong one.
const MOST_OVERSHOOT: f64 = 4.0;
/// That test costs as much as the rest of an iteration's bookkeeping, so it is made only this often.
const ITERATIONS_A_TEST: usize = 6;
/// A direction whose curvature is under this share of its convex part has none that can be trusted.
const LEAST_CONVEX: f64 = 1e-6;

/// How closely to solve.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub violation: f64,
    /// See [`Face::is_within`].
    pub for_gap: bool,
}

pub struct Direction {
    pub step: Vec<f64>,
    /// The model has no minimum that way, so a longer step may be better.
    pub is_unbounded: bool,
}

/// Newton's system at one point.
pub struct System<'s> {
    pub set: &'s WorkingSet<'s>,
    pub face: &'s Face,
    pub curvature: Curvature<'s>,
    /// Makes the loss's Hessian for a new factor. It gives none under the squared loss.
    pub hessian: &'s dyn Fn() -> Option<Box<dyn Hessian>>,
}

/// The factor, if there is one, and the account that decides when to make one.
#[derive(Default)]
pub struct Directions {
    pub factor: Factor,
    rent: Rent,
}

impl Directions {
    /// Makes a new factor, or brings the old one up to date, as the account says.
    fn prepare(&mut self, system: &mut System, products: &mut Products) {
        let (set, face, positions) = (system.set, system.face, system.set.coefficients().len());
        let changes = (!self.factor.is_empty()).then(|| self.factor.changes(face, positions));
        let changed = changes.as_ref().map(|changes| changes.len());
        let verdict =
            self.rent.decide(set, face.len(), system.curvature.costs(), changed, products.len());
        match (verdict, changes) {
            (Verdict::Follow, Some(changes)) => self.factor.follow(face, changes, set, products),
            (Verdict::Renew, _) => {
                self.factor.clear();
                (system.hessian)().into_iter().for_each(|hessian| products.renew(hessian));
                self.factor.follow(face, self.factor.changes(face, positions), set, products);
            }
            _ => return self.factor.clear(),
        }
        system.curvature.make_exact();
    }

    pub fn find(
        &mut self,
        system: &mut System,
        products: &mut Products,
        accuracy: Accuracy,
    ) -> Direction {
        let face = system.face;
        self.prepare(system, products);
        let diagonal = face.preconditioner();
        let [mut step, mut search, mut product, mut solved] =
            [(); 4].map(|()| memory::zeros(face.len()));
        let (mut residual, mut previous) = (memory::copy(&face.descent), f64::INFINITY);
        let mut is_renewed = false;
        for iteration in 1..=MOST_ITERATIONS {
            checkpoint();
            if self.rent.pay() && !is_renewed {
                self.prepare(system, products);
                (previous, is_renewed) = (f64::INFINITY, true);
            }
            diagonal(&residual, &mut solved);
            if !self.factor.is_empty() {
                self.factor.solve(&residual, &mut solved);
            }
            let size = dot(&residual, &solved);
            let memory = size / previous;
            search.iter_mut().zip(&solved).for_each(|(p, z)| *p = z + memory * *p);
            system.curvature.multiply(products, &search, &mut product);
            let concave = face.add_product(&search, &mut product);
            let bend = dot(&search, &product);
            if !(size > 0.0 && bend - concave > 0.0) {
                break;
            }
            if bend < LEAST_CONVEX * (bend - concave) {
                axpy(size / (bend - concave), &search, &mut step);
                return Direction { step, is_unbounded: true };
            }
            axpy(size / bend, &search, &mut step);
            axpy(-size / bend, &product, &mut residual);
            previous = size;
            let overshoots = || face.overshoot(&step) > MOST_OVERSHOOT * dot(&face.descent, &step);
            let may_overshoot = iteration % ITERATIONS_A_TEST == 0 || !self.factor.is_empty();
            if face.is_within(&residual, accuracy.violation, accuracy.for_gap)
                || (may_overshoot && overshoots())
            {
                break;
            }
        }
        Direction { step, is_unbounded: false }
    }
}
