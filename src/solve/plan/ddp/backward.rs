//! The backward pass: the change of the controls that minimises a quadratic model of the merit.

use drover::linalg::{self, Matrix, Vector};

use super::Ddp;
use super::expansion::Expansion;
use crate::solve::plan::dense::dot;
use crate::solve::plan::gaps::{self, GapStep};
use crate::solve::plan::riccati::{Step, step_back};
use crate::solve::tuning::ddp::DAMPING;

/// The change of each step's control is `shift + gain·(change of its state)`.
#[derive(Default)]
pub struct Direction {
    pub shifts: Vec<Vector>,
    pub gains: Vec<Matrix>,
    pub gaps: Vec<GapStep>,
    /// The fall in merit that the model expects.
    pub promise: f64,
}

impl Ddp<'_> {
    /// The direction under the least damping, from the model's last, at which the model has a minimum.
    pub(super) fn damped_direction(
        &self,
        expansion: &Expansion,
        uses_newton: bool,
    ) -> Option<(Direction, f64)> {
        let hessians = self.hessians(expansion, uses_newton);
        let raised = |damping: &f64| {
            Some((damping * DAMPING.factor).max(DAMPING.least)).filter(|&damping| damping <= DAMPING.most)
        };
        let mut dampings = std::iter::successors(Some(self.dampings[usize::from(uses_newton)]), raised);
        dampings.find_map(|damping| Some((self.direction(expansion, &hessians, damping, false)?, damping)))
    }

    /// With `has_gaps`, the path need not follow the plant, and the direction closes its gaps.
    pub(super) fn direction(
        &self,
        expansion: &Expansion,
        hessians: &[Matrix],
        damping: f64,
        has_gaps: bool,
    ) -> Option<Direction> {
        let (problem, path) = (self.model.problem, &self.path);
        let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
        let proximal = self.units.map(|unit| damping * self.scale / (horizon as f64 * unit * unit));
        let damped = |step: usize| {
            let mut hessian = hessians[step].clone();
            let diagonal = hessian.as_mut_slice().iter_mut().step_by(n + m + 1);
            diagonal.zip(proximal.as_slice()).for_each(|(entry, proximal)| *entry += proximal);
            hessian
        };
        let mut slope = expansion.gradients[horizon].rows(0, n).into_owned();
        let mut curvature = damped(horizon).view((0, 0), (n, n)).into_owned();
        let mut direction = Direction::default();
        for step in (0..horizon).rev() {
            if has_gaps {
                let next =
                    problem.plant.step(step, path.states[step].as_slice(), path.controls[step].as_slice());
                slope += &curvature * (next - &path.states[step + 1]);
            }
            if let Some(gap) = path.gaps.get(step) {
                let (gap_step, promise) =
                    gaps::eliminate(&self.gap_stiffness, gap, &mut slope, &mut curvature)?;
                direction.gaps.push(gap_step);
                direction.promise += promise;
            }
            let dynamics = &expansion.slopes[step].dynamics;
            let mut gradient = expansion.gradients[step].as_slice().to_vec();
            for (sum, column) in gradient.iter_mut().zip(linalg::each_point(dynamics)) {
                *sum += dot(column, slope.as_slice());
            }
            let (by_state, by_control) = gradient.split_at(n);
            let Step { gain, curvature: before, divided } =
                step_back(dynamics, damped(step), &curvature, &Matrix::from_vec(1, m, by_control.to_vec()))?;
            let shift = -Vector::from_vec(divided.data.into());
            direction.promise -= 0.5 * dot(shift.as_slice(), by_control);
            let responses = by_state.iter().zip(linalg::each_point(&gain));
            for (slope, (own, gains)) in slope.as_mut_slice().iter_mut().zip(responses) {
                *slope = own + dot(gains, by_control);
            }
            curvature = before;
            direction.shifts.push(shift);
            direction.gains.push(gain);
        }
        direction.shifts.reverse();
        direction.gains.reverse();
        direction.gaps.reverse();
        direction.promise.is_finite().then_some(direction)
    }
}
