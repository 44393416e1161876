//! The linear-quadratic regulator that the exact solution is sought around.
//!
//! It minimises the running cost plus `weight·‖scores − target's scores‖²` for each goal. Any other policy adds
//! `push_k·v_k` to its control, and pays exactly `weight·Σ_k E‖v_k‖²` more of that sum.
//! So a problem posed in v has no units, and its plant is stable.

use drover::linalg::{self, Matrix, Vector};

use super::Error;
use super::goal::Goal;
use super::settings::{LEAST_INFLUENCE, ROUNDING, SAME_MISMATCH, WEIGHT_DECADES};
use super::steering::{Steering, eigenpairs};

#[derive(Clone)]
pub struct Regulator {
    pub weight: f64,
    /// About what it costs to move the end by one deviation in the cheapest direction, or `weight` if less.
    pub least_weight: f64,
    pub laws: Vec<AffineLaw>,
    /// The regulator's own cost, without the part that the means cause.
    pub covariance_cost: f64,
    /// The stacked scores' covariance under the regulator.
    pub end_covariance: Matrix,
    /// How those move with v, all steps side by side. Its singular values are below one.
    pub influence: Matrix,
}

/// `u = offset + gain·x + push·v`.
#[derive(Clone)]
pub struct AffineLaw {
    pub offset: Vector,
    pub gain: Matrix,
    pub push: Matrix,
}

impl Regulator {
    /// The Riccati recursion on square roots, which stays accurate at extreme weights.
    pub fn new(steering: &Steering, weight: f64) -> Result<Self, Error> {
        let Steering { problem, steps, noise, .. } = steering;
        let (n, m) = (problem.states(), problem.controls());
        let control_root = linalg::covariance_root(&steering.control_cost).transpose();
        let state_root = linalg::covariance_root(&steering.state_cost).transpose();
        // The cost to go from x is ‖slope·x + shift‖², plus a constant.
        let (mut slope, mut shift) = (Matrix::zeros(0, n), Vector::zeros(0));
        let mut laws = Vec::new();
        let mut covariance_cost = 0.0;
        for (index, step) in steps.iter().enumerate().rev() {
            for goal in steering.goals_at(index + 1) {
                let (above, size) = (slope.nrows(), goal.rows.len());
                slope = slope.insert_rows(above, size, 0.0);
                slope.rows_mut(above, size).copy_from(&(&goal.scores * weight.sqrt()));
                shift = linalg::stacked([shift, &goal.whitening * &goal.mean * -weight.sqrt()]);
            }
            covariance_cost += (&slope * noise).norm_squared();
            let rows = slope.nrows();
            let mut stack = Matrix::zeros(rows + m + n, m + n + 1);
            stack.view_mut((0, 0), (rows, m)).copy_from(&(&slope * &step.b));
            stack.view_mut((0, m), (rows, n)).copy_from(&(&slope * &step.a));
            stack.view_mut((0, m + n), (rows, 1)).copy_from(&(&slope * &step.c + shift));
            stack.view_mut((rows, 0), (m, m)).copy_from(&control_root);
            stack.view_mut((rows + m, m), (n, n)).copy_from(&state_root);
            let triangle = stack.qr().unpack_r();
            let inverse = triangle.view((0, 0), (m, m)).solve_upper_triangular(&Matrix::identity(m, m));
            let inverse = inverse.filter(|_| linalg::is_finite(&triangle)).ok_or(Error::Overflow)?;
            laws.push(AffineLaw {
                offset: -&inverse * triangle.column(m + n).rows(0, m),
                gain: -&inverse * triangle.view((0, m), (m, n)),
                push: inverse * weight.sqrt(),
            });
            slope = triangle.view((m, m), (n, n)).into_owned();
            shift = triangle.column(m + n).rows(m, n).into_owned();
        }
        laws.reverse();
        covariance_cost += (slope * &steering.start_root).norm_squared();

        let (influence, end_covariance) = respond(steering, &laws);
        if !(covariance_cost + influence.norm_squared() + end_covariance.norm()).is_finite() {
            return Err(Error::Overflow);
        }
        Ok(Self { weight, least_weight: weight, laws, covariance_cost, end_covariance, influence })
    }

    /// The gentlest regulator that, excited by a standard normal v, ends about as near the target's
    /// covariance as any does. Its weight is then of the size of the optimum's Lagrange multipliers.
    pub fn fitting(steering: &Steering) -> Result<Self, Error> {
        let unit = unit_weight(steering);
        let rate = |decade| {
            let regulator = Self::new(steering, unit * 10_f64.powi(decade)).ok()?;
            Some((regulator.weight, regulator.influence.norm_squared(), regulator.mismatch(steering)))
        };
        let mut rated: Vec<_> = WEIGHT_DECADES.filter_map(rate).collect();
        let strongest = rated.iter().map(|&(_, influence, _)| influence).fold(0.0, f64::max);
        rated.retain(|&(_, influence, _)| influence >= LEAST_INFLUENCE * strongest.min(1.0));
        let (least_weight, ..) = *rated.first().ok_or(Error::Overflow)?;
        let best = rated.iter().map(|&(.., mismatch)| mismatch).fold(f64::INFINITY, f64::min);
        let (weight, ..) = rated
            .into_iter()
            .find(|&(.., mismatch)| mismatch <= best + SAME_MISMATCH * (best + 1.0))
            .ok_or(Error::Overflow)?;
        let weight = steering.problem.kl_weight().map_or(weight, |kl_weight| weight.min(kl_weight / 2.0));
        Ok(Self { least_weight: least_weight.min(weight), ..Self::new(steering, weight)? })
    }

    fn mismatch(&self, steering: &Steering) -> f64 {
        let excited = &self.end_covariance + &self.influence * self.influence.transpose();
        let of = |goal: &Goal| {
            let each = |(variance, _): (f64, _)| match goal.end.may_be_narrower() {
                true => goal.miss(variance),
                false => variance - 1.0 - variance.max(ROUNDING).ln(),
            };
            eigenpairs(&goal.block(&excited)).into_iter().map(each).sum::<f64>()
        };
        steering.goals.iter().map(of).sum()
    }
}

/// How the scores respond to v, and their covariance without it.
fn respond(steering: &Steering, laws: &[AffineLaw]) -> (Matrix, Matrix) {
    let (size, m) = (steering.problem.target_width(), steering.problem.controls());
    let mut to_end = steering.unmet();
    let (mut influence, mut covariance) = (Matrix::zeros(size, m * laws.len()), Matrix::zeros(size, size));
    let mut add_source = |response: Matrix| covariance += &response * response.transpose();
    for (index, (step, law)) in steering.steps.iter().zip(laws).enumerate().rev() {
        steering.meet(index + 1, &mut to_end);
        influence.columns_mut(index * m, m).copy_from(&(&to_end * &step.b * &law.push));
        add_source(&to_end * &steering.noise);
        to_end *= &step.a + &step.b * &law.gain;
    }
    add_source(to_end * &steering.start_root);
    (influence, covariance)
}

/// What it costs to move the scores by one, at the last step whose control moves them at all.
fn unit_weight(steering: &Steering) -> f64 {
    let control_units = Matrix::from_diagonal(&steering.control_cost.diagonal().map(|cost| cost.powf(-0.5)));
    let mut to_end = steering.unmet();
    let mut effects = steering.steps.iter().enumerate().rev().map(|(index, step)| {
        steering.meet(index + 1, &mut to_end);
        let effect = (&to_end * &step.b * &control_units).norm_squared();
        to_end *= &step.a;
        effect
    });
    effects.find(|effect| effect.is_normal()).map_or(1.0, f64::recip)
}
