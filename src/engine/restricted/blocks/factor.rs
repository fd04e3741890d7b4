//! A Cholesky factor of Newton's system, as the preconditioner of later ones.
//!
//! It follows the face by deleting and appending rows. A cone that has turned, or whose stiffness
//! has changed, is deleted and appended again.

use super::face::{Cone, Face};
use super::products::{Products, renumbered};
use crate::engine::working::{WorkingSet, positions_where};
use crate::linalg::Cholesky;
use crate::runtime::memory;

const ABSENT: usize = usize::MAX;
/// This share of the loss's curvature is added to the diagonal, so that every row has a pivot.
const DAMPING: f64 = 1e-10;
/// The most times that curvature that a stiffness may be, so that rounding leaves the damping alone.
const STIFFEST: f64 = 1e5;
/// A cone is stale once its matrix has changed by this factor, beyond this share of that curvature.
const STALE_FACTOR: f64 = 2.5;
const STALE_SHARE: f64 = 0.1;

/// A row of the factor, and its cone's part in it.
#[derive(Clone, Copy)]
struct Member {
    position: usize,
    direction: f64,
    stiffness: f64,
}

#[derive(Default)]
pub struct Factor {
    cholesky: Cholesky,
    members: Vec<Member>,
    /// Each row's variable in the last face that it followed.
    variables: Vec<usize>,
}

/// What must change for a factor to suit a face.
pub struct Changes {
    leaving: Vec<usize>,
    joining: Vec<usize>,
}

impl Changes {
    pub fn len(&self) -> usize {
        self.leaving.len() + self.joining.len()
    }
}

fn stiffness(face: &Face, cone: &Cone) -> f64 {
    cone.stiffness.min(STIFFEST * face.curvatures[cone.range.start])
}

impl Factor {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn clear(&mut self) {
        self.cholesky.clear();
        self.members.clear();
    }

    fn delete(&mut self, rows: &[usize]) {
        self.cholesky.delete(rows);
        let mut row = 0..;
        self.members.retain(|_| row.next().is_some_and(|row| rows.binary_search(&row).is_err()));
    }

    /// `kept` marks positions.
    pub fn retain(&mut self, kept: &[bool]) {
        self.delete(&positions_where(self.members.len(), |row| !kept[self.members[row].position]));
        let positions = renumbered(kept);
        self.members.iter_mut().for_each(|member| member.position = positions[member.position]);
    }

    fn is_stale(&self, face: &Face, cone: &Cone, rows: &[usize]) -> bool {
        let (mut cosine, mut old) = (0.0, 0.0);
        for a in cone.range.clone() {
            let Some(member) = self.members.get(rows[face.positions[a]]) else { return true };
            (cosine, old) = (cosine + member.direction * face.directions[a], member.stiffness);
        }
        let (new, floor) = (stiffness(face, cone), STALE_SHARE * face.curvatures[cone.range.start]);
        let (low, high) = (new.min(old) + floor, new.max(old) + floor);
        high > STALE_FACTOR * low || high * (1.0 - cosine * cosine) > (STALE_FACTOR - 1.0) * floor
    }

    pub fn changes(&self, face: &Face, positions: usize) -> Changes {
        let mut rows = memory::collect((0..positions).map(|_| ABSENT));
        self.members.iter().enumerate().for_each(|(row, member)| rows[member.position] = row);
        let mut joining: Vec<usize> =
            face.singles().filter(|&a| rows[face.positions[a]] == ABSENT).collect();
        let stale = face.cones.iter().filter(|cone| self.is_stale(face, cone, &rows));
        joining.extend(stale.flat_map(|cone| cone.range.clone()));
        joining.iter().for_each(|&a| rows[face.positions[a]] = ABSENT);
        let mut stays = vec![false; self.members.len()];
        face.positions
            .iter()
            .filter(|&&at| rows[at] != ABSENT)
            .for_each(|&at| stays[rows[at]] = true);
        Changes { leaving: positions_where(stays.len(), |row| !stays[row]), joining }
    }

    pub fn follow(
        &mut self,
        face: &Face,
        changes: Changes,
        set: &WorkingSet,
        products: &mut Products,
    ) {
        let Changes { leaving, joining } = changes;
        self.delete(&leaving);
        products.learn(set, joining.iter().map(|&a| face.positions[a]));
        // Each variable's cone, by its first variable, and that cone's stiffness.
        let mut cones = memory::collect((0..face.len()).map(|a| (a, 0.0)));
        for cone in &face.cones {
            cones[cone.range.clone()].fill((cone.range.start, stiffness(face, cone)));
        }
        let old =
            memory::collect(self.members.iter().map(|member| products.locate(member.position)));
        let new = memory::collect(joining.iter().map(|&a| products.locate(face.positions[a])));
        let own = |c: usize| products.entry(new[c], new[c]).max(face.curvatures[joining[c]]);
        let entry = |c: usize, d: usize| {
            let ((a, b), mut entry) = ((joining[c], joining[d]), products.entry(new[c], new[d]));
            if cones[a].0 == cones[b].0 {
                entry += cones[a].1 * (f64::from(a == b) - face.directions[a] * face.directions[b]);
            }
            if a == b { entry + face.ridges[a] + DAMPING * own(c) } else { entry }
        };
        let taken = self.cholesky.append(
            joining.len(),
            |c, row| products.entry(new[c], old[row]),
            entry,
            own,
        );
        self.members.extend(taken.into_iter().map(|c| joining[c]).map(|a| Member {
            position: face.positions[a],
            direction: face.directions[a],
            stiffness: cones[a].1,
        }));
        let mut variables: Vec<usize> = memory::zeros(set.coefficients().len());
        face.positions.iter().enumerate().for_each(|(a, &at)| variables[at] = a);
        self.variables = self.members.iter().map(|member| variables[member.position]).collect();
    }

    /// Solves for the variables that have a row, and leaves the others in `out` as they are.
    pub fn solve(&self, residual: &[f64], out: &mut [f64]) {
        let mut solved = memory::collect(self.variables.iter().map(|&a| residual[a]));
        self.cholesky.solve(&mut solved);
        self.variables.iter().zip(solved).for_each(|(&a, value)| out[a] = value);
    }
}
