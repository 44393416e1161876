//! The Gaussian fits of a problem's laws, made safe to invert.

use drover::job::circle::{circular_mean, nearest_turn};
use drover::job::terms::Target;
use drover::job::{Problem, Role};
use drover::linalg::{self, Matrix, Moments, Points, Vector};
use drover::random::stream;

use super::widths::completed;
use crate::solve::tuning::fit::{INVENTED_SPREAD, SAMPLES};

#[derive(Clone, Debug)]
pub struct GaussianFit {
    pub start: Moments,
    /// Added to the start's covariance in the directions where it has none.
    pub invented: Matrix,
    /// For each of the job's targets.
    pub targets: Vec<TargetFit>,
    /// For each state, a positive guess of the cloud's usual width, and of its width at the end.
    pub widths: Vector,
    end_widths: Vector,
}

#[derive(Clone, Debug)]
pub struct TargetFit {
    /// The covariance is positive definite.
    pub moments: Moments,
    pub whitening: Matrix,
}

impl GaussianFit {
    pub fn new(problem: &Problem) -> Self {
        let start = start_moments(problem);
        let mut targets: Vec<_> =
            problem.targets().map(|target| (target, target.law.part(Role::Training).moments())).collect();
        // From the last target that speaks of the state.
        let in_target = |targets: &[(&Target, Moments)], row: usize| {
            let variances = targets.iter().filter_map(|(target, moments)| {
                let place = target.dims.iter().position(|&dim| dim == row)?;
                Some((target.step, moments.covariance[(place, place)]))
            });
            variances.max_by_key(|&(step, _)| step).map(|(_, variance)| variance)
        };
        let widest = problem
            .targets()
            .last()
            .map_or(start.covariance.clone(), |target| target.law.moments().covariance);
        let widest =
            Some(widest.diagonal().max().sqrt()).filter(|&width| width > 0.0).unwrap_or(INVENTED_SPREAD);
        let known = Vector::from_fn(problem.states(), |row, _| {
            let noise = problem
                .plant
                .noise
                .as_ref()
                .map(|noise| noise.row(row).norm_squared() * problem.horizon() as f64);
            let variances = [Some(start.covariance[(row, row)]), in_target(&targets, row), noise];
            variances.into_iter().flatten().find(|&variance| variance > 0.0).map_or(0.0, f64::sqrt)
        });
        let widths =
            completed(problem, &start.mean, &known).map(|width| if width > 0.0 { width } else { widest });
        for (target, moments) in &mut targets {
            moments.covariance += target.blur(&moments.covariance, &problem.initial);
        }
        let whitened = |(_, moments): (_, Moments)| TargetFit {
            whitening: linalg::whitening(&moments.covariance)
                .expect("the target's covariance is positive definite"),
            moments,
        };
        Self {
            invented: linalg::flat_directions(&start.covariance, &widths) * INVENTED_SPREAD.powi(2),
            end_widths: widths
                .map_with_location(|row, _, width| in_target(&targets, row).map_or(width, f64::sqrt)),
            targets: targets.into_iter().map(whitened).collect(),
            start,
            widths,
        }
    }

    /// A guess of the cloud's width in each state, `share` of the way from the start to the end.
    pub fn widths_at(&self, share: f64) -> Vector {
        self.widths.lerp(&self.end_widths, share)
    }

    /// What the targets' stacked values are measured from, or the last state if there are none.
    pub fn reference(&self) -> Vector {
        match self.targets.as_slice() {
            [] => Vector::zeros(self.widths.len()),
            targets => linalg::stacked(targets.iter().map(|target| target.moments.mean.clone())),
        }
    }
}

fn start_moments(problem: &Problem) -> Moments {
    let law = problem.initial.part(Role::Training);
    if problem.plant.angles.is_empty() {
        return law.moments();
    }
    let mut points = law.sample_balanced(SAMPLES, &mut stream(problem.seed(), "angles", 0));
    gather_angles(problem, &mut points);
    Moments::of(&points)
}

/// Moves each angle by whole turns to the side of its circular mean, if that makes the cloud tighter.
pub fn gather_angles(problem: &Problem, points: &mut Points) {
    for &angle in &problem.plant.angles {
        let given = points.row(angle).into_owned();
        let center = circular_mean(given.iter().map(|&angle| (angle, 1.0)));
        let gathered = given.map(|value| nearest_turn(value, center));
        if gathered.variance() < 0.5 * given.variance() {
            points.set_row(angle, &gathered);
        }
    }
}
