//! How the planner's rows enter its merit function.
//!
//! An inequality gets a logarithmic barrier. Its weight τ does more than keep the path inside: the room that
//! it leaves is the cloud's margin, and its curvature is what makes the feedback hold the cloud there.
//!
//! A path may start outside, so each barrier has a slack s inside an augmented Lagrangian:
//! `ψ(g) = min_s −τ·log s + (ρ/2)·(g + s + y/ρ)²`. That is smooth for all g, and the multiplier updates
//! y ← ψ′ lead to the barrier's own minimum (Liu, Dai, Huang and Sun, "A novel augmented Lagrangian method
//! of multipliers for optimization with general inequality constraints").

use drover::linalg::Vector;

use super::model::Model;
use super::rows::{Row, RowKind};
use crate::solve::tuning::barrier::{SETTLED, STIFFENING};

#[derive(Clone)]
pub struct Barriers {
    /// τ for each chance constraint, and last for the limits on the controls.
    pub weights: Vec<f64>,
    /// For each step and row, the part of its chance constraint's τ that it has.
    pub portions: Vec<Vec<f64>>,
    /// ρ for each row of the two stages. A row with none is left out.
    pub stiffness: [Vec<f64>; 2],
    /// y for each step and row.
    multipliers: Vec<Vector>,
    /// The target's rows cost `target_weight·½‖rows − aim‖²`.
    pub target_weight: f64,
    pub aim: Vector,
}

/// A row's part of the merit, with its first and second derivative by the row.
#[derive(Clone, Copy, Default)]
pub struct Share {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Barriers {
    pub fn new(model: &Model) -> Self {
        let problem = model.problem;
        Self {
            weights: vec![1.0; problem.constraints.len() + 1],
            portions: (0..=problem.horizon()).map(|step| vec![1.0; model.stage(step).rows.len()]).collect(),
            stiffness: model.stages.each_ref().map(|stage| vec![0.0; stage.rows.len()]),
            multipliers: (0..=problem.horizon())
                .map(|step| Vector::zeros(model.stage(step).rows.len()))
                .collect(),
            target_weight: 0.0,
            aim: Vector::zeros(problem.target_width()),
        }
    }

    /// The place of a row's τ.
    pub fn group(&self, row: &Row) -> Option<usize> {
        match row.kind {
            RowKind::Chance(constraint) => Some(constraint),
            RowKind::Saturation => Some(self.weights.len() - 1),
            RowKind::Lost | RowKind::Target(_) => None,
        }
    }

    /// τ for a row of this group.
    pub fn weight(&self, step: usize, index: usize, group: usize) -> f64 {
        self.weights[group] * self.portions[step][index]
    }

    /// The shares of a step's rows. `values` starts with the cost.
    pub fn shares<'a>(
        &'a self,
        model: &'a Model,
        step: usize,
        values: &'a Vector,
    ) -> impl Iterator<Item = Share> + 'a {
        let stiffness = &self.stiffness[usize::from(step == model.problem.horizon())];
        model.stage(step).rows.iter().enumerate().map(move |(index, row)| {
            let (excess, stiffness) = (values[index + 1], stiffness[index]);
            match row.kind {
                _ if !row.steps.contains(&step) => Share::default(),
                RowKind::Target(place) => {
                    let slope = self.target_weight * (excess - self.aim[place]);
                    Share {
                        value: 0.5 * slope * (excess - self.aim[place]),
                        slope,
                        curvature: self.target_weight,
                    }
                }
                RowKind::Lost if excess <= 0.0 => Share::default(),
                RowKind::Lost => Share {
                    value: 0.5 * stiffness * excess * excess,
                    slope: stiffness * excess,
                    curvature: stiffness,
                },
                RowKind::Saturation => {
                    let weight = self.weights[self.weights.len() - 1];
                    Share {
                        value: -weight * (-excess).ln(),
                        slope: weight / -excess,
                        curvature: weight / (excess * excess),
                    }
                }
                RowKind::Chance(_) if stiffness == 0.0 => Share::default(),
                RowKind::Chance(constraint) => relaxed(
                    excess + self.multipliers[step][index] / stiffness,
                    self.weight(step, index, constraint),
                    stiffness,
                ),
            }
        })
    }

    pub fn stiffen(&mut self) {
        self.stiffness.iter_mut().flatten().for_each(|stiffness| *stiffness *= STIFFENING);
    }

    /// Updates the multipliers, and stiffens the rows whose slack is not yet their true room.
    /// Returns whether all were settled already.
    pub fn update(&mut self, model: &Model, values: &[Vector]) -> bool {
        let mut is_unsettled = model.stages.each_ref().map(|stage| vec![false; stage.rows.len()]);
        for (step, values) in values.iter().enumerate() {
            let (shares, stage): (Vec<_>, _) =
                (self.shares(model, step, values).collect(), usize::from(step == model.problem.horizon()));
            for (index, (row, share)) in model.stage(step).rows.iter().zip(shares).enumerate() {
                if let (RowKind::Chance(constraint), true) = (row.kind, share.slope > 0.0) {
                    let slack = self.weight(step, index, constraint) / share.slope;
                    is_unsettled[stage][index] |= (values[index + 1] + slack).abs() > SETTLED * slack;
                    self.multipliers[step][index] = share.slope;
                }
            }
        }
        let rows = self.stiffness.iter_mut().flatten().zip(is_unsettled.iter().flatten());
        rows.filter(|(_, is_unsettled)| **is_unsettled).map(|(stiffness, _)| *stiffness *= STIFFENING).count()
            == 0
    }
}

/// ψ at `shifted = g + y/ρ`.
fn relaxed(shifted: f64, weight: f64, stiffness: f64) -> Share {
    let root = (shifted * shifted + 4.0 * weight / stiffness).sqrt();
    // Each form is free of cancellation on its side.
    let slack =
        if shifted < 0.0 { (root - shifted) / 2.0 } else { 2.0 * weight / stiffness / (root + shifted) };
    let slope = weight / slack;
    Share {
        value: slope * slope / (2.0 * stiffness) - weight * slack.ln(),
        slope,
        curvature: (stiffness.recip() + slack / slope).recip(),
    }
}

#[cfg(test)]
mod tests {
    use super::relaxed;

    #[test]
    fn the_relaxed_barrier_has_its_derivatives_and_tends_to_the_logarithm() {
        for excess in [-30.0, -0.5, 0.0, 0.2, 40.0] {
            let [below, here, above] = [-1e-5, 0.0, 1e-5].map(|shift| relaxed(excess + shift, 0.3, 7.0));
            assert!(((above.value - below.value) / 2e-5 / here.slope - 1.0).abs() < 1e-6);
            assert!(((above.slope - below.slope) / 2e-5 / here.curvature - 1.0).abs() < 1e-5);
        }
        assert!((relaxed(-2.0, 0.3, 1e12).value + 0.3 * 2.0_f64.ln()).abs() < 1e-9);
    }
}
