//! The semidefinite program of covariance steering, in the coordinates of [`Frames`].

use drover::linalg::{self, Matrix};

use super::Error;
use super::conic::{Answer, Budget, Conic, Linear, Symmetric};
use super::feedback::divergence;
use super::frame::{Frames, whiten};
use super::regulator::Regulator;
use super::steering::{End, Steering};

/// Exponential cones fail past this ratio of λ to the regulator's weight.
/// A lesser weight still gives a lower bound, and an end to expand around.
const MAX_CONE_WEIGHT: f64 = 1e6;

pub struct Program<'a> {
    steering: &'a Steering<'a>,
    frames: &'a Frames,
    conic: Conic,
    /// For each step, the covariance of `(ξ, ν)`.
    joints: Vec<Symmetric>,
    /// The covariance of the last ξ.
    end: Symmetric,
    /// `Σ_k E‖v_k‖²`.
    effort: Linear,
}

/// A solution of the relaxed problem.
pub struct Relaxed {
    pub answer: Answer,
    pub joints: Vec<Matrix>,
    /// The final covariance of the scores.
    pub end: Matrix,
    /// The covariances' share of J cannot be less.
    pub bound: f64,
}

impl<'a> Program<'a> {
    /// The dynamics, with nothing yet asked of the end.
    pub fn new(steering: &'a Steering, frames: &'a Frames) -> Self {
        let mut conic = Conic::default();
        let joints: Vec<_> =
            frames.steps.iter().map(|frame| conic.symmetric(frame.transition.ncols())).collect();
        let end = conic.symmetric(frames.scores.ncols());
        conic.zero(frames.steps[0].whitening.nrows(), |i, j| {
            joints[0].entry(i, j).plus(-1.0, &identity(i, j))
        });
        let mut effort = Linear::default();
        for (index, (frame, joint)) in frames.steps.iter().zip(&joints).enumerate() {
            conic.semidefinite(joint.size, |i, j| joint.entry(i, j));
            let (next, noise) =
                (joints.get(index + 1).unwrap_or(&end), &frame.noise * frame.noise.transpose());
            conic.zero(frame.transition.nrows(), |i, j| {
                let arrives =
                    Linear::constant(noise[(i, j)]).plus(1.0, &joint.mapped(&frame.transition, i, j));
                arrives.plus(-1.0, &next.entry(i, j))
            });
            for push in frame.whitening.nrows()..joint.size {
                effort = effort.plus(frames.stir * frames.stir, &joint.entry(push, push));
            }
        }
        Self { steering, frames, conic, joints, end, effort }
    }

    /// Minimises the covariances' share of J. Given an earlier solution's end as `guess`, the KL divergence
    /// is replaced by its expansion there, which Clarabel solves far more accurately under a large weight.
    pub fn optimise(
        mut self,
        regulator: &Regulator,
        guess: Option<&Matrix>,
        budget: &mut Budget,
    ) -> Result<Relaxed, Error> {
        let (end, scores, weight) = (self.end, &self.frames.scores, regulator.weight);
        let size = scores.nrows();
        let room = |i, j| identity(i, j).plus(-1.0, &end.mapped(scores, i, j));
        // In units of the regulator's weight. Its cost includes its own terminal term, which comes off again.
        let mut cost = Linear::constant(regulator.covariance_cost / weight).plus(1.0, &self.effort);
        cost = cost.plus(-1.0, &trace(end, scores));
        let (mut expansion, mut stake) = (None, 1.0);
        match (self.steering.end, guess.and_then(|guess| guess.clone().cholesky())) {
            (End::Equal, _) => self.conic.zero(size, room),
            (End::AtMost, _) => self.conic.semidefinite(size, room),
            (End::Soft(kl_weight), None) => {
                cost = cost.plus((kl_weight / weight).min(MAX_CONE_WEIGHT), &self.divergence()?)
            }
            (End::Soft(kl_weight), Some(factor)) => {
                // The end is `root·(I + step·change)·root'`, with a step that makes the curvature about one.
                let root = factor.l();
                let price = kl_weight / weight * divergence(&(&root * root.transpose()));
                stake = price.max(1.0);
                let step = (stake * weight / kl_weight).sqrt();
                let local = root.solve_lower_triangular(scores).ok_or(Error::Overflow)?;
                let change = self.conic.symmetric(size);
                self.conic.zero(size, |i, j| {
                    identity(i, j).plus(step, &change.entry(i, j)).plus(-1.0, &end.mapped(&local, i, j))
                });
                self.conic.penalise(change, 0.25);
                let slope = root.tr_mul(&root) - Matrix::identity(size, size);
                cost = cost.plus(1.0, &Linear::constant(price));
                cost = cost.plus(0.5 * stake / step, &change.weighted(|i, j| slope[(i, j)]));
                expansion = Some((root, step, change));
            }
        }
        let answer = self.conic.minimise(
            &Linear::default().plus(stake.recip(), &cost),
            if guess.is_some() { 1e-12 } else { 1e-10 },
            budget,
        )?;
        let end = match expansion {
            Some((root, step, change)) => {
                &root * (Matrix::identity(size, size) + change.value(&answer) * step) * root.transpose()
            }
            None if self.steering.end == End::Equal => Matrix::identity(size, size),
            None => scores * end.value(&answer) * scores.transpose(),
        };
        let joints = self.joints.iter().map(|joint| joint.value(&answer)).collect();
        Ok(Relaxed { bound: answer.bound * weight * stake, joints, end, answer })
    }

    /// The KL divergence of the scores from the target, without the part that the means cause.
    fn divergence(&mut self) -> Result<Linear, Error> {
        let (end, scores) = (self.end, &self.frames.scores);
        let whitening = whiten(scores, scores)?;
        let whitened = &whitening * scores;
        let log_det = self.conic.log_det(scores.nrows(), |i, j| end.mapped(&whitened, i, j));
        let log_scale: f64 = whitening.lu().u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum();
        Ok(Linear::constant(log_scale - scores.nrows() as f64 / 2.0)
            .plus(0.5, &trace(end, scores))
            .plus(-0.5, &log_det))
    }

    /// The reachable covariance of the scores whose worst eigenvalue is nearest to what a hard end asks.
    pub fn nearest_end(mut self, budget: &mut Budget) -> Result<Option<Matrix>, Error> {
        let (end, scores) = (self.end, &self.frames.scores);
        let gap = self.conic.scalar();
        // A gap of size one, even where the nearest end is far, keeps Clarabel from seeing no solution.
        let unit = scores.norm_squared().max(1.0);
        let sides = if self.steering.end == End::Equal { &[1.0, -1.0][..] } else { &[1.0] };
        for side in sides {
            self.conic.semidefinite(scores.nrows(), |i, j| {
                let excess = end.mapped(scores, i, j).plus(-1.0, &identity(i, j));
                if i == j { gap.clone() } else { Linear::default() }.plus(-side / unit, &excess)
            });
        }
        // A slight price on effort keeps the set of solutions bounded.
        let answer = self.conic.minimise(&gap.plus(1e-8, &self.effort), 1e-10, budget)?;
        let nearest = scores * end.value(&answer) * scores.transpose();
        Ok((answer.is_optimal() && linalg::is_finite(&nearest)).then_some(nearest))
    }
}

fn identity(row: usize, column: usize) -> Linear {
    Linear::constant(f64::from(row == column))
}

/// The trace of `map·matrix·map'`.
fn trace(matrix: Symmetric, map: &Matrix) -> Linear {
    let weights = map.tr_mul(map);
    matrix.weighted(|i, j| weights[(i, j)])
}
