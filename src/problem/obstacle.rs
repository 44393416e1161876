//! Checked obstacles: soft potentials, and shapes to keep out of.

use crate::linalg::Vector;

/// A value that is fixed, or given for each of the steps 0 to N.
#[derive(Clone, Debug)]
pub struct Moving(pub Vec<Vector>);

impl Moving {
    pub fn at(&self, step: usize) -> &Vector {
        &self.0[step.min(self.0.len() - 1)]
    }
}

/// The cost `weight·exp(−‖x − center‖²/radius²)`, paid at the steps 0 to N−1.
#[derive(Clone, Debug)]
pub struct Potential {
    pub dims: Vec<usize>,
    pub center: Moving,
    pub radius: f64,
    pub weight: f64,
}

impl Potential {
    pub fn cost(&self, step: usize, state: &[f64]) -> f64 {
        let offsets = self.dims.iter().zip(self.center.at(step)).map(|(&dim, center)| state[dim] - center);
        self.weight
            * (-offsets.map(|offset| offset * offset).sum::<f64>() / (self.radius * self.radius)).exp()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A ball is an ellipsoid with equal radii.
    Ellipsoid,
    Box,
}

/// An open set that trajectories must avoid at the steps 0 to N.
#[derive(Clone, Debug)]
pub struct KeepOut {
    /// Its place in the job's `obstacles`, for messages.
    pub index: usize,
    pub shape: Shape,
    pub dims: Vec<usize>,
    pub center: Moving,
    /// Radii, or half of a box's sides. All positive.
    pub half_widths: Moving,
}

impl KeepOut {
    /// The state in coordinates in which the shape is the unit ball, or the cube from −1 to 1.
    pub fn local(&self, step: usize, state: &[f64]) -> impl Iterator<Item = f64> + Clone {
        let (center, widths) = (self.center.at(step), self.half_widths.at(step));
        self.dims.iter().enumerate().map(move |(axis, &dim)| (state[dim] - center[axis]) / widths[axis])
    }

    pub fn contains(&self, step: usize, state: &[f64]) -> bool {
        let mut local = self.local(step, state);
        match self.shape {
            Shape::Ellipsoid => local.map(|value| value * value).sum::<f64>() < 1.0,
            Shape::Box => local.all(|value| value.abs() < 1.0),
        }
    }

    /// Whether the straight segment from `from` at `step` to `to` at the next step enters the shape,
    /// which moves evenly between the two.
    pub fn is_cut(&self, step: usize, from: &[f64], to: &[f64]) -> bool {
        self.closest_approach(step, from, to) < 1.0
    }

    /// Whether a segment that cuts the shape goes through it like a wall, and does not just clip its edge.
    pub fn is_crossed(&self, step: usize, from: &[f64], to: &[f64]) -> bool {
        let mut axes = self.local(step, from).zip(self.local(step + 1, to));
        axes.any(|(start, end)| start * end < 0.0 && (end - start).abs() > 1.0)
    }

    /// The factor by which the shape would have to grow to touch that segment. Below 1, it is cut.
    pub fn closest_approach(&self, step: usize, from: &[f64], to: &[f64]) -> f64 {
        let axes =
            self.local(step, from).zip(self.local(step + 1, to)).map(|(start, end)| (start, end - start));
        let point = |share: f64| {
            let share = if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) };
            axes.clone().map(move |(start, delta)| start + share * delta)
        };
        match self.shape {
            Shape::Ellipsoid => {
                let (along, length) = axes.clone().fold((0.0, 0.0), |(a, l), (s, d)| (a - s * d, l + d * d));
                point(along / length).map(|value| value * value).sum::<f64>().sqrt()
            }
            Shape::Box => {
                // The largest |coordinate| is convex and piecewise linear, so it is least at an end or a kink.
                let kinks = axes.clone().enumerate().flat_map(|(axis, (s, d))| {
                    axes.clone().skip(axis).flat_map(move |(t, e)| [(t - s) / (d - e), -(t + s) / (d + e)])
                });
                let size = |share| point(share).map(f64::abs).fold(0.0, f64::max);
                kinks.chain([0.0, 1.0]).map(size).fold(f64::INFINITY, f64::min)
            }
        }
    }
}
