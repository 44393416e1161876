//! Looks for the mean's best path from several first guesses, until they agree or have cost enough.

use rayon::prelude::*;

use super::continuation::Continuation;
use super::ddp::Ddp;
use super::effort::Effort;
use super::guesses::Guesses;
use super::model::Model;
use super::path::Path;
use crate::solve::clock::Clock;
use crate::solve::tuning::search::{
    AGREEING, CHEAP, CLEARLY_BETTER, DEAR, EXPLOITED, FEASIBLE, FINISHING, ITERATIONS, LAGGARD, ROUNDS,
    UNANIMOUS, VAIN, WALLED_IN,
};

/// With no weight in the job, `allowed_miss` is the KL to aim for.
pub fn best_path<'a>(
    model: &'a Model<'a>,
    line: &Path,
    allowed_miss: f64,
    clock: Clock,
) -> Option<Continuation<'a>> {
    let effort = Effort::new(clock).renewed(*ITERATIONS.end());
    let guesses = Guesses::new(Ddp::new(model, line.clone(), effort.clone()), allowed_miss);
    let is_free = guesses.regions.is_empty();
    let mut found: Vec<_> = guesses.free.iter().filter(|_| is_free).cloned().collect();
    let is_feasible = |path: &&Continuation| path.is_feasible(2.0 * allowed_miss);
    let (mut numbers, mut spent) = (usize::from(is_free).., effort.spent());
    let is_walled_in = guesses.is_walled_in();
    for (round, count) in ROUNDS.into_iter().enumerate() {
        // A guess that takes far longer than one that succeeded seldom ends better.
        let quickest = found.iter().filter(is_feasible).map(|path| path.ddp.effort.spent()).min();
        let agreeing = best_of(&found, allowed_miss).map_or(0, |(_, agreeing)| agreeing);
        let enough = match (quickest, agreeing) {
            (None, _) if round >= WALLED_IN && is_walled_in => 0,
            (None, _) => VAIN,
            // A job that is missed anyway needs no best path.
            _ if model.has_lost => 0,
            _ if numbers.start <= guesses.routes.len() => DEAR,
            _ if round + 1 == ROUNDS.len() || (agreeing == found.len() && agreeing >= UNANIMOUS) => 0,
            (_, 2..) => CHEAP,
            _ => DEAR,
        };
        if (is_free && !guesses.is_curved)
            || effort.is_late()
            || (round > 0 && spent * model.work() >= enough)
        {
            break;
        }
        let iterations = quickest
            .map_or(if is_walled_in { 0 } else { usize::MAX }, |spent| LAGGARD * spent)
            .clamp(*ITERATIONS.start(), *ITERATIONS.end());
        let numbers: Vec<_> = numbers.by_ref().take(count).collect();
        let paths: Vec<_> =
            numbers.into_par_iter().filter_map(|number| guesses.follow(number, iterations)).collect();
        spent += paths.iter().map(|path| path.ddp.effort.spent()).sum::<usize>();
        found.extend(paths);
    }
    if found.is_empty() {
        found.extend(guesses.follow(0, *ITERATIONS.start()));
    }
    let mut best = found.swap_remove(best_of(&found, allowed_miss)?.0);
    let was_cut_short = best.ddp.effort.is_over();
    best.allow(FINISHING);
    if was_cut_short {
        best.settle(allowed_miss);
    }
    Some(best)
}

/// The path that the straight line leads to.
pub fn first_path<'a>(
    model: &'a Model<'a>,
    line: &Path,
    allowed_miss: f64,
    clock: Clock,
) -> Option<Continuation<'a>> {
    let effort = Effort::new(clock).renewed(*ITERATIONS.start());
    let mut path = Continuation::new(Ddp::new(model, line.clone(), effort), None)?;
    path.settle(allowed_miss);
    Some(path)
}

/// The best path on a finer `model` than `earlier` was found on.
pub fn refined_path<'a>(
    earlier: &Continuation,
    model: &'a Model<'a>,
    line: &Path,
    allowed_miss: f64,
    clock: Clock,
) -> Option<Continuation<'a>> {
    let moved = earlier.moved_to(model, allowed_miss);
    // A path that is much dearer here may have won only by exploiting the integration's error.
    let was_true =
        |path: &Continuation| path.ddp.cost() - earlier.ddp.cost() <= EXPLOITED * path.ddp.cost().abs();
    if moved.as_ref().is_some_and(was_true) {
        return moved;
    }
    let mut found: Vec<_> = moved.into_iter().chain(best_path(model, line, allowed_miss, clock)).collect();
    Some(found.swap_remove(best_of(&found, allowed_miss)?.0))
}

/// The place of the best path, and how many are as good.
fn best_of(paths: &[Continuation], allowed_miss: f64) -> Option<(usize, usize)> {
    let score = |path: &Continuation| {
        let ddp = &path.ddp;
        match ddp.model.problem.kl_weight() {
            Some(weight) => (path.violation().max(FEASIBLE), 0.0, ddp.cost() + weight * ddp.miss()),
            None => (path.violation().max(FEASIBLE), ddp.miss().max(2.0 * allowed_miss), ddp.cost()),
        }
    };
    let scores: Vec<_> = paths.iter().map(score).collect();
    // Constraints come first, then the target, and then the cost, which must be lower by this share.
    let beats = |own: (f64, f64, f64), other: (f64, f64, f64), share: f64| {
        let by_factor = |own: f64, other: f64, factor: f64| {
            (own.max(other) > factor * own.min(other)).then_some(own < other)
        };
        by_factor(own.0, other.0, 2.0)
            .or(by_factor(own.1, other.1, 1.1))
            .unwrap_or(own.2 < other.2 - share * other.2.abs())
    };
    let best = (0..paths.len()).reduce(|best, index| {
        if beats(scores[index], scores[best], CLEARLY_BETTER) { index } else { best }
    })?;
    Some((best, scores.iter().filter(|&&score| !beats(scores[best], score, AGREEING)).count()))
}
