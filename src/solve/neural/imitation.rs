//! Fits a stationary network to the plan, whose feedback changes with the step.
//!
//! A gradient seldom finds a swing-up from rest, but the planner does. The states are jittered and labelled by the
//! plan's feedback, so that the network learns the way back to the path too (after Laskey and others' DART, 2017).

use drover::linalg::{Points, Vector};
use drover::random::{normal_matrix, stream};
use rand::RngExt;
use tch::{Device, Kind, Tensor};

use crate::solve::clock::Clock;
use crate::solve::optimiser::Optimiser;
use crate::solve::plan::{Cloud, Plan, circular};
use crate::solve::recipe::Recipe;
use crate::solve::rollout::Weights;
use crate::solve::tensor;
use crate::solve::tuning::imitation::{BATCH, ITERATIONS, JITTER, LEARNING_RATE, STEPS};

/// Changes the `recipe`'s parameters, which are those of one frame.
pub fn fit(recipe: &mut Recipe, plan: &Plan, cloud: &Cloud, (device, clock): (Device, Clock)) -> Option<()> {
    let (problem, frame) = (&*plan.problem, &recipe.frames.steps[0]);
    let (observed, per_scale) = (problem.plant.observed(), frame.scale.clone().try_inverse()?);
    let jitter = Vector::from_column_slice(&recipe.family.as_ref()?.widths[..observed]) * JITTER;
    let (rng, workspace) = (&mut stream(problem.seed(), "imitation", 0), &mut Default::default());
    let mut examples = || {
        let (mut seen, mut wanted) = (Vec::new(), Vec::new());
        for noise in normal_matrix(observed, BATCH, rng).column_iter() {
            let flight = &cloud.trajectories[rng.random_range(0..cloud.trajectories.len())];
            let step = (problem.horizon() as f64 * STEPS * rng.random::<f64>()) as usize;
            let told = flight.states.column(step).rows(0, observed) + noise.component_mul(&jitter);
            let mut control = Vector::zeros(problem.controls());
            plan.saved
                .controller
                .answer(problem, step, told.as_slice(), workspace, control.as_mut_slice())
                .ok()?;
            seen.extend(circular(problem, told.as_slice(), &frame.center));
            wanted.extend(&(control - &frame.offset));
        }
        let [seen, wanted] =
            [seen, wanted].map(|values| Points::from_vec(values.len() / BATCH, BATCH, values));
        Some([&frame.whitening * seen, &per_scale * wanted].map(|rows| tensor::stack([rows], device)))
    };

    let parameters: Vec<_> =
        recipe.parameters.iter().map(|each| each.copy().set_requires_grad(true)).collect();
    let mut optimiser = Optimiser::new(recipe.optimiser, &parameters);
    for iteration in (1..=ITERATIONS).take_while(|_| !clock.ends_planning()) {
        let [inputs, wanted] = examples()?;
        let error = (Weights::from_list(&parameters).outputs(&inputs) - wanted).square().mean(Kind::Float);
        let gradients = Tensor::run_backward(&[error], &parameters, false, false);
        let rate = LEARNING_RATE * (1.0 - iteration as f64 / ITERATIONS as f64);
        optimiser.step(&parameters, gradients, recipe.relative_rates.iter().map(|own| own * rate), iteration);
    }
    recipe.parameters = parameters.iter().map(Tensor::detach).collect();
    Some(())
}
