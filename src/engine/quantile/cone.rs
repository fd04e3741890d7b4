//! A term `threshold * |b|` on a group, in the interior-point method.
//!
//! The primal vector `x = (size, b)` and the dual one `z = (1, v)` are in the second-order cone: the
//! first entry is over the norm of the rest. The group's correlations are to be `-threshold * v`. The
//! central path has `x o z = (2 mu weight, 0)`, where `x o z = (x'z, x_0 z_1 + z_0 x_1)`. Steps are
//! taken in Nesterov and Todd's scaling `W`, for which `W z = W^-1 x`.

use super::hinge::{Aim, Lengths};
use super::matrices::Bend;
use crate::kernels::{axpy, dot};

pub struct Cone<'m> {
    pub members: &'m [usize],
    pub threshold: f64,
    /// Its barrier's weight, for each unit of its threshold.
    pub weight: f64,
    x: Vec<f64>,
    z: Vec<f64>,
    /// `W = scale * [w_0, w_1'; w_1, I + w_1 w_1' / (1 + w_0)]`, where `w` has determinant 1.
    w: Vec<f64>,
    scale: f64,
    /// The step. Between [`Cone::aim`] and [`Cone::follow`], as it would be if `b` stayed.
    step_x: Vec<f64>,
    step_z: Vec<f64>,
}

/// `a_0 b_0 - a_1'b_1`. That of a vector with itself is its determinant.
fn lorentz(a: &[f64], b: &[f64]) -> f64 {
    a[0] * b[0] - dot(&a[1..], &b[1..])
}

/// One over the length at which `step` takes `point` out of the cone.
fn rate(point: &[f64], step: &[f64]) -> f64 {
    let (own, mixed) = (lorentz(point, point), lorentz(point, step));
    ((mixed * mixed - own * lorentz(step, step)).max(0.0).sqrt() - mixed) / own
}

impl<'m> Cone<'m> {
    /// The point of the central path that has these coefficients.
    pub fn centered(
        members: &'m [usize],
        threshold: f64,
        weight: f64,
        values: &[f64],
        mu: f64,
    ) -> Self {
        let mut x: Vec<f64> = [0.0].into_iter().chain(members.iter().map(|&j| values[j])).collect();
        x[0] = mu * weight + (mu * weight).hypot(dot(&x, &x).sqrt());
        let mut z: Vec<f64> = x.iter().map(|entry| -entry / x[0]).collect();
        z[0] = 1.0;
        let [w, step_x, step_z] = [(); 3].map(|_| vec![0.0; x.len()]);
        Self { members, threshold, weight, x, z, w, scale: 1.0, step_x, step_z }
    }

    /// Brings the scaling up to date, and returns the curvature that it gives the group.
    pub fn bend(&mut self) -> Bend<'m> {
        let Self { x, z, w, .. } = self;
        let (x_size, z_size) = (lorentz(x, x).sqrt(), lorentz(z, z).sqrt());
        let length = (2.0 + 2.0 * dot(x, z) / (x_size * z_size)).sqrt();
        for (k, w) in w.iter_mut().enumerate() {
            *w = (x[k] / x_size + if k == 0 { z[k] } else { -z[k] } / z_size) / length;
        }
        self.scale = (x_size / z_size).sqrt();
        let (square, across) = (dot(&w[1..], &w[1..]), self.threshold * z_size / x_size);
        let direction = w[1..].iter().map(|w| w / square.sqrt().max(f64::MIN_POSITIVE)).collect();
        Bend { members: self.members, direction, across, radial: across / (1.0 + 2.0 * square) }
    }

    /// `W vector` for a `power` of 1, and `W^-1 vector` for one of -1.
    fn scaled(&self, vector: &[f64], power: i32) -> Vec<f64> {
        let (w, sign, scale) = (&self.w, f64::from(power), self.scale.powi(power));
        let along = sign * dot(&w[1..], &vector[1..]);
        let mut out: Vec<f64> = vector.iter().map(|entry| scale * entry).collect();
        axpy(scale * sign * (vector[0] + along / (1.0 + w[0])), w, &mut out);
        out[0] = scale * (w[0] * vector[0] + along);
        out
    }

    /// Its share of the gap, after these lengths of the step.
    pub fn gap(&self, Lengths { primal, dual }: Lengths) -> f64 {
        let product =
            |k: usize| (self.x[k] + primal * self.step_x[k]) * (self.z[k] + dual * self.step_z[k]);
        self.threshold * (0..self.x.len()).map(product).sum::<f64>()
    }

    /// As [`super::hinge::Hinge::aim`]. It adds its share to the system's `gradient`.
    pub fn aim(&mut self, Aim { mu, correction }: Aim, gradient: &mut [f64]) {
        // With `l = W z`, the step has `l o (W^-1 dx + W dz) = target - l o l - second order`.
        let [l, dx, dz] = [(&self.z, 1), (&self.step_x, -1), (&self.step_z, 1)]
            .map(|(vector, power)| self.scaled(vector, power));
        let mut target: Vec<f64> =
            dx.iter().zip(&dz).map(|(x, z)| -correction * (dx[0] * z + dz[0] * x)).collect();
        target[0] = 2.0 * mu * self.weight - correction * dot(&dx, &dz);
        let first = lorentz(&l, &target) / lorentz(&l, &l);
        target
            .iter_mut()
            .zip(&l)
            .for_each(|(target, own)| *target = (*target - first * own) / l[0]);
        target[0] = first;
        self.step_z = self.scaled(&target, -1);
        axpy(-1.0, &self.z, &mut self.step_z);
        // The dual's first entry stays 1, which gives the change of the size.
        let size = self.step_z[0] / (2.0 * self.w[0] * self.w[0] - 1.0);
        axpy(2.0 * self.w[0] * size, &self.w, &mut self.step_z);
        (self.step_x[0], self.step_z[0]) = (self.scale * self.scale * size, 0.0);
        for (k, &j) in (1..).zip(self.members) {
            gradient[j] += self.threshold * (self.z[k] + self.step_z[k]);
        }
    }

    /// Completes the step, from the change of all the coefficients.
    pub fn follow(&mut self, change: &[f64]) {
        let Self { w, step_x, step_z, scale, .. } = self;
        (1..).zip(self.members).for_each(|(k, &j)| step_x[k] = change[j]);
        let along = 2.0 * dot(&w[1..], &step_x[1..]) / (2.0 * w[0] * w[0] - 1.0);
        step_x[0] += w[0] * along;
        (1..w.len()).for_each(|k| step_z[k] -= (step_x[k] - along * w[k]) / (*scale * *scale));
    }

    /// One over the lengths at which the step meets the boundary.
    pub fn rates(&self) -> Lengths {
        Lengths { primal: rate(&self.x, &self.step_x), dual: rate(&self.z, &self.step_z) }
    }

    pub fn advance(&mut self, Lengths { primal, dual }: Lengths) {
        axpy(primal, &self.step_x, &mut self.x);
        axpy(dual, &self.step_z, &mut self.z);
        self.step_x.fill(0.0);
        self.step_z.fill(0.0);
    }

    /// Whether the group is heading for 0: see [`super::hinge::Hinge::limit`].
    pub fn vanishes(&self) -> bool {
        self.step_x[0] < -0.5 * self.x[0]
    }
}
