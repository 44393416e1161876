//! How near the trajectories come to the target or to a waypoint, and whether that is near enough.

use super::diagnosis::Words;
use super::distance::{W2, W2Estimator};
use super::entropy::{MOST_POINTS, estimate_entropy};
use super::figures::Survey;
use super::likeness::{TargetUnits, chance_in_kl, target_error};
use super::report::{NOISE, finite};
use super::rollout::Fault;
use super::starts::{Starts, held_out};
use super::survey::Surveyor;
use super::two_sample::{Classification, View};
use super::verdict::{figure, percent};
use crate::control::{Controller, InvertibilityStatus, Report, TerminalCost, WaypointReport};
use crate::job::terms::Target;
use crate::job::{Problem, Role, StarvedMode, TerminalCovariance};
use crate::linalg::{self, Moments, Points};
use crate::random::stream;

#[derive(Clone)]
pub struct Arrival {
    /// For a `within` target, only what the mean's error and the too-wide directions make of it.
    kl: Option<f64>,
    entropy_estimated: bool,
    /// Whether the entropy is estimated only because a trial changed the closed loop.
    lost_flow: bool,
    w2: W2,
    pub fit: Fit,
    /// `None` where the end may be narrower than the target.
    classification: Option<Classification>,
    mode_shares: Option<Vec<f64>>,
    pub starved_mode: Option<StarvedMode>,
}

/// The Gaussian fit of the end, against the target's.
#[derive(Clone)]
pub struct Fit {
    /// In the target's units.
    pub standardised: Moments,
    /// See [`TargetUnits::marginals`].
    pub marginals: Vec<(f64, f64)>,
    /// Whether the end may be narrower than the target.
    pub is_bound: bool,
    pub kl: f64,
    /// How much of that may be due to the few samples that the job gives.
    chance: f64,
}

/// A limit that the end does not keep.
pub struct Miss {
    pub figures: String,
    /// Where the shapes differ, if the moments are not at fault.
    pub view: Option<View>,
    /// A fixed weight trades the target against the cost, so by itself it promises no distance.
    pub is_constraint: bool,
}

impl Fit {
    /// `held_out` is the number of starts, if they are a small part of those that the job lists.
    fn new(
        problem: &Problem,
        target: &Target,
        units: &TargetUnits,
        end: &Moments,
        held_out: Option<usize>,
    ) -> Self {
        let is_bound = target.is_within
            || (target.waypoint.is_none()
                && problem.spec.solver.terminal_covariance == Some(TerminalCovariance::UpperBound));
        let standardised = units.standardise(end);
        let per_sample = target_error(target) + held_out.map_or(0.0, |count| 1.0 / count as f64);
        Self {
            kl: if is_bound { Target::excess_kl(&standardised) } else { Target::moment_kl(&standardised) },
            chance: if per_sample > 0.0 { chance_in_kl(end.mean.len(), 1.0 / per_sample, 0.0) } else { 0.0 },
            marginals: units.marginals(end),
            standardised,
            is_bound,
        }
    }
}

impl Arrival {
    /// `exact` are the moments of the target's values, where they have a closed form.
    pub fn measure(
        problem: &Problem,
        target: &Target,
        (surveyor, controller, starts, survey): (&Surveyor, &Controller, &Points, &Survey),
        exact: Option<Moments>,
        report: &Report,
    ) -> Result<Self, Fault> {
        let ends = values(target, survey)?;
        let held_out = held_out(problem, Role::Report).map(|samples| samples.min(survey.count));
        let mut arrival =
            Self::of(problem, target, &ends, exact.as_ref(), (held_out.unwrap_or(survey.count), held_out));
        if target.is_within {
            arrival.kl = Some(arrival.fit.kl);
        } else if let Some(exact) = exact.filter(|_| target.law.is_gaussian()) {
            arrival.kl = exact.gaussian_kl(&target.law.moments()).map(|kl| kl.max(0.0));
        } else if let Some(log_target) = target.law.log_density(&ends) {
            // `KL = −H(ρ_N) − E log p_f`. An invertible flow carries the initial entropy to the end exactly.
            let is_invertible = report.invertibility.status != InvertibilityStatus::NotApplicable;
            // The flow carries the whole last state's entropy, and no other.
            let is_whole =
                target.waypoint.is_none() && target.is_plain && target.dims.len() == problem.states();
            let carried = problem.initial.log_density(starts).filter(|_| is_invertible && is_whole).map(
                |log_initial| {
                    survey.log_determinants.iter().sum::<f64>() / survey.count as f64 - log_initial.mean()
                },
            );
            let entropy = match carried {
                None if ends_have_density(problem, target) => estimate_entropy(
                    &with_neighbours(problem, target, (surveyor, controller), &ends)?,
                    ends.ncols(),
                ),
                known => known,
            };
            arrival.kl = entropy.and_then(|entropy| finite(-entropy - log_target.mean()));
            arrival.entropy_estimated = arrival.kl.is_some() && carried.is_none();
            arrival.lost_flow = !surveyor.is_own() && is_whole && problem.initial.sample_count().is_none();
        }
        Ok(arrival)
    }

    /// All but the KL divergence itself. The first `distinct` of the `ends` have starts of their own.
    fn of(
        problem: &Problem,
        target: &Target,
        ends: &Points,
        exact: Option<&Moments>,
        (distinct, held_out): (usize, Option<usize>),
    ) -> Self {
        let units = TargetUnits::of_law(problem, target, target.law.clone());
        let fit =
            Fit::new(problem, target, &units, &exact.cloned().unwrap_or_else(|| Moments::of(ends)), held_out);
        let (training, held) = (target.law.part(Role::Training), target.law.part(Role::Report));
        let (w2, classification) = rayon::join(
            || W2Estimator::new(training, Some(held), distinct, problem.seed()).for_report(target, ends),
            || {
                (!fit.is_bound)
                    .then(|| units.classify(ends, distinct, &mut stream(problem.seed(), "two samples", 0)))
            },
        );
        let (mode_shares, starved_mode) = (target.law.shares(ends), target.law.starved_mode(ends));
        Self {
            kl: None,
            entropy_estimated: false,
            lost_flow: false,
            w2,
            fit,
            classification,
            mode_shares,
            starved_mode,
        }
    }

    /// The held-out starts are few, and may lack those from which the target is missed. Where all listed starts
    /// together miss it and those do not, the figures of all take their place.
    pub fn with_listed(self, problem: &Problem, target: &Target, listed: &Survey, report: &Report) -> Self {
        if Starts::are_whole(problem) {
            // Both sets come from the same law, and only the listed one has its light starts in their true shares.
            let units = TargetUnits::of_law(problem, target, target.law.clone());
            let fit = Fit::new(problem, target, &units, &listed.moments(target), None);
            return Self { kl: if target.is_within { Some(fit.kl) } else { self.kl }, fit, ..self };
        }
        let asked = &problem.spec.constraints;
        let is_demanded =
            target.kl_weight.is_none() || asked.max_kl.is_some() || asked.max_w2_ratio.is_some();
        let misses =
            |arrival: &Self| arrival.miss(problem, target, report).is_some_and(|miss| miss.is_constraint);
        if !is_demanded || misses(&self) {
            return self;
        }
        let ends = listed.samples(target);
        let distinct = problem.initial.sample_count().map_or(listed.count, |count| count.min(listed.count));
        let mut all = Self::of(problem, target, &ends, Some(&listed.moments(target)), (distinct, None));
        if target.is_within {
            all.kl = Some(all.fit.kl);
        } else if let Some(log_target) = self.kl.and_then(|_| target.law.log_density(&ends)) {
            all.kl = estimate_entropy(&ends, ends.ncols())
                .and_then(|entropy| finite(-entropy - log_target.mean()));
            all.entropy_estimated = all.kl.is_some();
        }
        if misses(&all) { all } else { self }
    }

    pub fn enter(&self, problem: &Problem, target: &Target, report: &mut Report) {
        let (moment_kl, told_apart) = (finite(self.fit.kl), self.classification.map(|test| test.accuracy));
        let W2 { distance: w2, floor: w2_floor, samples: w2_samples } = self.w2;
        let Self { kl, entropy_estimated, mode_shares, .. } = self.clone();
        if target.waypoint.is_none() {
            (report.kl, report.entropy_estimated, report.mode_shares) = (kl, entropy_estimated, mode_shares);
            (report.w2, report.w2_floor, report.w2_samples) = (w2, w2_floor, w2_samples);
            (report.moment_kl, report.told_apart) = (moment_kl, told_apart);
            return;
        }
        let (step, met) = (target.step, self.miss(problem, target, report).is_none());
        report.waypoints.push(WaypointReport {
            step,
            met,
            kl,
            entropy_estimated,
            moment_kl,
            told_apart,
            w2,
            w2_floor,
            w2_samples,
            mode_shares,
        });
    }

    pub fn miss(&self, problem: &Problem, target: &Target, report: &Report) -> Option<Miss> {
        let (asks_for_kl, max_kl) = (problem.spec.constraints.max_kl.is_some(), target.max_kl);
        let over =
            |what: &str, kl: f64| format!("{what} is {} against constraints.max_kl {max_kl}", figure(kl));
        // An estimated entropy is too noisy to judge by, unless training or the job speaks of it.
        let noise = if self.entropy_estimated { (1.0 / report.samples.min(2000) as f64).sqrt() } else { 0.0 };
        // Training aimed at the exact KL, and left no room for noise that grows as the root of the dimension.
        let growth =
            if self.lost_flow && !asks_for_kl { (problem.states() as f64 / 2.0).max(1.0) } else { 1.0 };
        let noise = noise * growth.sqrt();
        let counts = !self.entropy_estimated
            || asks_for_kl
            || report.training.terminal_cost == TerminalCost::Likelihood;
        let kl = self
            .kl
            .filter(|&kl| counts && !self.fit.is_bound && kl > max_kl + noise)
            .map(|kl| over("KL", kl));
        let fits = (self.fit.kl > max_kl + self.fit.chance || self.fit.kl.is_nan()).then(|| {
            over(if self.fit.is_bound { "KL" } else { "the KL between the Gaussian fits" }, self.fit.kl)
        });
        let moments = fits.or_else(|| self.too_wide(target));
        let shapes = self.classification.filter(|test| test.accuracy > test.limit(max_kl));
        let told = shapes.map(|test| {
            let (accuracy, limit) = (percent(test.accuracy), percent(test.limit(max_kl)));
            let Words { states, noun, .. } = Words::of(target);
            format!("{states} can be told from the {noun}'s {accuracy} of the time, and constraints.max_kl {max_kl} allows {limit}")
        });
        let ratio = self.w2.distance / self.w2.floor;
        let w2 = target.max_w2_ratio.filter(|&limit| ratio > limit).map(|limit| {
            let (w2, ratio) = (figure(self.w2.distance), figure(ratio));
            format!("W2 is {w2}, {ratio} times its floor, against constraints.max_w2_ratio {limit}")
        });
        let view = moments.is_none().then(|| shapes.map_or(View::Whole, |test| test.view));
        let by_kl = kl.or(moments).or(told);
        let kl_binds = asks_for_kl || target.kl_weight.is_none();
        let is_constraint = kl_binds || w2.is_some();
        let figures = if kl_binds { by_kl.or(w2) } else { w2.or(by_kl) };
        figures.map(|figures| Miss { figures, view, is_constraint })
    }

    fn too_wide(&self, target: &Target) -> Option<String> {
        let widest = self.fit.standardised.covariance.symmetric_eigenvalues().max();
        (self.fit.is_bound && widest > target.max_variance).then(|| {
            let Words { cloud, noun, .. } = Words::of(target);
            format!("in its widest direction, the {cloud} has {} times the {noun}'s variance", figure(widest))
        })
    }
}

pub fn values(target: &Target, survey: &Survey) -> Result<Points, Fault> {
    let ends = target.values_at(survey.states_at(target));
    if ends.iter().all(|&value| Fault::is_sound(value)) {
        return Ok(ends);
    }
    Err(Fault(format!(
        "at step {} a formula of {}.of has no finite value",
        target.step,
        &target.pointer()[1..]
    )))
}

/// Without noise, the end cannot spread in more directions than the start does.
fn ends_have_density(problem: &Problem, target: &Target) -> bool {
    let spectrum = linalg::correlation(&problem.initial.moments().covariance).1.symmetric_eigenvalues();
    let rank = spectrum.iter().filter(|&&value| value > 1e-12).count();
    problem.plant.is_noisy() || rank >= target.values.len()
}

/// Held-out samples are few, so the ends of the training samples join them as neighbours.
fn with_neighbours(
    problem: &Problem,
    target: &Target,
    (surveyor, controller): (&Surveyor, &Controller),
    ends: &Points,
) -> Result<Points, Fault> {
    let training = problem.initial.part(Role::Training);
    let count = training.sample_count().unwrap_or(0).min(MOST_POINTS.saturating_sub(ends.ncols()));
    if count == 0 {
        return Ok(ends.clone());
    }
    let starts = training.sample(count, &mut stream(problem.seed(), "report", 1));
    Ok(linalg::joined(ends, &values(target, &surveyor.fly(controller, &starts, NOISE, false)?)?))
}
