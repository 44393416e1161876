//! The semidefinite program of covariance steering, in the coordinates of a [`ScaledPlant`].

use drover::linalg::{self, Matrix, Vector};

use super::Error;
use super::closed_loop::divergence;
use super::conic::{Answer, Conic, ConicSolver, Linear, Symmetric};
use super::goal::{End, Goal};
use super::regulator::Regulator;
use super::scaling::{ScaledPlant, side_by_side, whiten};
use super::settings::{MAX_CONE_WEIGHT, SLIGHT_PRICE, TIGHT_TOLERANCE, TOLERANCE};
use super::steering::Steering;

pub struct Relaxation<'a> {
    pub plant: &'a ScaledPlant,
    /// For each step, the covariance of `(ξ, ν)`.
    joints: Vec<Symmetric>,
    /// The covariance of the last ξ.
    end: Symmetric,
    /// `Σ_k E‖v_k‖²`.
    effort: Linear,
    arrivals: Vec<Arrival<'a>>,
}

/// The program's part for one goal.
struct Arrival<'a> {
    goal: &'a Goal<'a>,
    /// The unknowns of its step, and the map from those to its scores.
    covariance: Symmetric,
    scores: &'a Matrix,
    /// The entries of its part of [`Relaxed::end`].
    aim: Vec<Linear>,
}

/// A solution of the relaxed problem.
pub struct Relaxed {
    pub joints: Vec<Matrix>,
    /// The stacked covariances of the goals' scores, or a ceiling on one that may be narrower.
    pub end: Matrix,
}

/// Minimises the covariances' share of J, and gives a bound that it cannot be less than.
pub fn optimise(
    steering: &Steering,
    plant: &ScaledPlant,
    regulator: &Regulator,
    guess: Option<&Matrix>,
    solver: &mut ConicSolver,
) -> Result<(Answer, Relaxed, f64), Error> {
    let mut conic = Conic::default();
    let mut relaxation = Relaxation::new(steering, plant, &mut conic);
    let end_cost = steering.problem.kl_weight().zip(guess).map(|(weight, guess)| weight * divergence(guess));
    let unit = end_cost.filter(|cost| cost.is_finite()).unwrap_or(0.0).max(regulator.weight);
    let cost = relaxation.cost(&mut conic, regulator, guess, unit)?;
    let answer = solver.minimise(conic, &cost, if guess.is_some() { TIGHT_TOLERANCE } else { TOLERANCE })?;
    let (relaxed, bound) = (relaxation.read(&answer), answer.bound * unit);
    Ok((answer, relaxed, bound))
}

/// The reachable covariance of the scores whose worst eigenvalue is nearest to what a hard end asks.
pub fn nearest_end(
    steering: &Steering,
    plant: &ScaledPlant,
    solver: &mut ConicSolver,
) -> Result<Option<Matrix>, Error> {
    let mut conic = Conic::default();
    let Relaxation { arrivals, effort, .. } = Relaxation::new(steering, plant, &mut conic);
    let gap = conic.scalar();
    // A gap of size one, even where the nearest end is far, keeps Clarabel from seeing no solution.
    let unit = plant.scores.iter().map(Matrix::norm_squared).fold(1.0, f64::max);
    for Arrival { goal, covariance, scores, .. } in &arrivals {
        for side in if goal.end == End::Equal { &[1.0, -1.0][..] } else { &[1.0] } {
            conic.semidefinite(scores.nrows(), |i, j| {
                let excess = covariance.mapped(scores, i, j).plus(-1.0, &identity(i, j));
                if i == j { gap.clone() } else { Linear::default() }.plus(-side / unit, &excess)
            });
        }
    }
    let answer = solver.minimise(conic, &gap.plus(SLIGHT_PRICE, &effort), TOLERANCE)?;
    let nearest = |each: &Arrival| each.scores * each.covariance.value(&answer) * each.scores.transpose();
    let nearest = linalg::block_diagonal(&arrivals.iter().map(nearest).collect::<Vec<_>>());
    Ok((answer.is_optimal() && linalg::is_finite(&nearest)).then_some(nearest))
}

impl<'a> Relaxation<'a> {
    /// Adds the dynamics to `conic`, with nothing yet asked of the end.
    pub fn new(steering: &'a Steering, plant: &'a ScaledPlant, conic: &mut Conic) -> Self {
        let joints: Vec<_> =
            plant.steps.iter().map(|step| conic.symmetric(step.transition.ncols())).collect();
        let end = conic.symmetric(plant.steps[plant.steps.len() - 1].transition.nrows());
        conic
            .zero(plant.steps[0].whitening.nrows(), |i, j| joints[0].entry(i, j).plus(-1.0, &identity(i, j)));
        let mut effort = Linear::default();
        for (index, (step, joint)) in plant.steps.iter().zip(&joints).enumerate() {
            conic.semidefinite(joint.size, |i, j| joint.entry(i, j));
            let (next, noise) = (joints.get(index + 1).unwrap_or(&end), &step.noise * step.noise.transpose());
            conic.zero(step.transition.nrows(), |i, j| {
                let arrives =
                    Linear::constant(noise[(i, j)]).plus(1.0, &joint.mapped(&step.transition, i, j));
                arrives.plus(-1.0, &next.entry(i, j))
            });
            for push in step.whitening.nrows()..joint.size {
                effort = effort.plus(plant.excitation * plant.excitation, &joint.entry(push, push));
            }
        }
        let arrival = |(goal, scores): (&'a Goal, &'a Matrix)| Arrival {
            covariance: *joints.get(goal.target.step).unwrap_or(&end),
            aim: entries(scores.nrows(), identity),
            goal,
            scores,
        };
        let arrivals = steering.goals.iter().zip(&plant.scores).map(arrival).collect();
        Self { plant, joints, end, effort, arrivals }
    }

    /// The variance of a linear function that [`ScaledPlant::slope`] has scaled.
    pub fn variance(&self, step: usize, slope: &Vector) -> Linear {
        self.joints.get(step).unwrap_or(&self.end).weighted(|i, j| slope[i] * slope[j])
    }

    /// Adds what is asked of the end, and gives the covariances' share of J over `unit`.
    ///
    /// Given an earlier solution's end as `guess`, the KL divergence is replaced by its second-order
    /// expansion there (Newton's method), which Clarabel solves far more accurately under a large weight.
    pub fn cost(
        &mut self,
        conic: &mut Conic,
        regulator: &Regulator,
        guess: Option<&Matrix>,
        unit: f64,
    ) -> Result<Linear, Error> {
        let weight = regulator.weight;
        let mut cost = Linear::constant(regulator.covariance_cost / unit).plus(weight / unit, &self.effort);
        for arrival in &mut self.arrivals {
            // The regulator's cost includes its own terminal term, which comes off again.
            cost = cost.plus(-weight / unit, &trace(arrival.covariance, arrival.scores));
            let Some(kl_weight) = arrival.goal.end.kl_weight() else {
                arrival.end_at(conic, arrival.scores, identity);
                continue;
            };
            cost = match guess.and_then(|guess| arrival.goal.block(guess).cholesky()) {
                None => {
                    cost.plus(kl_weight.min(MAX_CONE_WEIGHT * weight) / unit, &arrival.divergence(conic)?)
                }
                Some(factor) => {
                    cost.plus(1.0, &arrival.expansion(conic, &factor.l(), [weight, kl_weight, unit])?)
                }
            };
        }
        Ok(cost)
    }

    pub fn read(&self, answer: &Answer) -> Relaxed {
        let aim = |Arrival { scores, aim, .. }: &Arrival| {
            Matrix::from_iterator(scores.nrows(), scores.nrows(), aim.iter().map(|entry| entry.value(answer)))
        };
        Relaxed {
            joints: self.joints.iter().map(|joint| joint.value(answer)).collect(),
            end: linalg::block_diagonal(&self.arrivals.iter().map(aim).collect::<Vec<_>>()),
        }
    }
}

impl Arrival<'_> {
    /// Holds the covariance of `map·ξ` at the end to `aim`, or below it if the end may be narrower.
    ///
    /// The least divergence of a ceiling on the end is what the end's too-wide directions make,
    /// so that one is convex too.
    fn end_at(&self, conic: &mut Conic, map: &Matrix, aim: impl Fn(usize, usize) -> Linear) {
        let room = |i, j| aim(i, j).plus(-1.0, &self.covariance.mapped(map, i, j));
        if self.goal.end.may_be_narrower() {
            conic.semidefinite(map.nrows(), room);
        } else {
            conic.zero(map.nrows(), room);
        }
    }

    /// The KL divergence of the aim from the target, without the part that the means cause.
    fn divergence(&mut self, conic: &mut Conic) -> Result<Linear, Error> {
        let (scores, size) = (self.scores, self.scores.nrows());
        // The aim is `map·aim·map'`.
        let (aim, map) = if self.goal.end.may_be_narrower() {
            let sources = side_by_side(&[&Matrix::identity(size, size), scores]);
            let (ceiling, whitening) = (conic.symmetric(size), whiten(&sources, &sources)?);
            if !whitening.is_square() {
                return Err(Error::Overflow);
            }
            self.end_at(conic, &(&whitening * scores), |i, j| ceiling.entry(i, j));
            (ceiling, &sources * (whitening * &sources).transpose())
        } else {
            (self.covariance, scores.clone())
        };
        self.aim = entries(size, |i, j| aim.mapped(&map, i, j));
        let whitening = whiten(&map, &map)?;
        let whitened = &whitening * &map;
        let log_det = conic.log_det(size, |i, j| aim.mapped(&whitened, i, j));
        let log_scale: f64 = whitening.lu().u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum();
        Ok(Linear::constant(log_scale - size as f64 / 2.0).plus(0.5, &trace(aim, &map)).plus(-0.5, &log_det))
    }

    /// λ times that divergence over `unit`, to second order around the aim `root·root'`.
    fn expansion(
        &mut self,
        conic: &mut Conic,
        root: &Matrix,
        [weight, kl_weight, unit]: [f64; 3],
    ) -> Result<Linear, Error> {
        let (size, guess) = (root.nrows(), root * root.transpose());
        // The aim is `root·(I + step·change)·root'`, with a step that makes the change about one.
        let price = kl_weight * divergence(&guess);
        let step = (price.max(weight) / kl_weight).sqrt();
        let local = root.solve_lower_triangular(self.scores).ok_or(Error::Overflow)?;
        let change = conic.symmetric(size);
        self.end_at(conic, &local, |i, j| identity(i, j).plus(step, &change.entry(i, j)));
        self.aim =
            entries(size, |i, j| Linear::constant(guess[(i, j)]).plus(step, &change.mapped(root, i, j)));
        conic.penalise(change, 0.25 * kl_weight * step * step / unit);
        let slope = root.tr_mul(root) - Matrix::identity(size, size);
        Ok(Linear::constant(price / unit)
            .plus(0.5 * kl_weight * step / unit, &change.weighted(|i, j| slope[(i, j)])))
    }
}

fn identity(row: usize, column: usize) -> Linear {
    Linear::constant(f64::from(row == column))
}

/// A square matrix's entries, by columns.
fn entries(size: usize, entry: impl Fn(usize, usize) -> Linear) -> Vec<Linear> {
    (0..size * size).map(|index| entry(index % size, index / size)).collect()
}

/// The trace of `map·matrix·map'`.
fn trace(matrix: Symmetric, map: &Matrix) -> Linear {
    let weights = map.tr_mul(map);
    matrix.weighted(|i, j| weights[(i, j)])
}
