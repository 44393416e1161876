//! The affine policy that training starts from: the mean's best path, and the best linear feedback around it.

mod allocation;
mod barrier;
mod continuation;
mod control_limits;
mod covariance;
mod ddp;
mod dense;
mod designs;
mod drift;
mod effort;
mod failure;
mod family;
mod feedback;
mod fit;
mod flights;
mod framing;
mod gaps;
mod guesses;
mod holding;
mod kinks;
mod leverage;
mod margins;
mod model;
mod muting;
mod optimum;
mod outliers;
mod outlook;
mod path;
mod riccati;
mod roaming;
mod route;
mod rows;
mod search;
mod standing;
mod stationary;
mod stride;
mod substeps;
mod widths;

use std::sync::{Arc, OnceLock};

use drover::control::Controller;
use drover::job::Problem;
use drover::job::terms::ChanceConstraint;
use drover::judge::{Ladder, NEGLIGIBLE, Surveyor};
use drover::linalg::Points;
pub use failure::explain;
pub use family::{Beginning, circular};
pub use fit::{GaussianFit, TargetFit};
pub use framing::{Cloud, true_starts};
pub use leverage::Leverage;
pub use muting::Muting;
pub use optimum::optimum;
pub use outliers::outliers;
pub use outlook::{Outlook, is_one_lump, must_fill};
use serde::{Deserialize, Serialize};
pub use standing::Standing;
pub use substeps::exact_substeps;

use self::continuation::Continuation;
use self::feedback::{Design, control_weights};
use self::margins::Tuned;
use self::model::Model;
use self::path::Path;
use self::search::{best_path, first_path, refined_path};
use self::stationary::Regulator;
use super::SolveError;
use super::attainable::Attainable;
use super::clock::Clock;
use super::tuning::barrier::MOST_LOST;
use super::tuning::family::OUTCLASSED;
use super::tuning::jumps::FEEDBACK_POWER;
use super::tuning::search::BOTTOMLESS;
use super::tuning::substeps::{LONGEST_STRIDE, MOST_REFINEMENTS, PLANNED_ERROR};
use super::tuning::within;

pub struct Plan {
    /// What training works on: the job as far as it is attainable, with the substeps that it needs.
    pub problem: Arc<Problem>,
    /// See [`Attainable::is_decided`].
    pub is_decided: bool,
    pub fit: GaussianFit,
    /// See [`outliers`].
    pub outliers: Points,
    pub saved: SavedPlan,
}

/// All that the search for a plan found. The rest of a [`Plan`] follows from it.
#[derive(Clone)]
pub struct SavedPlan {
    pub controller: Controller,
    pub figures: PlanFigures,
}

impl SavedPlan {
    /// The affine policy, in the form that the job asks for.
    pub fn policy(&self) -> Controller {
        self.figures.regulator.as_ref().map_or_else(|| self.controller.clone(), Regulator::controller)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PlanFigures {
    /// The target's weight: the job's, or the one at which the plan reaches it. Without a target, the cost's size.
    pub weight: f64,
    /// For each target.
    pub leverages: Vec<Leverage>,
    /// Whether the dual proves that no policy at all does better at this weight.
    pub is_optimal: bool,
    /// See [`control_weights`].
    pub control_weights: Vec<f64>,
    /// For a plant under RK4.
    pub substeps: Option<usize>,
    /// For a stationary job, the affine law that stands in for the plan's.
    #[serde(default)]
    pub regulator: Option<Regulator>,
    /// For a family, once it is settled.
    #[serde(default)]
    pub beginning: Option<Beginning>,
    /// Whether a shape's detail calls for a larger network, once that is settled.
    pub is_detailed: Option<bool>,
    /// The jumps of the cost that the plan was made without.
    pub muting: Option<Muting>,
}

/// The planner's model of a problem, and the straight line that its search starts from.
fn transcribe<'a>(
    problem: &'a Problem,
    fit: &'a GaussianFit,
    waived: (&[String], Option<&Muting>),
) -> (Model<'a>, Path) {
    let line = Path::straight(problem, fit);
    let control_units = line.units(problem, fit).rows(problem.states(), problem.controls()).into();
    (Model::new(problem, fit, &line, &control_units, waived), line)
}

/// The KL that the plan aims at, and the mean's part of it.
fn allowed_misses(problem: &Problem) -> (f64, f64) {
    match problem.targets().next() {
        Some(target) if !must_fill(problem) => {
            (within::KL_AIM * target.max_kl, within::KL_AIM * target.max_kl)
        }
        // The end's covariance takes about half.
        _ => (flights::kl_to_fill(problem), 0.5 * flights::kl_to_fill(problem)),
    }
}

/// What stays the same while the search takes more substeps.
struct Planner<'a> {
    job: &'a Arc<Problem>,
    fit: &'a GaussianFit,
    /// Drawn beside the first search, which leaves a core idle.
    outliers: &'a OnceLock<Points>,
    clock: Clock,
    /// The requirements and shapes that the path is not held to.
    lost: Vec<String>,
    muting: Option<&'a Muting>,
}

impl Plan {
    pub fn new(job: &Arc<Problem>, clock: Clock) -> Result<(Self, Outlook), SolveError> {
        Self::under(job, None, clock)
    }

    /// A plan to train from, where this one's cloud meets true jumps of the cost. See [`muting`].
    pub fn muted(&self, job: &Arc<Problem>, clock: Clock) -> Option<Self> {
        let (problem, saved) =
            Some((&*self.problem, &self.saved)).filter(|(_, saved)| saved.figures.muting.is_none())?;
        let muting =
            Muting::find(problem, &self.fit, &saved.controller).filter(|_| !clock.ends_planning())?;
        let (mut plan, _) = Self::under(job, Some(&muting), clock)
            .ok()
            .filter(|(_, outlook)| *outlook != Outlook::Hopeless)?;
        let mut loose = plan.saved.controller.clone();
        for (step, stage) in loose.stages.iter_mut().enumerate() {
            stage.gain *= (step as f64 / problem.horizon() as f64).powi(FEEDBACK_POWER);
        }
        // An unstable plant needs its feedback all along.
        let (surveyor, starts) = (Surveyor::new(problem), true_starts(problem));
        let [firm, eased] =
            [&plan.saved.controller, &loose].map(|law| Standing::of(problem, &surveyor, law, &starts));
        let firm = firm?;
        if eased.is_some_and(|eased| eased.behind(&firm) <= OUTCLASSED) {
            plan.saved.controller = loose;
        }
        Some(plan)
    }

    fn under(
        job: &Arc<Problem>,
        muting: Option<&Muting>,
        clock: Clock,
    ) -> Result<(Self, Outlook), SolveError> {
        let first = Attainable::new(job, None).ok_or(SolveError::NoStart)?;
        let (fit, outliers) = (GaussianFit::new(&first.problem), OnceLock::new());
        let planner = Planner { job, fit: &fit, outliers: &outliers, clock, lost: Vec::new(), muting };
        let stable = job.substeps().map(|least| (substeps::stable_substeps(job, &fit, least), least));
        let first = stable.and_then(|(stable, least)| planner.with_up_to(stable, least)).unwrap_or(first);
        let mut found = planner.search(first.clone(), None, MOST_REFINEMENTS)?;
        // The mean of a start in several lumps may meet a shape that no trajectory does.
        if !job.initial.is_gaussian()
            && job.constraints.iter().any(ChanceConstraint::is_shapes)
            && !clock.ends_planning()
        {
            let heedless = Planner { lost: vec![ChanceConstraint::SHAPES.to_owned()], ..planner };
            let is_better = |other: &Controller| outlook::flows_round(job, other, &found.1.controller);
            if heedless.sketch(&first.problem).is_none_or(|sketch| is_better(&sketch)) {
                let other = heedless.search(first, None, MOST_REFINEMENTS).ok();
                found = other.filter(|other| is_better(&other.1.controller)).unwrap_or(found);
            }
        }
        let outliers = outliers.into_inner().unwrap_or_else(|| self::outliers(job));
        let (Attainable { problem, is_decided }, saved, outlook) = found;
        Ok((Self { problem, is_decided, fit, outliers, saved }, outlook))
    }

    pub fn restore(job: &Arc<Problem>, saved: SavedPlan) -> Result<Self, SolveError> {
        let Attainable { problem, is_decided } =
            Attainable::new(job, saved.figures.substeps).ok_or(SolveError::NoStart)?;
        Ok(Self { fit: GaussianFit::new(&problem), outliers: outliers(job), problem, is_decided, saved })
    }
}

impl Planner<'_> {
    /// The job with as near to `wanted` substeps as its size allows, if that is more than `present`.
    fn with_up_to(&self, wanted: usize, present: usize) -> Option<Attainable> {
        let counts = std::iter::successors(Some(wanted), |count| Some(count / 2));
        counts.take_while(|&count| count > present).find_map(|count| Attainable::new(self.job, Some(count)))
    }

    /// The first path that turns up, under the plainest feedback.
    fn sketch(&self, problem: &Problem) -> Option<Controller> {
        let (model, line) = transcribe(problem, self.fit, (&self.lost, self.muting));
        let path = first_path(&model, &line, allowed_misses(problem).1, self.clock)?;
        Some(feedback::controller(
            problem,
            &path.ddp.path,
            Some(&Design::plain(&path.ddp).solve(&path.ddp)?.gains),
        ))
    }

    /// `earlier` was found under fewer substeps. They may be raised `refinements` more times.
    fn search(
        &self,
        coarse: Attainable,
        earlier: Option<&Continuation>,
        refinements: usize,
    ) -> Result<(Attainable, SavedPlan, Outlook), SolveError> {
        let problem = &coarse.problem.clone();
        let (model, line) = transcribe(problem, self.fit, (&self.lost, self.muting));
        let max_kl = problem.targets().next().map_or(0.0, |target| target.max_kl);
        let (allowed_miss, mean_miss) = allowed_misses(problem);
        let finer = |wanted: usize| {
            let present = problem.substeps().filter(|_| refinements > 0 && !self.clock.ends_planning())?;
            self.with_up_to(wanted.min(LONGEST_STRIDE * present), present)
        };

        let find = || match earlier {
            Some(earlier) => refined_path(earlier, &model, &line, mean_miss, self.clock),
            None => best_path(&model, &line, mean_miss, self.clock),
        };
        let (found, (surveyor, outliers)) =
            rayon::join(find, || (Surveyor::new(problem), self.outliers.get_or_init(|| outliers(self.job))));
        let Some(mut path) = found else {
            if let Some(finer) = finer(usize::MAX) {
                return self.search(finer, None, refinements - 1);
            }
            return Err(SolveError::NoStart);
        };
        let first_cost: f64 = model.values(&line).iter().map(|values| values[0]).sum();
        if path.ddp.cost() < first_cost.min(0.0) - BOTTOMLESS * path.ddp.scale {
            return Err(failure::bottomless());
        }
        let is_hopeless = match outlook::is_one_lump(problem) {
            true => !path.is_feasible(max_kl) || !self.lost.is_empty(),
            false => outlook::mean_is_out_of_reach(&path, max_kl),
        };
        let may_give_up = is_hopeless && self.lost.len() < MOST_LOST && !self.clock.ends_planning();
        if let Some(broken) = path.most_broken().filter(|_| may_give_up) {
            return Self { lost: [&self.lost[..], &[broken.to_owned()]].concat(), ..*self }.search(
                coarse,
                None,
                refinements,
            );
        }
        let tight_cost = path.ddp.cost();
        let first = designs::choose(&mut path, &surveyor, outliers, allowed_miss);

        let climb = |from: &Problem, controller: &Controller| {
            Ladder::climb(from, &surveyor, controller, from.substeps()?)
        };
        let ladder = climb(problem, &first.controller);
        if let Some(finer) = ladder.as_ref().and_then(|ladder| finer(ladder.enough_for(PLANNED_ERROR))) {
            return self.search(finer, Some(&path), refinements - 1);
        }
        // What is left of the error is small enough for the margins to take up, since they are tuned on the finer plant.
        let refined = |ladder: Option<Ladder>, from: &Problem| {
            self.with_up_to(ladder?.enough_for(NEGLIGIBLE), from.substeps()?)
        };
        let mut fine = refined(ladder, problem).unwrap_or(coarse);
        let mut tuned = Tuned::untried(path, first.design, first.controller);
        let is_final = (is_hopeless && problem.constraints.is_empty())
            || (first.is_optimal && problem.kl_weight().is_some());
        if !is_final {
            tuned = tuned.tune(&surveyor.through(&fine.problem.plant), allowed_miss);
            // Tighter margins feel smaller errors.
            if let Some(finer) = refined(climb(&fine.problem, &tuned.controller), &fine.problem) {
                fine = finer;
                tuned = tuned.tune(&surveyor.through(&fine.problem.plant), allowed_miss);
            }
        }
        // A path that only holds under the coarser integration is beyond the margins' help.
        let needed = fine
            .problem
            .substeps()
            .filter(|_| !tuned.is_met && !is_final && !is_hopeless && outlook::is_one_lump(problem));
        if let Some(finer) = needed.and_then(finer) {
            return self.search(finer, Some(&tuned.path), refinements - 1);
        }
        let (Tuned { path, design, controller, is_met, .. }, surveyor) =
            (tuned, surveyor.through(&fine.problem.plant));

        let outlook = if is_hopeless {
            Outlook::Hopeless
        } else if first.is_optimal
            || (is_met
                && (fine.is_decided
                    || outlook::leaves_little(&model, &surveyor, &controller, [tight_cost, path.ddp.cost()])))
        {
            Outlook::Good
        } else {
            Outlook::Trainable
        };
        let regulator =
            problem.is_stationary().then(|| stationary::regulator(&path, &design, &surveyor, &controller));
        let falls_short = regulator.as_ref().is_some_and(|regulator| !regulator.is_as_good);
        let outlook = if falls_short && outlook == Outlook::Good { Outlook::Trainable } else { outlook };
        let figures = PlanFigures {
            weight: if problem.has_targets() {
                path.ddp.barriers.target_weight
            } else {
                path.ddp.magnitude()
            },
            leverages: first.leverages,
            is_optimal: first.is_optimal,
            control_weights: control_weights(&path.ddp).as_slice().to_vec(),
            substeps: fine.problem.substeps(),
            regulator,
            beginning: None,
            is_detailed: None,
            muting: self.muting.cloned(),
        };
        Ok((fine, SavedPlan { controller, figures }, outlook))
    }
}
