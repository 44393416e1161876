//! One requirement's part of a round's program: its half-spaces, and its risk shared out among them.
//!
//! A half-space with the score z needs a mean slack of `z·√V`, where V is its variance. That product is not
//! convex, but around `(z₀, σ)` it is at most `σ·(z + (z − z₀)²/2z₀) + z₀·(V − σ²)/2σ`, which is. So one
//! program chooses the means, the covariances and the scores together.

use std::f64::consts::TAU;

use super::requirement::{HalfSpace, Requirement, Slack};
use super::shift::Shift;
use super::union::Union;
use crate::solve::exact::conic::{Answer, Conic, Linear};
use crate::solve::exact::error::Place;
use crate::solve::exact::relaxation::Relaxation;
use crate::solve::exact::settings::{
    AIM, CLEARANCE, KNOTS, LEAST_KNOT_GAP, LEAST_TANGENT, LONGEST_FALL, NEGLIGIBLE, NO_SHORTFALL,
    TANGENT_SHRINK,
};
use crate::solve::exact::steering::Steering;
use crate::solve::exact::{Candidate, Error};
use crate::solve::normal::{joint_tail, score, tail};

pub struct Allocation {
    pub requirement: Requirement,
    /// The most that `bound` may be: the risk, less a margin for the report's sampling.
    pub limit: f64,
    /// On the chance that the latest policy breaks the requirement.
    pub bound: f64,
    /// The latest policy's.
    slacks: Vec<Slack>,
    /// σ for each half-space in the program. One joins when a policy comes near it, and then stays.
    tangents: Vec<Option<f64>>,
    /// The share of the aim that is handed out. It falls when a round's policy takes more than it was given.
    trim: f64,
}

/// An unknown by which a half-space may be missed at a price, so that every program has a solution.
pub struct Shortfall {
    pub amount: Linear,
    /// A smaller amount is no miss.
    tolerance: f64,
    place: usize,
}

impl Allocation {
    /// Fails if the requirement is broken before any control can act on it.
    pub fn new(
        steering: &Steering,
        requirement: Requirement,
        limit: f64,
        free: &Candidate,
    ) -> Result<Self, Error> {
        let (slacks, risk) = (requirement.slacks(free), requirement.risk);
        let fixed = |(half_space, slack): (&HalfSpace, &Slack)| {
            if half_space.reach == 0.0 { slack.score() } else { f64::INFINITY }
        };
        let scores: Vec<_> = requirement.half_spaces.iter().zip(&slacks).map(fixed).collect();
        let chance = Union::new(steering, &requirement, &free.closed_loop, &scores).bound;
        let worst = requirement.half_spaces.iter().zip(&scores).min_by(|a, b| a.1.total_cmp(b.1));
        if let Some((worst, _)) = worst.filter(|_| chance > risk) {
            let place = requirement.place(worst);
            return Err(match risk == 0.0 && worst.is_random {
                true => Error::NoRisk(place),
                false => Error::Start { place, chance: chance.min(1.0), risk },
            });
        }
        // Where the start leaves no room for the margin, half of what it does leave is kept.
        let limit = if chance < AIM * limit { limit } else { ((chance + risk) / 2.0 / AIM).min(risk) };
        let tangents = vec![None; slacks.len()];
        let mut allocation = Self { requirement, limit, bound: 0.0, slacks, tangents, trim: 1.0 };
        allocation.measure(steering, free);
        Ok(allocation)
    }

    /// Takes `candidate` as the latest policy.
    pub fn measure(&mut self, steering: &Steering, candidate: &Candidate) {
        self.slacks = self.requirement.slacks(candidate);
        let scores: Vec<_> = self.slacks.iter().map(|slack| slack.score()).collect();
        self.bound = Union::new(steering, &self.requirement, &candidate.closed_loop, &scores).bound;
    }

    pub fn holds(&self) -> bool {
        self.bound <= self.limit
    }

    /// Corrects the next round by what the latest policy took, after a round that had no shortfall.
    pub fn retrim(&mut self) {
        // Half-spaces that were not in the program say nothing of its errors.
        let farthest = self.scores()[1];
        let is_new = |(slack, tangent): (&Slack, &Option<f64>)| tangent.is_none() && slack.score() < farthest;
        let outside = self.slacks.iter().zip(&self.tangents).filter(|&each| is_new(each));
        let bound = self.bound - outside.map(|(slack, _)| tail(slack.score())).sum::<f64>();
        if bound > 0.0 {
            self.trim = (self.trim * (AIM * self.limit / bound).max(0.5)).min(1.0);
        }
    }

    /// Moves the tangents to the latest policy, and takes in the half-spaces that it comes near.
    pub fn follow(&mut self) -> Result<(), Error> {
        let ([_, farthest], holds) = (self.scores(), self.holds());
        for ((half_space, slack), tangent) in
            self.requirement.half_spaces.iter().zip(&self.slacks).zip(&mut self.tangents)
        {
            let is_near = slack.score() < farthest;
            if is_near && half_space.is_random && self.limit == 0.0 {
                return Err(Error::NoRisk(self.requirement.place(half_space)));
            }
            *tangent = match *tangent {
                _ if !half_space.is_random => tangent.or(is_near.then_some(0.0)),
                // A control without feedback has no deviation yet, so its miss gives the scale.
                None if slack.deviation == 0.0 => is_near.then_some(-slack.mean / farthest),
                None => (is_near && !holds).then_some(slack.deviation),
                // From afar, any σ up to `mean/farthest` admits the policy. This one leaves room both ways.
                Some(last) => {
                    let between = (slack.deviation * slack.mean.max(0.0) / farthest).sqrt();
                    Some(slack.deviation.max(between).max(last / TANGENT_SHRINK))
                }
            };
        }
        Ok(())
    }

    /// The half-spaces in the program, each with its place and the latest policy's slack.
    pub fn active(&self) -> impl Iterator<Item = (usize, &HalfSpace, Slack)> {
        let places = (0..self.slacks.len()).filter(|&place| self.tangents[place].is_some());
        places.map(|place| (place, &self.requirement.half_spaces[place], self.slacks[place]))
    }

    /// The score at which one half-space takes all of the risk, and that past which it takes next to none.
    pub fn scores(&self) -> [f64; 2] {
        [AIM, NEGLIGIBLE / self.slacks.len() as f64].map(|share| score(share * self.limit))
    }

    /// Adds the requirement to a program. That has a `relaxation` if any of its half-spaces is random.
    pub fn pose(
        &self,
        steering: &Steering,
        latest: &Candidate,
        (shift, relaxation): (&Shift, Option<&Relaxation>),
        conic: &mut Conic,
    ) -> Vec<Shortfall> {
        let range @ [nearest, farthest] = self.scores();
        let (mut scores, mut shares) =
            (vec![f64::INFINITY; self.slacks.len()], vec![Linear::default(); self.slacks.len()]);
        let mut shortfalls = Vec::new();
        for (place, half_space, slack) in self.active() {
            let (mut room, mut sigma) = (shift.mean_slack(half_space), 0.0);
            if let Some(relaxation) = relaxation.filter(|_| half_space.is_random) {
                let slope = relaxation.plant.slope(half_space.step, &half_space.slope);
                sigma = self.tangents[place].unwrap_or(0.0).max(LEAST_TANGENT * slope.norm());
                let score = slack.score().clamp(nearest, farthest);
                let (deviations, share) = self.tail_chords(score, range, conic);
                let growth = Linear::constant(-sigma)
                    .plus(sigma.recip(), &relaxation.variance(half_space.step, &slope));
                room = room.plus(-sigma, &deviations).plus(-score.max(0.0) / 2.0, &growth);
                (scores[place], shares[place]) = (score, share);
            }
            let size = sigma.max(half_space.reach * shift.size);
            let clearance = CLEARANCE * size + half_space.rounding(&latest.means);
            let (amount, unit) = (conic.scalar(), size.max(slack.mean));
            conic.nonnegative(amount.clone());
            conic.nonnegative(
                Linear::constant(-clearance / unit).plus(unit.recip(), &room).plus(1.0, &amount),
            );
            shortfalls.push(Shortfall {
                amount,
                tolerance: (NO_SHORTFALL * sigma + clearance / 2.0) / unit,
                place,
            });
        }
        if scores.iter().any(|score| score.is_finite()) {
            self.share_out(
                &Union::new(steering, &self.requirement, &latest.closed_loop, &scores),
                &scores,
                &shares,
                conic,
            );
        }
        shortfalls
    }

    /// The largest of these shortfalls that is a miss.
    pub fn worst(&self, shortfalls: &[Shortfall], answer: &Answer) -> Option<(f64, Place)> {
        let amounts = shortfalls.iter().map(|each| (each.amount.value(answer), each));
        let (amount, worst) =
            amounts.filter(|(amount, each)| *amount > each.tolerance).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some((amount, self.requirement.place(&self.requirement.half_spaces[worst.place])))
    }

    /// Two new unknowns: `z + (z − z₀)²/2z₀`, and the tail at z over the limit. The second is convex in the
    /// first, so chords bound it from above.
    fn tail_chords(&self, around: f64, [nearest, farthest]: [f64; 2], conic: &mut Conic) -> (Linear, Linear) {
        // Below a score of one the parabola would be needlessly steep. The policy is checked in any case.
        let scale = around.max(1.0);
        let nearest = nearest.max(around - LONGEST_FALL * scale);
        let inner = KNOTS.map(|change| (around + change / scale).clamp(nearest, farthest));
        let mut knots = [&[nearest][..], &inner, &[farthest]].concat();
        knots.dedup_by(|next, last| *next - *last < LEAST_KNOT_GAP);
        let point = |z: f64| (z + (z - around).powi(2) / (2.0 * scale), convex_tail(z) / self.limit);
        let points: Vec<_> = knots.into_iter().map(point).collect();

        let (deviations, share) = (conic.scalar(), conic.scalar());
        conic.nonnegative(Linear::constant(-points[0].0).plus(1.0, &deviations));
        conic.nonnegative(Linear::constant(-points[points.len() - 1].1).plus(1.0, &share));
        for (from, to) in points.iter().zip(&points[1..]) {
            let slope = (to.1 - from.1) / (to.0 - from.0);
            conic.nonnegative(
                Linear::constant(slope * from.0 - from.1).plus(-slope, &deviations).plus(1.0, &share),
            );
        }
        (deviations, share)
    }

    /// Holds a convex model of the union's bound to the aim. In it, the ends of an edge overlap by a fixed
    /// part of the lesser one's tail. The model is scaled to agree with the bound at `scores`.
    fn share_out(&self, union: &Union, scores: &[f64], shares: &[Linear], conic: &mut Conic) {
        let mut total = shares.iter().fold(Linear::default(), |sum, share| sum.plus(1.0, share));
        let mut modelled: f64 = scores.iter().copied().map(convex_tail).sum();
        for edge in &union.forest {
            let score = scores[edge.ends[0]].max(scores[edge.ends[1]]);
            let (part, lesser) = (joint_tail(score, score, edge.correlation) / tail(score), conic.scalar());
            for end in edge.ends {
                conic.nonnegative(shares[end].clone().plus(-1.0, &lesser));
            }
            conic.nonnegative(lesser.clone());
            total = total.plus(-part, &lesser);
            modelled -= part * convex_tail(score);
        }
        conic.nonnegative(Linear::constant(AIM * self.trim * modelled / union.bound).plus(-1.0, &total));
    }
}

/// The tail, continued by its tangent below a score of zero, where it is concave.
fn convex_tail(score: f64) -> f64 {
    if score < 0.0 { 0.5 - score / TAU.sqrt() } else { tail(score) }
}
