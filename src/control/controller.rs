//! The feedback law that all solvers produce and that control queries evaluate:
//!
//! ```text
//! d = z − center,   z = x or f_k(x, 0), and angles wrapped      in f64
//! a = network(whitening·d)                                      in f32
//! u = saturate(offset + gain·d + scale·a)                       in f64
//! ```

use thiserror::Error;

use super::network::{Activations, Network};
use crate::job::{Feedback, Observation, Plant, Problem};
use crate::linalg::{Matrix, Vector};
use crate::text::quote;

/// Whitened inputs are clamped to this size, so that the network's f32 sums stay finite.
pub const MAX_WHITENED: f64 = 1e18;

#[derive(Clone, Debug, PartialEq)]
pub struct Controller {
    pub feedback: Feedback,
    /// One for each of the steps 0 to N−1, or one for all in a stationary policy. All have the same shapes.
    pub stages: Vec<Stage>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stage {
    pub center: Vector,
    pub offset: Vector,
    /// m×n.
    pub gain: Matrix,
    /// `None` in an affine policy.
    pub correction: Option<Correction>,
}

/// A network with the units that it works in.
#[derive(Clone, Debug, PartialEq)]
pub struct Correction {
    /// n×n.
    pub whitening: Matrix,
    pub network: Network,
    /// m×m.
    pub scale: Matrix,
}

/// Why a control query has no answer.
#[derive(Clone, Debug, Error, PartialEq)]
#[non_exhaustive]
pub enum QueryError {
    #[error("the step is {step}, but this policy has the steps 0 to {}; count steps from 0", horizon - 1)]
    Step { step: usize, horizon: usize },
    #[error("the state has {given} numbers, but this plant has {expected}; send one number per state")]
    Width { given: usize, expected: usize },
    #[error("the input {} is missing; this policy needs each of its `inputs` in every query", quote(name))]
    MissingInput { name: String },
    #[error(
        "{given} inputs are given, but this policy has {expected}; send one number for each of its `inputs`"
    )]
    SurplusInputs { given: usize, expected: usize },
    #[error("no finite control exists for this state, since {cause}; query a state within the plant's range")]
    NotFinite { cause: String },
}

/// Scratch space for control queries. Reusing one makes a query free of allocations.
#[derive(Debug, Default)]
pub struct Workspace {
    registers: Vec<f64>,
    /// The state and the inputs, end to end.
    pub(super) told: Vec<f64>,
    pub(crate) deviation: Vec<f64>,
    whitened: Vec<f64>,
    activations: Activations,
}

impl Controller {
    /// The place of the stage that answers at `step`. A plan has one for each step, even for a stationary job.
    #[doc(hidden)]
    #[inline]
    pub fn stage_at(&self, problem: &Problem, step: usize) -> usize {
        if problem.is_stationary() && self.stages.len() == 1 { 0 } else { step }
    }

    #[doc(hidden)]
    #[inline]
    pub fn observation(&self, plant: &Plant) -> Observation {
        plant.observation_kind(self.feedback, self.stages[0].center.len())
    }

    /// Writes the control at `step` to `control`, which has one entry per control. `state` ends with the inputs.
    #[doc(hidden)]
    pub fn answer(
        &self,
        problem: &Problem,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        let step = self.stage_at(problem, step);
        self.demand(&problem.plant, step, state, workspace, control)?;
        if let Some(saturation) = &problem.saturation {
            saturation.apply(control, &mut workspace.registers);
        }
        self.check_finite(&problem.plant, step, state, workspace, control)
    }

    /// The control before its limits.
    #[inline]
    pub(crate) fn demand(
        &self,
        plant: &Plant,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        let stage = self.stages.get(step).ok_or(QueryError::Step { step, horizon: self.stages.len() })?;
        if state.len() != plant.observed() {
            return Err(QueryError::Width { given: state.len(), expected: plant.observed() });
        }
        let Workspace { registers, deviation, .. } = workspace;
        let input =
            |index: usize| state.get(index).copied().unwrap_or_else(|| stage.center[index - state.len()]);
        deviation.resize(stage.center.len(), 0.0);
        // State feedback reads no coefficient, so it may have more stages than the plant has steps.
        let coefficients = plant.coefficients.get(step).map_or(&[][..], Vec::as_slice);
        plant.observation(self.observation(plant)).run(input, coefficients, registers, deviation);
        stage.respond(workspace, control);
        Ok(())
    }

    pub(crate) fn check_finite(
        &self,
        plant: &Plant,
        step: usize,
        state: &[f64],
        workspace: &Workspace,
        control: &[f64],
    ) -> Result<(), QueryError> {
        if control.iter().all(|value| value.is_finite()) {
            return Ok(());
        }
        let cause = if self.feedback == Feedback::Drift
            && workspace.deviation.iter().any(|value| !value.is_finite())
        {
            plant.explain_fault(step, state, &vec![0.0; control.len()])
        } else {
            "its numbers are too large or not finite".to_owned()
        };
        Err(QueryError::NotFinite { cause })
    }
}

impl Stage {
    /// The control before its limits, for the deviation in `workspace`.
    #[inline]
    pub(crate) fn respond(&self, workspace: &mut Workspace, control: &mut [f64]) {
        let Workspace { deviation, whitened, activations, .. } = workspace;
        control.copy_from_slice(self.offset.as_slice());
        add_product(&self.gain, deviation.iter().copied(), control);
        if let Some(Correction { whitening, network, scale }) = &self.correction {
            whitened.clear();
            whitened.resize(deviation.len(), 0.0);
            add_product(whitening, deviation.iter().copied(), whitened);
            let input = whitened.iter().map(|value| value.clamp(-MAX_WHITENED, MAX_WHITENED) as f32);
            add_product(scale, network.evaluate(input, activations).iter().map(|&a| f64::from(a)), control);
        }
    }

    /// [`Stage::respond`] for many `deviations` at once, to the same bits. `controls` gets a row for each control.
    #[inline(always)]
    pub(crate) fn respond_to_rows(
        &self,
        deviations: &[&[f64]],
        workspace: &mut Workspace,
        controls: &mut [f64],
    ) {
        let (count, Workspace { whitened, activations, .. }) = (deviations[0].len(), workspace);
        controls.chunks_exact_mut(count).zip(&self.offset).for_each(|(row, &offset)| row.fill(offset));
        add_products(&self.gain, deviations.iter().copied(), count, controls);
        if let Some(Correction { whitening, network, scale }) = &self.correction {
            whitened.clear();
            whitened.resize(deviations.len() * count, 0.0);
            add_products(whitening, deviations.iter().copied(), count, whitened);
            let inputs = whitened.iter().map(|value| value.clamp(-MAX_WHITENED, MAX_WHITENED) as f32);
            add_products(
                scale,
                network.evaluate_rows(inputs, count, activations).chunks_exact(count),
                count,
                controls,
            );
        }
    }

    /// `∂u/∂z` before the bounds, at the state that `workspace` last served with this stage.
    pub fn slope(&self, workspace: &Workspace) -> Matrix {
        match &self.correction {
            None => self.gain.clone(),
            Some(Correction { whitening, network, scale }) => {
                &self.gain + scale * network.jacobian(&workspace.activations) * whitening
            }
        }
    }
}

#[inline]
fn add_product(matrix: &Matrix, vector: impl Iterator<Item = f64>, sum: &mut [f64]) {
    for (column, factor) in matrix.as_slice().chunks_exact(sum.len()).zip(vector) {
        sum.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * factor);
    }
}

/// [`add_product`] on `rows` and `sums` of `count` samples each.
#[inline(always)]
fn add_products<'a, T: Copy + Into<f64> + 'a>(
    matrix: &Matrix,
    rows: impl Iterator<Item = &'a [T]>,
    count: usize,
    sums: &mut [f64],
) {
    for (column, row) in matrix.as_slice().chunks_exact(matrix.nrows()).zip(rows) {
        for (sums, &entry) in sums.chunks_exact_mut(count).zip(column) {
            for (sum, &value) in sums.iter_mut().zip(row) {
                *sum += entry * value.into();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::control::{Workspace, samples};
    use crate::random::{normal_matrix, stream};

    #[test]
    fn many_at_once_get_the_bits_of_single_queries() {
        for ((name, policy), count) in samples::policies().into_iter().zip([1, 64, 131].into_iter().cycle()) {
            let (stage, mut workspace) = (&policy.controller.stages[0], Workspace::default());
            let deviations = normal_matrix(count, stage.center.len(), &mut stream(0, name, 0));
            let mut controls = vec![0.0; count * stage.offset.len()];
            stage.respond_to_rows(
                &deviations.as_slice().chunks(count).collect::<Vec<_>>(),
                &mut workspace,
                &mut controls,
            );
            for (lane, deviation) in deviations.row_iter().enumerate() {
                let mut control = vec![0.0; stage.offset.len()];
                workspace.deviation = deviation.iter().copied().collect();
                stage.respond(&mut workspace, &mut control);
                assert!(control.iter().eq(controls[lane..].iter().step_by(count)), "{name}, lane {lane}");
            }
        }
    }
}
