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
        let axes =
            self.local(step, from).zip(self.local(step + 1, to)).map(|(start, end)| (start, end - start));
        match self.shape {
            Shape::Ellipsoid => {
                let (along, length) = axes.clone().fold((0.0, 0.0), |(a, l), (s, d)| (a - s * d, l + d * d));
                let nearest = if length > 0.0 { (along / length).clamp(0.0, 1.0) } else { 0.0 };
                axes.map(|(start, delta)| (start + nearest * delta).powi(2)).sum::<f64>() < 1.0
            }
            Shape::Box => {
                let (mut enters, mut leaves) = (0.0_f64, 1.0_f64);
                for (start, delta) in axes {
                    if delta != 0.0 {
                        let (a, b) = ((-1.0 - start) / delta, (1.0 - start) / delta);
                        (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
                    } else if start.abs() >= 1.0 {
                        return false;
                    }
                }
                enters < leaves
            }
        }
    }
}
