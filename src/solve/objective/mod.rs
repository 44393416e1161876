//! A target's term of the objective, on libtorch. Both learning solvers and both rollouts share it.
//!
//! It is the one term that compares whole batches. The others are sums over trajectories, which the rollouts total.

mod anchor;
pub mod annealing;
mod assignment;
mod likelihood;
pub mod linearity;
mod shape;
mod sinkhorn;
mod sliced;
mod transport;
mod within;

use drover::control::TerminalCost;
use drover::job::terms::Target;
use drover::job::{Law, Problem, Role};
use drover::linalg::{Moments, Points};
use drover::random::stream;
use tch::{Device, Tensor};

use self::assignment::Assignment;
use self::likelihood::Likelihood;
use self::linearity::Linearity;
use self::shape::Shape;
pub use self::sinkhorn::RUN;
use self::sliced::Sliced;
use super::plan::TargetFit;
use super::recipe::TargetRecipe;
use super::tensor::{self, Reduce, number};
use super::train::TargetWeights;
use super::tuning::{modes::IDLE_GUARD, shapes::SLICES};

pub enum TargetTerm {
    Likelihood {
        fit: TargetFit,
        training: Likelihood,
        validation: Likelihood,
        /// Between far-apart modes the likelihood's gradient moves almost no mass from one to another.
        /// The sliced distance's does, so it guards their shares.
        guard: Option<Box<Sliced>>,
        /// They take its place where they can. For each factor of the target, with its annealing's blur.
        assignments: Vec<Option<(Assignment, f64)>>,
    },
    Sliced {
        training: Box<Sliced>,
        validation: Box<Sliced>,
        guard: Option<Box<Linearity>>,
        shape: Option<Box<Shape>>,
    },
    Within(TargetFit),
}

/// The term's value on the validation batch.
pub struct TermScore {
    /// Under the likelihood, the KL divergence plus the initial entropy.
    pub cost: f64,
    /// For a `within` target: the guard's value, and the variance in the widest direction over the target's.
    pub width: Option<(f64, f64)>,
}

impl TargetTerm {
    /// For batches of these sizes in training and in validation.
    pub fn new(
        problem: &Problem,
        (target, recipe): (&Target, &TargetRecipe),
        [batch_size, validation_size]: [usize; 2],
        device: Device,
    ) -> Self {
        let (fit, weight) = (recipe.fit.clone(), recipe.sharpness.map_or(1.0, |own| SLICES * own.share));
        let sliced = |role, count| {
            let rng = &mut stream(problem.seed(), "slices", 0);
            Box::new(Sliced::new(&target.law.part(role), &fit, (count, weight), rng, device))
        };
        let likelihood = || Likelihood::new(&target.law, &fit.moments.mean, None, device);
        match recipe.cost {
            TerminalCost::Likelihood => {
                let coupling = recipe.coupling.iter().filter(|_| recipe.guards_shares);
                let assignments =
                    coupling.flat_map(|leverage| Assignment::all(problem, &target.law, &fit, leverage));
                let assignments: Vec<_> = assignments.map(|each| each.zip(Some(0.0))).collect();
                let is_guarded = recipe.guards_shares && assignments.iter().all(Option::is_none);
                let guard = is_guarded.then(|| sliced(Role::Training, batch_size));
                Self::Likelihood { training: likelihood(), validation: likelihood(), guard, assignments, fit }
            }
            TerminalCost::Samples => Self::Sliced {
                training: sliced(Role::Training, batch_size),
                validation: sliced(Role::Validation, validation_size),
                guard: recipe
                    .guards_shape
                    .then(|| Linearity::new(problem, &fit, device).map(Box::new))
                    .flatten(),
                shape: recipe
                    .sharpness
                    .map(|own| Box::new(Shape::new(problem, (target, recipe), own, validation_size))),
            },
            TerminalCost::Moments => Self::Within(fit),
        }
    }

    /// Has training aim at `law` as it is at `progress` along its [`annealing`].
    pub fn anneal(&mut self, law: &Law, progress: f64, device: Device) {
        if let Self::Likelihood { fit, training, assignments, .. } = self {
            for (assignment, (_, factor)) in assignments.iter_mut().zip(law.factors()) {
                assignment.iter_mut().for_each(|(_, blur)| *blur = annealing::blur(factor, progress));
            }
            *training = Likelihood::new(law, &fit.moments.mean, Some(progress), device);
        }
    }

    /// The gradient by the target's `[d, B]` values on a training batch, in units of its weight.
    /// The likelihood's is without its determinants.
    pub fn gradient(
        &self,
        starts: &Points,
        values: &Tensor,
        weights: TargetWeights,
        iteration: u64,
    ) -> Tensor {
        let guard_weight = weights.guard;
        let by_autograd = |cost: &dyn Fn(&Tensor) -> Tensor| {
            let values = values.detach().set_requires_grad(true);
            Tensor::run_backward(&[cost(&values)], &[&values], false, false).remove(0)
        };
        match self {
            Self::Likelihood { training, guard, assignments, .. } => by_autograd(&|values| {
                let masks = |(own, blur): &(Assignment, f64)| {
                    tensor::matrix(&own.log_masks(starts, *blur), values.device())
                };
                let masks: Vec<_> = assignments.iter().map(|each| each.as_ref().map(masks)).collect();
                let guard = guard.iter().filter(|_| guard_weight > IDLE_GUARD);
                guard.fold(training.mean(values, &masks), |cost, guard| {
                    cost + guard.shape(values, iteration) * guard_weight
                })
            }),
            Self::Sliced { training, guard, shape, .. } => {
                let coarse = by_autograd(&|values| {
                    let guard = guard.iter().filter(|_| guard_weight > IDLE_GUARD);
                    guard.fold(training.cost(values, Some(iteration)), |cost, guard| {
                        cost + guard.cost(starts, values) * guard_weight
                    })
                });
                shape.iter().fold(coarse, |sum, shape| {
                    sum + shape.gradient(starts, values, weights.weight, iteration)
                })
            }
            Self::Within(fit) => within::gradient(fit, values, guard_weight),
        }
    }

    pub fn score(&self, values: &Tensor, determinants: Option<&Tensor>) -> TermScore {
        let cost = match self {
            Self::Likelihood { validation, .. } => {
                let determinants = determinants.expect("the likelihood's rollout has them");
                let stretch = determinants.abs().log().sum_over(0).mean(tch::Kind::Double);
                number(&(validation.mean(values, &[]) - stretch))
            }
            Self::Sliced { validation, shape, .. } => {
                number(&validation.cost(values, None))
                    + shape.as_ref().map_or(0.0, |shape| shape.cost(values))
            }
            Self::Within(fit) => {
                let score = |moments: Moments| {
                    let (cost, guard) = within::cost_and_guard(&moments);
                    TermScore { cost, width: Some((guard, moments.covariance.symmetric_eigenvalues().max())) }
                };
                return within::standardised(fit, values)
                    .map_or(TermScore { cost: f64::NAN, width: None }, score);
            }
        };
        TermScore { cost, width: None }
    }
}
