//! How well a controller does on a few flights, in terms that no penalty's units enter.

use drover::control::Controller;
use drover::job::Problem;
use drover::judge::{Surveyor, TargetUnits};
use drover::linalg::Points;

use crate::solve::train::Risk;
use crate::solve::tuning::standing::VIOLATION;

pub struct Standing {
    pub cost: f64,
    /// The sum of the logs of the factors by which limits are missed.
    pub violation: f64,
    /// For each inequality, the mean of a trajectory's largest excess.
    excesses: Vec<f64>,
}

impl Standing {
    /// `None` if a flight is not finite.
    pub fn of(
        problem: &Problem,
        surveyor: &Surveyor,
        controller: &Controller,
        starts: &Points,
    ) -> Option<Self> {
        let survey = surveyor.fly(controller, starts, "frames", false).ok()?;
        let (mut cost, mut misses) = (survey.running_cost + survey.final_cost, Vec::new());
        for (constraint, breaches) in problem.constraints.iter().zip(&survey.breaches) {
            let risk = Risk::new(constraint.risk, starts.ncols());
            misses.push(risk.miss(breaches.rate, risk.accepted));
        }
        for (target, units) in problem.targets().zip(TargetUnits::all(problem)) {
            let (kl, _) = units.gaussian_kl(target, &survey)?;
            cost += target.kl_weight.unwrap_or(0.0) * kl;
            misses.extend(target.kl_weight.is_none().then(|| kl / target.max_kl));
        }
        let violation = misses.iter().map(|miss| miss.max(1.0).ln()).sum();
        let excesses = survey.excesses.iter().map(|[mean, _]| *mean).collect();
        cost.is_finite().then_some(Self { cost, violation, excesses })
    }

    /// Positive where it is worse than `other`: the difference in cost as a share of the higher, plus that in misses.
    pub fn behind(&self, other: &Self) -> f64 {
        // Where most flights of both break a limit, the rates say nothing, but the depths do.
        let both = self.excesses.iter().zip(&other.excesses).filter(|(own, other)| own.min(**other) > 0.0);
        let depth: f64 = both.map(|(own, other)| (own / other).ln()).sum();
        // Doing nothing is cheap, so the cost counts for little until one of them is near its limits.
        let size = self.cost.abs().max(other.cost.abs()).max(f64::MIN_POSITIVE)
            * (1.0 + self.violation.min(other.violation));
        (self.cost - other.cost) / size + VIOLATION * (self.violation - other.violation + depth)
    }
}
