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
//!
//! Each waypoint has a price and a term of its own. All are stacked along a diagonal, as if they were one.

use std::ops::Range;

use drover::linalg::{self, Matrix, Vector};

use super::dense::product;
use super::leverage::Leverage;
use super::riccati::{Step, step_back};

/// Elimination takes the cube of the unknowns in operations. A target of 32 coordinates has this many.
const MOST_ELIMINATED: usize = 528;

/// A linear plant's covariance problem.
pub struct CovarianceSteering {
    /// `[A, B]` for each step.
    pub steps: Vec<Matrix>,
    pub start: Matrix,
    /// `D·D'`.
    pub noise: Matrix,
    /// For each step, W in the cost `z'Wz` of its state and control side by side; last, that of the last state.
    pub costs: Vec<Matrix>,
    /// From a state to the stacked coordinates of the targets, in which each one's covariance is I.
    /// It has no rows if there is no target.
    pub measure: Matrix,
    pub arrivals: Vec<Arrival>,
}

/// The target or a waypoint.
#[derive(Clone)]
pub struct Arrival {
    pub step: usize,
    /// Of the stack.
    pub rows: Range<usize>,
    /// λ. It is infinite for a hard end.
    pub weight: f64,
    /// τ, or zero if the cloud is to have the target's covariance itself.
    pub barrier: f64,
}

impl Arrival {
    fn block(&self, stacked: &Matrix) -> Matrix {
        stacked.view_range(self.rows.clone(), self.rows.clone()).into()
    }
}

/// A `block` for each of the `arrivals`, along a diagonal.
fn stack(arrivals: &[Arrival], block: impl Fn(&Arrival) -> Option<Matrix>) -> Option<Matrix> {
    Some(linalg::block_diagonal(&arrivals.iter().map(block).collect::<Option<Vec<_>>>()?))
}

/// `whole` without what lies between two of the `arrivals`.
fn blocks_of(arrivals: &[Arrival], mut whole: Matrix) -> Matrix {
    for Arrival { rows, .. } in arrivals {
        whole.view_range_mut(rows.clone(), rows.end..).fill(0.0);
        whole.view_range_mut(rows.end.., rows.clone()).fill(0.0);
    }
    whole
}

/// The cheapest feedback under one price.
pub struct DualPoint {
    pub gains: Vec<Matrix>,
    /// The dual function's value.
    pub bound: f64,
    /// The covariances at the targets.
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
    arrivals: Vec<Arrival>,
    /// From the start's offset to the stacked ones at the targets.
    response: Matrix,
}

impl DualPoint {
    /// The covariances' part of the KL divergence, over the targets that are to be filled.
    pub fn miss(&self) -> f64 {
        let miss = |end: Matrix| {
            0.5 * (end.trace() - end.nrows() as f64 - linalg::log_det(&end).unwrap_or(f64::NEG_INFINITY))
        };
        self.arrivals.iter().filter(|each| each.barrier == 0.0).map(|each| miss(each.block(&self.end))).sum()
    }

    /// For each target.
    pub fn leverages(&self) -> Vec<Leverage> {
        let reach: Matrix = self.curvature[self.terminal_pairs..].iter().map(|(reach, _)| reach).sum();
        let of = |own: &Arrival| {
            Leverage::new(&own.block(&reach), &self.response.rows_range(own.rows.clone()).into())
        };
        self.arrivals.iter().map(of).collect()
    }

    fn curve(&self, change: &Matrix) -> Matrix {
        let half: Matrix = self.curvature.iter().map(|(g, z)| product(&product(g, change), z)).sum();
        blocks_of(&self.arrivals, linalg::symmetric_part(&half) * 2.0)
    }

    /// By elimination, since a barrier's curvature, and a waypoint's, is far from what the preconditioner below assumes.
    fn direct_newton_step(&self, gradient: &Matrix) -> Option<Matrix> {
        // The unknowns are the entries of each target's triangle, off the diagonal whole and on it halved.
        let triangle = |(owner, each): (usize, &Arrival)| {
            (0..each.rows.len()).flat_map(move |row| (0..=row).map(move |column| (owner, row, column)))
        };
        let entries: Vec<_> = self.arrivals.iter().enumerate().flat_map(triangle).collect();
        if entries.len() > MOST_ELIMINATED {
            return None;
        }
        // For two targets, the sums over all pairs of each entry of G between them times each of Z.
        let products = |first: &Arrival, second: &Arrival| {
            let packed = |part: fn(&(Matrix, Matrix)) -> &Matrix| {
                let blocks = self
                    .curvature
                    .iter()
                    .map(|pair| part(pair).view_range(first.rows.clone(), second.rows.clone()));
                Matrix::from_iterator(
                    first.rows.len() * second.rows.len(),
                    self.curvature.len(),
                    blocks.flatten().copied(),
                )
            };
            packed(|pair| &pair.0) * packed(|pair| &pair.1).transpose()
        };
        let products: Vec<Vec<_>> = self
            .arrivals
            .iter()
            .map(|first| self.arrivals.iter().map(|second| products(first, second)).collect())
            .collect();
        let hessian = Matrix::from_fn(entries.len(), entries.len(), |row, column| {
            let ((first, i, j), (second, k, l)) = (entries[row], entries[column]);
            let (products, height) = (&products[first][second], self.arrivals[first].rows.len());
            let both = |a, b| products[(a, b)] + products[(b, a)];
            both(i + height * k, j + height * l) + both(i + height * l, j + height * k)
        });
        let places = entries.iter().map(|&(owner, row, column)| {
            let first = self.arrivals[owner].rows.start;
            (first + row, first + column)
        });
        let slope = Vector::from_iterator(entries.len(), places.clone().map(|place| gradient[place]));
        let mut half = gradient * 0.0;
        places.zip(&hessian.cholesky()?.solve(&slope)).for_each(|(place, &value)| half[place] = value);
        Some(&half + half.transpose())
    }

    /// Conjugate gradients. The preconditioner, one Lyapunov equation, is exact at a noise-free optimum.
    fn newton_step(&self, gradient: &Matrix) -> Option<Matrix> {
        let size = gradient.nrows();
        let is_direct = self.terminal_pairs > 1 || self.arrivals.len() > 1;
        if let Some(step) = is_direct.then(|| self.direct_newton_step(gradient)).flatten() {
            return Some(step);
        }
        let whitening = linalg::whitening(&(&self.end + Matrix::identity(size, size) * 1e-9))?;
        let reach = blocks_of(&self.arrivals, self.curvature.iter().map(|(reach, _)| reach).sum());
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
        Some(blocks_of(&self.arrivals, linalg::symmetric_part(&step)))
    }
}

impl CovarianceSteering {
    /// The best feedback. `scale` bounds the first guess of the price, and `earlier` is the price that solved a
    /// similar problem.
    pub fn solve(
        &self,
        scale: f64,
        earlier: Option<&Matrix>,
        is_late: &dyn Fn() -> bool,
    ) -> Option<DualPoint> {
        let guess = |each: &Arrival| {
            Some(Matrix::from_diagonal_element(
                each.rows.len(),
                each.rows.len(),
                scale.min(each.weight / 4.0),
            ))
        };
        let guess = stack(&self.arrivals, guess)?;
        if guess.is_empty() {
            return self.respond(guess);
        }
        let mut best =
            earlier.and_then(|price| self.respond(price.clone())).or_else(|| self.best_multiple(guess))?;
        for _ in 0..200 {
            let gradient = &best.end - &best.wanted;
            best.is_optimal = gradient.amax() < 1e-6 * best.wanted.amax();
            let Some(step) = best.newton_step(&gradient).filter(|_| !best.is_optimal && !is_late()) else {
                break;
            };
            let trials =
                (0..40).filter_map(|halvings| self.respond(&best.price + &step * 0.5_f64.powi(halvings)));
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
    fn best_multiple(&self, price: Matrix) -> Option<DualPoint> {
        let mut starts = (0..24).filter_map(|decades| self.respond(&price * 0.1_f64.powi(decades)));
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
    fn respond(&self, price: Matrix) -> Option<DualPoint> {
        let size = price.nrows();
        let each = |block: &dyn Fn(&Arrival) -> Option<Matrix>| stack(&self.arrivals, block);
        let mut wanted = each(&|own| {
            Some(
                (Matrix::identity(own.rows.len(), own.rows.len()) - own.block(&price) * (2.0 / own.weight))
                    .cholesky()?
                    .inverse(),
            )
        })?;
        let mut curvature = vec![(each(&|own| Some(own.block(&wanted) / own.weight))?, wanted.clone())];
        if self.arrivals.iter().any(|own| own.barrier > 0.0) {
            let inverse = each(&|own| match own.barrier > 0.0 {
                true => Some(own.block(&price).cholesky()?.inverse()),
                false => Some(own.block(&price) * 0.0),
            })?;
            let weighed = each(&|own| Some(own.block(&inverse) * own.barrier))?;
            wanted -= &weighed;
            curvature.push((weighed / 2.0, inverse));
        }
        let terminal = |own @ &Arrival { weight, barrier, .. }: &Arrival| {
            let of = |price: f64| {
                let soft =
                    if weight.is_finite() { weight / 2.0 * (-2.0 * price / weight).ln_1p() } else { -price };
                soft + if barrier > 0.0 { barrier * price.ln() } else { 0.0 }
            };
            own.block(&price).symmetric_eigenvalues().map(of).sum()
        };
        let (mut bound, terminal_pairs) = (self.arrivals.iter().map(terminal).sum::<f64>(), curvature.len());

        let (mut cost_to_go, mut to_end) = (self.costs[self.steps.len()].clone(), &self.measure * 0.0);
        let (mut gains, mut backward) = (Vec::new(), Vec::new());
        let is_noisy = self.noise.amax() > 0.0;
        for (index, (dynamics, cost)) in self.steps.iter().zip(&self.costs).enumerate().rev() {
            for own in self.arrivals.iter().filter(|own| own.step == index + 1) {
                let measure = self.measure.rows_range(own.rows.clone());
                cost_to_go += measure.tr_mul(&(own.block(&price) * measure));
                to_end.rows_range_mut(own.rows.clone()).copy_from(&measure);
            }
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
            end: blocks_of(&self.arrivals, end),
            arrivals: self.arrivals.clone(),
            response: to_end,
            is_optimal: false,
            price,
            wanted,
            curvature,
            terminal_pairs,
        })
    }
}
