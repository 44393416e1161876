//! The best linear feedback for the cloud's covariance, by Newton's method on the problem's dual.
//!
//! Put a price Π on the final covariance Σ, in units of the target's. The cheapest feedback under that
//! price is a Riccati recursion, and the dual function is
//!
//! ```text
//! g(Π) = min [ running cost + tr(Π·Σ) ]  +  (λ/2)·log det(I − 2Π/λ),       or − tr Π for a hard end.
//! ```
//!
//! It is concave, each of its values is a lower bound on the cost, and its maximum is the optimum. Where the end
//! may be narrower than the target, Π is positive semidefinite, which a barrier `τ·log det Π` keeps.

use drover::linalg::{self, Matrix, Vector};

use super::dense::product;
use super::riccati::{Step, step_back};

/// Elimination takes the sixth power of the target's dimension in operations.
const LARGEST_DIRECT: usize = 32;

/// A linear plant's covariance problem.
pub struct CovarianceSteering {
    /// `[A, B]` for each step.
    pub steps: Vec<Matrix>,
    pub start: Matrix,
    /// `D·D'`.
    pub noise: Matrix,
    /// For each step, W in the cost `z'Wz` of its state and control side by side; last, that of the last state.
    pub costs: Vec<Matrix>,
    /// From a state to the target's coordinates, in which the target's covariance is I.
    /// It has no rows if there is no target.
    pub measure: Matrix,
    /// τ, or zero if the end is to have the target's covariance itself.
    pub barrier: f64,
}

/// The cheapest feedback under one price.
pub struct DualPoint {
    pub gains: Vec<Matrix>,
    /// The dual function's value.
    pub bound: f64,
    /// The final covariance.
    pub end: Matrix,
    /// Whether the price is the best one, so that `bound` is the optimum.
    pub is_optimal: bool,
    pub price: Matrix,
    /// The covariance that the terminal cost would choose at this price.
    wanted: Matrix,
    /// Pairs `(G, Z)` such that a change X of the price changes `end − wanted` by `−Σ (G·X·Z + Z·X·G)`.
    curvature: Vec<(Matrix, Matrix)>,
    /// How many of those, the first, come from the terminal cost and not from the feedback.
    terminal_pairs: usize,
}

impl DualPoint {
    /// The covariance's part of the KL divergence.
    pub fn miss(&self) -> f64 {
        let log_det = linalg::log_det(&self.end).unwrap_or(f64::NEG_INFINITY);
        0.5 * (self.end.trace() - self.end.nrows() as f64 - log_det)
    }

    /// Roughly what it costs to move the end by one of the target's deviations.
    pub fn unit_cost(&self) -> f64 {
        let reach: f64 = self.curvature[self.terminal_pairs..].iter().map(|(reach, _)| reach.trace()).sum();
        self.end.nrows() as f64 / reach
    }

    fn curve(&self, change: &Matrix) -> Matrix {
        linalg::symmetric_part(
            &self.curvature.iter().map(|(g, z)| product(&product(g, change), z)).sum::<Matrix>(),
        ) * 2.0
    }

    /// By elimination, since a barrier's curvature is far from what the preconditioner below assumes.
    fn direct_newton_step(&self, gradient: &Matrix) -> Option<Matrix> {
        // The unknowns are the entries of a triangle, off the diagonal whole and on it halved.
        let entries: Vec<_> =
            (0..gradient.nrows()).flat_map(|row| (0..=row).map(move |column| (row, column))).collect();
        let place = |row: usize, column: usize| row.max(column) * (row.max(column) + 1) / 2 + row.min(column);
        let packed = |part: fn(&(Matrix, Matrix)) -> &Matrix| {
            Matrix::from_fn(entries.len(), self.curvature.len(), |entry, pair| {
                part(&self.curvature[pair])[entries[entry]]
            })
        };
        let products = packed(|pair| &pair.0) * packed(|pair| &pair.1).transpose();
        let products = &products + products.transpose();
        let hessian = Matrix::from_fn(entries.len(), entries.len(), |row, column| {
            let ((i, j), (k, l)) = (entries[row], entries[column]);
            products[(place(i, k), place(j, l))] + products[(place(i, l), place(j, k))]
        });
        let slope = Vector::from_fn(entries.len(), |entry, _| gradient[entries[entry]]);
        let step = hessian.cholesky()?.solve(&slope);
        Some(gradient.map_with_location(|row, column, _| {
            step[place(row, column)] * if row == column { 2.0 } else { 1.0 }
        }))
    }

    /// Conjugate gradients. The preconditioner, one Lyapunov equation, is exact at a noise-free optimum.
    fn newton_step(&self, gradient: &Matrix) -> Option<Matrix> {
        let size = gradient.nrows();
        let is_direct = self.terminal_pairs > 1 && size <= LARGEST_DIRECT;
        if let Some(step) = is_direct.then(|| self.direct_newton_step(gradient)).flatten() {
            return Some(step);
        }
        let whitening = linalg::whitening(&(&self.end + Matrix::identity(size, size) * 1e-9))?;
        let reach: Matrix = self.curvature.iter().map(|(reach, _)| reach).sum();
        let eigen = linalg::symmetric_part(&(&whitening * reach * whitening.transpose()))
            .try_symmetric_eigen(f64::EPSILON, 10_000)?;
        let basis = eigen.eigenvectors.transpose() * whitening;
        let values = eigen.eigenvalues.map(|value| value.max(1e-14 * eigen.eigenvalues.max()));
        let precondition = |residual: &Matrix| {
            let rotated = &basis * residual * basis.transpose();
            basis.tr_mul(&rotated.map_with_location(|i, j, entry| entry / (values[i] + values[j]))) * &basis
        };
        let (mut step, mut residual) = (Matrix::zeros(size, size), gradient.clone());
        let mut direction = precondition(&residual);
        let first = residual.dot(&direction);
        let mut energy = first;
        for _ in 0..40 {
            let curved = self.curve(&direction);
            let length = energy / direction.dot(&curved);
            if energy <= 1e-8 * first || !length.is_finite() {
                break;
            }
            step += &direction * length;
            residual -= curved * length;
            let next = precondition(&residual);
            let next_energy = residual.dot(&next);
            direction = next + direction * (next_energy / energy);
            energy = next_energy;
        }
        Some(linalg::symmetric_part(&step))
    }
}

impl CovarianceSteering {
    /// The best feedback under the KL weight `weight`, which is infinite for a hard end.
    /// `scale` is a guess of the price's size from above, and `earlier` the price that solved a similar problem.
    pub fn solve(
        &self,
        weight: f64,
        scale: f64,
        earlier: Option<&Matrix>,
        is_late: &dyn Fn() -> bool,
    ) -> Option<DualPoint> {
        let identity = Matrix::identity(self.measure.nrows(), self.measure.nrows());
        if identity.is_empty() {
            return self.respond(identity, weight);
        }
        let earlier = earlier.and_then(|price| self.respond(price.clone(), weight));
        let mut best = earlier.or_else(|| self.best_multiple(&identity * scale.min(weight / 4.0), weight))?;
        for _ in 0..200 {
            let gradient = &best.end - &best.wanted;
            best.is_optimal = gradient.amax() < 1e-6 * best.wanted.amax();
            let Some(step) = best.newton_step(&gradient).filter(|_| !best.is_optimal && !is_late()) else {
                break;
            };
            let trials = (0..40)
                .filter_map(|halvings| self.respond(&best.price + &step * 0.5_f64.powi(halvings), weight));
            // Close to the top, rounding hides the gain in the value, but not the fall of the gradient.
            let is_better = |trial: &DualPoint| {
                trial.bound > best.bound
                    || (trial.bound > best.bound - 1e-10 * best.bound.abs()
                        && (&trial.end - &trial.wanted).norm() < 0.5 * gradient.norm())
            };
            let Some(better) = trials.into_iter().find(is_better) else {
                break;
            };
            best = better;
        }
        Some(best)
    }

    /// The best among `price` and its tenth, its hundredth, and so on.
    fn best_multiple(&self, price: Matrix, weight: f64) -> Option<DualPoint> {
        let mut starts = (0..24).filter_map(|decades| self.respond(&price * 0.1_f64.powi(decades), weight));
        let mut best = starts.next()?;
        for start in starts {
            if start.bound < best.bound {
                break;
            }
            best = start;
        }
        Some(best)
    }

    /// `None` outside the dual's domain, where the price would pay for an unbounded spread.
    fn respond(&self, price: Matrix, weight: f64) -> Option<DualPoint> {
        let size = price.nrows();
        let slack = Matrix::identity(size, size) - &price * (2.0 / weight);
        let mut wanted = slack.cholesky()?.inverse();
        let eigenvalues = if size > 0 { price.symmetric_eigenvalues() } else { price.diagonal() };
        let terminal = |price: f64| {
            if weight.is_finite() { weight / 2.0 * (-2.0 * price / weight).ln_1p() } else { -price }
        };
        let mut bound = eigenvalues.map(terminal).sum();
        let mut curvature = vec![(&wanted / weight, wanted.clone())];
        if self.barrier > 0.0 {
            let inverse = price.clone().cholesky()?.inverse();
            bound += self.barrier * eigenvalues.map(f64::ln).sum();
            wanted -= &inverse * self.barrier;
            curvature.push((&inverse * (self.barrier / 2.0), inverse));
        }
        let terminal_pairs = curvature.len();

        let mut cost_to_go = self.measure.tr_mul(&(&price * &self.measure)) + &self.costs[self.steps.len()];
        let mut to_end = self.measure.clone();
        let (mut gains, mut backward) = (Vec::new(), Vec::new());
        let is_noisy = self.noise.amax() > 0.0;
        for (dynamics, cost) in self.steps.iter().zip(&self.costs).rev() {
            let n = dynamics.nrows();
            bound += cost_to_go.dot(&self.noise);
            let moved = product(&to_end, dynamics);
            let lever = moved.columns(n, dynamics.ncols() - n).into();
            let Step { gain, curvature, divided } = step_back(dynamics, cost.clone(), &cost_to_go, &lever)?;
            let added = is_noisy.then(|| product(&product(&to_end, &self.noise), &to_end.transpose()));
            backward.push((product(&divided, &lever.transpose()), added));
            (to_end, cost_to_go) = (product(&lever, &gain) + moved.columns(0, n), curvature);
            gains.push(gain);
        }
        gains.reverse();
        bound += cost_to_go.dot(&self.start);

        let mut end = &to_end * &self.start * to_end.transpose();
        curvature.push((Matrix::zeros(size, size), end.clone()));
        for (reach, added) in backward.into_iter().rev() {
            curvature.last_mut().expect("one was just added").0 += reach;
            if let Some(added) = added.filter(|added| added.amax() > 0.0) {
                end += added;
                curvature.push((Matrix::zeros(size, size), end.clone()));
            }
        }
        (bound.is_finite() && linalg::is_finite(&end)).then_some(DualPoint {
            gains,
            bound,
            end,
            is_optimal: false,
            price,
            wanted,
            curvature,
            terminal_pairs,
        })
    }
}
