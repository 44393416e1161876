//! One round of the convex–concave procedure: poses the program around the latest policy, and solves it.

use drover::linalg::Matrix;

use super::Setting;
use super::allocation::Allocation;
use super::shift::Shift;
use crate::solve::exact::conic::{Conic, ConicSolver, Linear};
use crate::solve::exact::relaxation::Relaxation;
use crate::solve::exact::scaling::ScaledPlant;
use crate::solve::exact::settings::{
    GOOD_ERROR, GUESS_DAMPING, LEEWAY, MAX_ERROR, MAX_PENALTY, PENALTY, PENALTY_GROWTH, TOLERANCE,
};
use crate::solve::exact::{Candidate, Error, covariance};

pub struct Rounds<'a> {
    setting: &'a Setting<'a>,
    means: ScaledPlant,
    pub allocations: Vec<Allocation>,
    pub latest: Candidate,
    /// The final covariance that a soft end is expanded around.
    guess: Matrix,
    /// The cost that the program counts as one.
    unit: f64,
    penalty: f64,
    /// How far a hard end's mean may move, in each score.
    leeway: f64,
    /// The requirements that the latest program fell short of.
    short: Vec<usize>,
}

/// What is known of the latest policy, apart from its risks.
pub struct Outcome {
    /// Whether it ends as a hard end asks.
    pub lands: bool,
    /// Whether the program fell short of a requirement.
    pub is_short: bool,
    /// Whether it is the global optimum, if it holds the requirements.
    pub is_optimal: bool,
    /// What to say if no round does better.
    pub failure: Option<Error>,
}

impl<'a> Rounds<'a> {
    pub fn new(setting: &'a Setting<'a>, means: ScaledPlant, allocations: Vec<Allocation>) -> Self {
        let latest = setting.free.clone();
        let guess = setting.steering.stack(|goal| goal.counted(&latest.closed_loop.end));
        Self {
            setting,
            means,
            allocations,
            latest,
            guess,
            unit: 0.0,
            penalty: PENALTY,
            leeway: 0.0,
            short: Vec::new(),
        }
    }

    /// Gives up what the job itself does not ask, where that may be all that stands in the way.
    pub fn loosen(&mut self) {
        for &index in &self.short {
            let allocation = &mut self.allocations[index];
            allocation.limit = allocation.requirement.risk;
            if allocation.active().any(|(_, half_space, _)| !half_space.is_random) {
                self.leeway = LEEWAY;
            }
        }
    }

    pub fn advance(&mut self, solver: &mut ConicSolver) -> Result<Outcome, Error> {
        let Setting { steering, regulator, free, .. } = self.setting;
        self.allocations.iter_mut().try_for_each(Allocation::follow)?;
        self.rescale();

        // Half-spaces without randomness leave the gains alone, and make a convex problem of the means.
        let is_random =
            self.allocations.iter().flat_map(Allocation::active).any(|(_, each, _)| each.is_random);
        let plant = is_random.then(|| ScaledPlant::new(steering, regulator, self.effort())).transpose()?;
        let mut conic = Conic::default();
        let mut relaxation = plant.as_ref().map(|plant| Relaxation::new(steering, plant, &mut conic));
        let mut cost = match &mut relaxation {
            Some(relaxation) => relaxation.cost(&mut conic, regulator, Some(&self.guess), self.unit)?,
            None => Linear::default(),
        };
        let shift = Shift::new(self.setting, &self.means, self.unit, self.leeway, &mut conic)?;
        let pose =
            |each: &Allocation| each.pose(steering, &self.latest, (&shift, relaxation.as_ref()), &mut conic);
        let shortfalls: Vec<_> = self.allocations.iter().map(pose).collect();
        cost = shortfalls.iter().flatten().fold(cost, |cost, each| cost.plus(self.penalty, &each.amount));
        let answer = solver.minimise(conic, &cost, TOLERANCE)?;
        let inaccurate = || Error::Inaccurate { cause: format!("Clarabel ended with {:?}", answer.status) };
        if !answer.is_point() {
            return Err(inaccurate());
        }

        let (mut closed_loop, mut lossy_step) = (free.closed_loop.clone(), None);
        if let Some(relaxation) = &relaxation {
            let relaxed = relaxation.read(&answer);
            closed_loop = covariance::recover(steering, regulator, relaxation.plant, &relaxed);
            lossy_step = covariance::randomised_step(relaxation.plant, &relaxed);
            self.guess = &self.guess * GUESS_DAMPING + relaxed.end * (1.0 - GUESS_DAMPING);
        }
        self.latest = Candidate { means: shift.read(&answer), closed_loop };
        if !self.latest.cost().is_finite() {
            return Err(inaccurate());
        }
        let moved = (&self.latest.means.miss - &free.means.miss).amax();
        let lands = self.latest.closed_loop.miss(steering) <= MAX_ERROR
            && (steering.problem.kl_weight().is_some() || moved <= self.leeway + MAX_ERROR);

        let worst = |index: usize| Some((index, self.allocations[index].worst(&shortfalls[index], &answer)?));
        let misses: Vec<_> = (0..shortfalls.len()).filter_map(worst).collect();
        self.short = misses.iter().map(|&(index, _)| index).collect();
        let is_short = !misses.is_empty();
        for allocation in &mut self.allocations {
            allocation.measure(steering, &self.latest);
            if !is_short {
                allocation.retrim();
            }
        }
        let failure = match (misses.into_iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0)), lossy_step) {
            (Some((index, (_, place))), _) => {
                Some(Error::Unheld { place, risk: self.allocations[index].requirement.risk })
            }
            _ if lands => None,
            (None, Some(step)) if covariance::may_be_lossy(steering) => Some(Error::Lossy { step }),
            _ => Some(inaccurate()),
        };
        let is_optimal = !is_random && !is_short && answer.is_optimal() && self.leeway == 0.0;
        Ok(Outcome { lands, is_short, is_optimal, failure })
    }

    /// Raises the penalty after a shortfall. Otherwise sets the unit to about the cost that is at stake.
    fn rescale(&mut self) {
        if !self.short.is_empty() {
            self.penalty = (self.penalty * PENALTY_GROWTH).min(MAX_PENALTY);
            return;
        }
        let mut unit =
            (self.latest.cost() - self.setting.free.means.cost).max(GOOD_ERROR * self.latest.cost());
        for allocation in &self.allocations {
            let [nearest, _] = allocation.scores();
            for (_, half_space, slack) in allocation.active().filter(|(_, each, _)| each.reach > 0.0) {
                let lack = (nearest * slack.deviation - slack.mean).max(0.0);
                unit = unit.max((lack / half_space.reach).powi(2));
            }
        }
        unit = unit.max(self.deviation_costs().reduce(f64::min).unwrap_or(0.0));
        // A shortfall's own scale grows with the unit's root, so this keeps its price.
        self.penalty = (self.penalty * (self.unit / unit).sqrt()).clamp(PENALTY, MAX_PENALTY);
        self.unit = unit;
    }

    /// What it costs to move each half-space of the program by its own deviation.
    fn deviation_costs(&self) -> impl Iterator<Item = f64> {
        let active = self.allocations.iter().flat_map(Allocation::active);
        active
            .map(|(_, half_space, slack)| (slack.deviation / half_space.reach).powi(2))
            .filter(|cost| cost.is_normal())
    }

    /// About what the gains will cost, in the regulator's weights. That is far below one under a loose target.
    fn effort(&self) -> f64 {
        let logs: Vec<_> = self.deviation_costs().map(f64::ln).collect();
        if logs.is_empty() || !self.setting.steering.may_be_narrower() {
            return 1.0;
        }
        let typical = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        (typical.max(self.latest.closed_loop.cost) / self.setting.regulator.weight).min(1.0)
    }
}
