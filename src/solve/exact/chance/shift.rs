//! The means' part of a round's program: their shift from the optimum without requirements.

use drover::linalg::Vector;

use super::Setting;
use super::requirement::HalfSpace;
use crate::solve::exact::Error;
use crate::solve::exact::conic::{Answer, Conic, Linear};
use crate::solve::exact::mean::{self, Means};
use crate::solve::exact::scaling::{ScaledPlant, whiten};

pub struct Shift<'a> {
    setting: &'a Setting<'a>,
    plant: &'a ScaledPlant,
    /// The root of the cost that the program counts as one.
    pub size: f64,
    /// For each step `(ξ, ν)`, and for step N ξ, over `size`.
    unknowns: Vec<Vec<Linear>>,
}

impl<'a> Shift<'a> {
    /// Adds the means' dynamics and their cost over `unit`. A hard end may move by `leeway` in each score.
    pub fn new(
        setting: &'a Setting,
        plant: &'a ScaledPlant,
        unit: f64,
        leeway: f64,
        conic: &mut Conic,
    ) -> Result<Self, Error> {
        let (size, mut unknowns, mut state) = (unit.sqrt(), Vec::new(), Vec::new());
        for step in &plant.steps {
            for _ in 0..step.push.ncols() {
                let push = conic.symmetric(1);
                conic.penalise(push, 1.0);
                state.push(push.entry(0, 0));
            }
            let mut next = Vec::new();
            for row in step.transition.row_iter() {
                let value = conic.scalar();
                conic.zero(1, |_, _| Linear::combination(row, &state).plus(-1.0, &value));
                next.push(value);
            }
            unknowns.push(std::mem::replace(&mut state, next));
        }
        unknowns.push(state);
        let hard = setting
            .steering
            .goals
            .iter()
            .zip(&plant.scores)
            .filter(|(goal, _)| goal.end.kl_weight().is_none());
        for (goal, scores) in hard {
            let state = &unknowns[goal.target.step];
            if leeway == 0.0 {
                for row in (whiten(scores, scores)? * scores).row_iter() {
                    conic.zero(1, |_, _| Linear::combination(row, state));
                }
                continue;
            }
            for row in scores.row_iter().filter(|row| row.norm() > 0.0) {
                let (miss, length) = (Linear::combination(row, state), row.norm());
                for side in [1.0, -1.0] {
                    conic.nonnegative(Linear::constant(leeway / size / length).plus(side / length, &miss));
                }
            }
        }
        Ok(Self { setting, plant, size, unknowns })
    }

    pub fn mean_slack(&self, half_space: &HalfSpace) -> Linear {
        let slope = self.plant.slope(half_space.step, &half_space.slope);
        Linear::constant(half_space.mean_slack(&self.setting.free.means))
            .plus(-self.size, &Linear::combination(&slope, &self.unknowns[half_space.step]))
    }

    pub fn read(&self, answer: &Answer) -> Means {
        let Setting { steering, mean_regulator, free, .. } = self.setting;
        let steps = self.plant.steps.iter().zip(&self.unknowns);
        let pushes = steps.flat_map(|(step, unknowns)| &unknowns[step.whitening.nrows()..]);
        let pushes = Vector::from_iterator(free.means.pushes.len(), pushes.map(|push| push.value(answer)));
        mean::fly(
            steering,
            mean_regulator,
            &(&free.means.pushes + pushes * (self.size * self.plant.excitation)),
        )
    }
}
