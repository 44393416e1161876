//! Gains, judged by what they do to the plant's own matrices.

use drover::linalg::{self, Matrix, Vector};

use super::conic::upper;
use super::goal::Goal;
use super::regulator::Regulator;
use super::scaling::side_by_side;
use super::settings::{
    LANDING_LENGTHS, LANDING_PROGRESS, LANDING_RIDGE, LANDING_STEPS, LEAST_COST, ROUNDING,
};
use super::steering::Steering;

#[derive(Clone)]
pub struct ClosedLoop {
    pub gains: Vec<Matrix>,
    /// The covariances' share of J.
    pub cost: f64,
    /// A root of the state's covariance at the steps 0 to N.
    pub roots: Vec<Matrix>,
    /// The covariances of the goals' scores, stacked.
    pub end: Matrix,
}

/// The KL divergence of N(0, `covariance`) from N(0, I).
pub fn divergence(covariance: &Matrix) -> f64 {
    let excess = covariance - Matrix::identity(covariance.nrows(), covariance.nrows());
    // Near the identity, a large weight would magnify the rounding of `trace − log det`.
    if excess.amax() < 0.5 / excess.nrows() as f64 {
        return excess.symmetric_eigenvalues().map(|value| value - value.ln_1p()).sum() / 2.0;
    }
    linalg::log_det(covariance).map_or(f64::INFINITY, |log_det| (excess.trace() - log_det) / 2.0)
}

/// `covariance`, narrowed to `ceiling` in the directions where it is wider.
fn capped(covariance: &Matrix, ceiling: &Matrix) -> Option<Matrix> {
    let whitening = linalg::whitening(ceiling)?;
    let relative = &whitening * covariance * whitening.transpose();
    let root = ceiling * whitening.transpose();
    Some(&root * linalg::map_spectrum(&relative, |variance| variance.min(1.0)) * root.transpose())
}

impl ClosedLoop {
    pub fn new(steering: &Steering, gains: Vec<Matrix>) -> Self {
        let (mut root, mut roots, mut cost) = (steering.start_root.clone(), Vec::new(), 0.0);
        for (step, gain) in steering.steps.iter().zip(&gains) {
            let control = gain * &root;
            cost +=
                control.dot(&(&steering.control_cost * &control)) + root.dot(&(&steering.state_cost * &root));
            let mut next = side_by_side(&[&(&step.a * &root + &step.b * control), &steering.noise]);
            if next.ncols() > next.nrows() {
                next = next.transpose().qr().unpack_r().transpose();
            }
            roots.push(std::mem::replace(&mut root, next));
        }
        roots.push(root);
        let end = steering.stack(|goal| {
            let scores = &goal.scores * &roots[goal.target.step];
            &scores * scores.transpose()
        });
        if !linalg::is_finite(&end) {
            cost = f64::INFINITY;
        } else if let Some(weight) = steering.problem.kl_weight() {
            cost += weight * steering.goals.iter().map(|goal| divergence(&goal.counted(&end))).sum::<f64>();
        }
        Self { gains, cost, roots, end }
    }

    /// How far the cost is from the relaxation's `bound`, or a hard end from the target, whichever is more.
    /// A cost near zero is judged against `weight`.
    pub fn error(&self, steering: &Steering, bound: f64, weight: f64) -> f64 {
        let gap = (self.cost - bound).abs() / (self.cost + LEAST_COST * weight);
        if gap.is_finite() { gap.max(self.miss(steering)) } else { f64::INFINITY }
    }

    /// How far the final variances are from what a hard end asks. The cost must be finite.
    pub fn miss(&self, steering: &Steering) -> f64 {
        if steering.problem.kl_weight().is_some() { 0.0 } else { steering.worst_miss(&self.end).1 }
    }

    /// Nudges the gains until they give the final covariance `aim`, or stay below it if they may.
    /// An interior-point method stops just short of a lossless solution, and by most in the directions that
    /// cost least to put right.
    pub fn landed(mut self, steering: &Steering, regulator: &Regulator, aim: &Matrix) -> Self {
        let own = |goal: &Goal| match goal.end.may_be_narrower() {
            _ if !self.cost.is_finite() => None,
            true => capped(&goal.block(&self.end), &goal.block(aim)),
            false => Some(goal.block(aim)),
        };
        let Some(aims) = steering.goals.iter().map(own).collect::<Option<Vec<_>>>() else { return self };
        let aim = &linalg::block_diagonal(&aims);
        let miss = |trial: &Self| (&trial.end - aim).norm();
        for _ in 0..LANDING_STEPS {
            if miss(&self) <= ROUNDING * aim.norm() {
                break;
            }
            let Some(changes) = self.least_changes(steering, regulator, aim) else {
                break;
            };
            let mut trials = LANDING_LENGTHS.into_iter().map(|length| {
                let gains = self.gains.iter().zip(&changes).map(|(gain, change)| gain + change * length);
                Self::new(steering, gains.collect())
            });
            let Some(better) = trials.find(|trial| miss(trial) < LANDING_PROGRESS * miss(&self)) else {
                break;
            };
            self = better;
        }
        self
    }

    /// The changes of the gains that reach `aim` to first order with the least pushes.
    fn least_changes(&self, steering: &Steering, regulator: &Regulator, aim: &Matrix) -> Option<Vec<Matrix>> {
        // With a multiplier M, a step's gain changes by `push·lever'·M·to_end`,
        // and that moves the end by `reach·M·spread` plus its transpose.
        let own = |&Goal { rows: std::ops::Range { start, end }, .. }: &Goal| {
            upper(end - start).map(move |(i, j)| (start + i, start + j))
        };
        let entries: Vec<_> = steering.goals.iter().flat_map(own).collect();
        let mut response = Matrix::zeros(entries.len(), entries.len());
        let (mut to_end, mut factors) = (steering.unmet(), Vec::new());
        for (index, step) in steering.steps.iter().enumerate().rev() {
            steering.meet(index + 1, &mut to_end);
            let push = &regulator.laws[index].push;
            let lever = &to_end * &step.b * push;
            to_end *= &step.a + &step.b * &self.gains[index];
            let arrival = &to_end * &self.roots[index];
            let (reach, spread) = (&lever * lever.transpose(), &arrival * arrival.transpose());
            response += Matrix::from_fn(entries.len(), entries.len(), |row, column| {
                let ((i, j), (k, l)) = (entries[row], entries[column]);
                let term = |i, j| reach[(i, k)] * spread[(l, j)] + reach[(i, l)] * spread[(k, j)];
                term(i, j) + term(j, i)
            });
            factors.push((push * lever.transpose(), to_end.clone()));
        }
        response.set_diagonal(&response.diagonal().add_scalar(LANDING_RIDGE * response.amax()));
        let wanted =
            Vector::from_iterator(entries.len(), entries.iter().map(|&entry| aim[entry] - self.end[entry]));
        let mut half = Matrix::zeros(aim.nrows(), aim.nrows());
        entries.iter().zip(&response.lu().solve(&wanted)?).for_each(|(&entry, &value)| half[entry] = value);
        let multiplier = &half + half.transpose();
        Some(factors.into_iter().rev().map(|(left, right)| left * &multiplier * right).collect())
    }
}
