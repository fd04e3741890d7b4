//! Products with the loss's Hessian in the variables of a face.

use super::lanes::Lanes;
use super::products::Products;
use super::rough::{Copies, Rough};
use super::surface::basis_of;
use crate::engine::route::{prefers_lanes, prefers_single_precision};
use crate::engine::working::WorkingSet;
use crate::loss::{Hessian, Mixture};
use crate::problem::Basis;
use crate::runtime::memory::{self, Aligned};

pub struct Curvature<'s> {
    set: &'s WorkingSet<'s>,
    positions: &'s [usize],
    /// None under the squared loss, where it is the rows' weights.
    hessian: Option<&'s dyn Hessian>,
    way: Way<'s>,
}

enum Way<'s> {
    /// With room for the change of the predictor.
    Rows(Basis<'s>, Aligned),
    /// With the size of the Hessian's entries.
    Rough(Rough<'s>, f64),
    Lanes(Lanes),
    /// The slots that have a variable, and each variable's place in their products.
    Gram {
        slots: Vec<usize>,
        places: Vec<usize>,
    },
}

impl<'s> Way<'s> {
    fn exact(set: &'s WorkingSet, positions: &[usize]) -> Self {
        Self::Rows(basis_of(set, positions), Aligned::zeros(set.problem().predictor_len()))
    }
}

/// The slots of some positions, and each position's place among those slots' outputs.
fn slots_of(positions: &[usize], set: &WorkingSet) -> (Vec<usize>, Vec<usize>) {
    const UNSEEN: usize = usize::MAX;
    let (outputs, mut slots) = (set.problem().outputs() as u32, Vec::new());
    let mut firsts = memory::collect((0..set.len()).map(|_| UNSEEN));
    let place = |&at: &usize| {
        let (slot, output) = ((at as u32 / outputs) as usize, (at as u32 % outputs) as usize);
        if firsts[slot] == UNSEEN {
            firsts[slot] = slots.len() * outputs as usize;
            slots.push(slot);
        }
        firsts[slot] + output
    };
    let places = memory::collect(positions.iter().map(place));
    (slots, places)
}

impl<'s> Curvature<'s> {
    pub fn on_gram(set: &'s WorkingSet<'s>, positions: &'s [usize]) -> Self {
        let (slots, places) = slots_of(positions, set);
        Self { set, positions, hessian: None, way: Way::Gram { slots, places } }
    }

    /// It uses single precision where that is quicker.
    pub fn on_rows(
        set: &'s WorkingSet<'s>,
        positions: &'s [usize],
        hessian: Option<&'s dyn Hessian>,
        copies: &'s mut Copies,
    ) -> Self {
        let (problem, (slots, places)) = (set.problem(), slots_of(positions, set));
        let weights = &problem.response.weights[..];
        let size = || {
            crate::linalg::total(hessian.map_or(weights, Hessian::diagonal)).max(f64::MIN_POSITIVE)
        };
        let mixture =
            hessian.map_or(Some(Mixture { weights, ..Mixture::default() }), Hessian::as_mixture);
        let way = if prefers_single_precision(set, &slots, positions.len()) {
            copies.make(set, &slots);
            Way::Rough(Rough::new(&copies.of(&slots), places, problem.n, problem.outputs()), size())
        } else if let Some(mixture) = mixture.filter(|_| prefers_lanes(set)) {
            Way::Lanes(Lanes::new(
                &set.columns_of(&slots),
                &places,
                problem.outputs(),
                mixture,
                size(),
            ))
        } else {
            Way::exact(set, positions)
        };
        Self { set, positions, hessian, way }
    }

    /// Gives up single precision, which a system that needs a factor is too ill-conditioned for.
    pub fn make_exact(&mut self) {
        if matches!(self.way, Way::Rough(..) | Way::Lanes(_)) {
            self.way = Way::exact(self.set, self.positions);
        }
    }

    /// The work of a product in reads: as it is now made, and if it were exact.
    pub fn costs(&self) -> [usize; 2] {
        match &self.way {
            Way::Rows(basis, _) => [2 * basis.cost(); 2],
            Way::Lanes(lanes) => [lanes.cost(), 3 * lanes.cost()],
            Way::Rough(rough, _) => [rough.cost(), 2 * rough.cost()],
            Way::Gram { slots, .. } => {
                [slots.len() * self.set.len() * self.set.problem().outputs().div_ceil(3); 2]
            }
        }
    }

    pub fn multiply(&mut self, products: &Products, vector: &[f64], out: &mut [f64]) {
        let (problem, hessian) = (self.set.problem(), self.hessian);
        let weigh = |moves: &mut [f64]| match hessian {
            Some(hessian) => hessian.apply(moves),
            None => moves.chunks_mut(problem.n).for_each(|moves| {
                moves.iter_mut().zip(&problem.response.weights).for_each(|(m, w)| *m *= w)
            }),
        };
        match &mut self.way {
            Way::Rows(basis, moves) => {
                moves.fill(0.0);
                basis.combine(vector, moves);
                weigh(moves);
                basis.dots(moves, out);
            }
            Way::Lanes(lanes) => lanes.multiply(vector, out),
            Way::Rough(rough, size) => rough.multiply(weigh, *size, vector, out),
            Way::Gram { slots, places } => {
                let mut change = memory::zeros(self.set.coefficients().len());
                self.positions.iter().zip(vector).for_each(|(&at, &value)| change[at] = value);
                let found = products.times(self.set, slots, &change);
                out.iter_mut().zip(&*places).for_each(|(out, &place)| *out = found[place]);
            }
        }
    }
}
