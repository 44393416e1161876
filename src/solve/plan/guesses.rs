//! First guesses of the mean's path, each of another kind or with other random draws.

use std::f64::consts::PI;

use drover::job::Structure;
use drover::job::terms::Region;
use drover::linalg::Vector;
use drover::random::{Rng, normal_matrix, stream};

use super::continuation::Continuation;
use super::ddp::{Ddp, Spring};
use super::path::keep_inside;
use super::route::{routes, walled_states};
use crate::solve::tuning::search::{DETOUR, GENTLE_WAVES, HARDER, PULLS, SPRING, WAVES};

pub struct Guesses<'a> {
    /// The straight line.
    line: Ddp<'a>,
    /// What that leads to while there are no walls. It gives the other guesses their sizes.
    pub free: Option<Continuation<'a>>,
    /// Of what a path may pass on either side of.
    pub regions: Vec<Region>,
    /// Whether the plant or the terms can make local minima.
    pub is_curved: bool,
    allowed_miss: f64,
    /// Springs along each way round the walls.
    pub routes: Vec<Vec<Spring>>,
}

impl<'a> Guesses<'a> {
    pub fn new(line: Ddp<'a>, allowed_miss: f64) -> Self {
        let (model, problem) = (line.model, line.model.problem);
        let mut free = Continuation::new(line.clone(), None);
        free.iter_mut().for_each(|path| path.settle(allowed_miss));
        let walls = model.rows().filter_map(|row| row.wall.clone());
        let reference = free.as_ref().map_or(&line, |free| &free.ddp);
        let has_walls = walled_states(reference).max() > 0.0;
        let ways =
            if has_walls { routes(reference, &mut stream(problem.seed(), "guess", 1)) } else { Vec::new() };
        Self {
            routes: ways.into_iter().filter_map(|way| along(way, reference)).collect(),
            regions: walls.chain(problem.costs.iter().filter_map(|cost| cost.region())).collect(),
            is_curved: problem.plant.structure() != Structure::Affine || !model.is_convex,
            line,
            free,
            allowed_miss,
        }
    }

    /// Whether a way round the walls was looked for in vain.
    pub fn is_walled_in(&self) -> bool {
        self.routes.is_empty() && walled_states(&self.line).max() > 0.0
    }

    /// Solves from the guess with this number, within so many `iterations`. Number 0 is the free path, and the routes come next.
    pub fn follow(&self, number: usize, iterations: usize) -> Option<Continuation<'a>> {
        let rng = &mut stream(self.line.model.problem.seed(), "guess", number as u64);
        let route = number.checked_sub(1).and_then(|place| self.routes.get(place));
        let mut path = if number == 0 || route.is_some() {
            let mut path = self.free.clone()?;
            path.allow(iterations);
            path.expect_a_detour();
            path.ddp.springs.extend(route.into_iter().flatten().cloned());
            for _ in 0..route.map_or(0, |_| PULLS) {
                path.solve();
                if !path.ddp.excesses(&path.ddp.values).any(|(row, _)| row.wall.is_some()) {
                    break;
                }
                path.ddp.springs.iter_mut().for_each(|spring| spring.stiffness *= HARDER);
            }
            path
        } else {
            let mut line = self.line.clone();
            line.effort = line.effort.renewed(iterations);
            let mut path = self.varied(line, number, rng)?;
            path.settle(self.allowed_miss);
            path
        };
        if !self.regions.is_empty() {
            path.ddp.springs.clear();
            path.raise_walls();
            path.settle(self.allowed_miss);
        }
        Some(path)
    }

    fn reference(&self) -> &Ddp<'a> {
        self.free.as_ref().map_or(&self.line, |free| &free.ddp)
    }

    fn varied(&self, mut line: Ddp<'a>, number: usize, rng: &mut Rng) -> Option<Continuation<'a>> {
        let reference = self.reference();
        if !self.regions.is_empty() && (!self.is_curved || number.is_multiple_of(2)) {
            line.springs.push(detour(reference, &self.regions, rng));
            add_waves(&mut line, reference, if self.is_curved { GENTLE_WAVES } else { 0.0 }, rng);
            return Continuation::new(
                line,
                self.free.as_ref().map(|free| free.ddp.barriers.target_weight * free.ddp.detour_factor()),
            );
        }
        if number.is_multiple_of(4) {
            add_waves(&mut line, reference, 1.0, rng);
            return Continuation::open_loop(line, None);
        }
        if number > 1 {
            bend(&mut line, reference, rng);
        }
        Continuation::by_multiple_shooting(line, reference)
    }
}

/// Adds slow waves to the controls of a guess. At a `size` of 1 they are as large as those of `reference`.
fn add_waves(ddp: &mut Ddp, reference: &Ddp, size: f64, rng: &mut Rng) {
    let (problem, horizon) = (ddp.model.problem, ddp.path.controls.len());
    let (n, m) = (problem.states(), problem.controls());
    let used = reference
        .path
        .controls
        .iter()
        .zip(&ddp.path.controls)
        .map(|(used, idle)| (used - idle).map(|value| value * value));
    let usual =
        (used.sum::<Vector>() / horizon as f64).map(f64::sqrt).sup(&(ddp.units.rows(n, m) * GENTLE_WAVES));
    let amplitudes = normal_matrix(m, WAVES, rng) * (size * (2.0 / WAVES as f64).sqrt());
    for (step, control) in ddp.path.controls.iter_mut().enumerate() {
        let waves =
            Vector::from_fn(WAVES, |wave, _| (PI * wave as f64 * (step as f64 + 0.5) / horizon as f64).cos());
        let mut moved = &*control + (&amplitudes * waves).component_mul(&usual);
        keep_inside(problem, control, &mut moved);
        *control = moved;
    }
    ddp.values = ddp.model.values(&ddp.path);
}

/// Adds slow waves to the states of a guess, about as large as the travel of `reference`. The start stays.
fn bend(ddp: &mut Ddp, reference: &Ddp, rng: &mut Rng) {
    let (n, horizon) = (ddp.model.problem.states(), ddp.path.controls.len());
    let amplitudes = normal_matrix(n, WAVES, rng);
    for (step, state) in ddp.path.states.iter_mut().enumerate() {
        let wave = |wave: usize, _| {
            (PI / 2.0 * ((wave + 1) * step) as f64 / horizon as f64).sin() / (wave + 2) as f64
        };
        *state += (&amplitudes * Vector::from_fn(WAVES, wave)).component_mul(&reference.units.rows(0, n));
    }
    ddp.values = ddp.model.values(&ddp.path);
}

/// To a point beside the middle of the straight line, about as far off as the journey is long.
fn detour(reference: &Ddp, regions: &[Region], rng: &mut Rng) -> Spring {
    let (states, horizon) = (&reference.path.states, reference.path.controls.len());
    let mut is_used = Vector::zeros(states[0].len());
    regions.iter().flat_map(|region| &region.dims).for_each(|&dim| is_used[dim] = 1.0);
    let journey = (&states[horizon] - &states[0]).component_mul(&is_used).norm();
    let reach = regions.iter().map(|region| region.half_widths.min()).fold(DETOUR * journey, f64::max);
    let point =
        states[0].lerp(&states[horizon], 0.5) + normal_matrix(is_used.len(), 1, rng).column(0) * reach;
    Spring {
        step: horizon / 2,
        point,
        stiffness: is_used * (SPRING * reference.detour_cost() / (reach * reach)),
    }
}

fn along(points: Vec<Vector>, reference: &Ddp) -> Option<Vec<Spring>> {
    let stride = points[0].metric_distance(&points[1]);
    let stiffness = walled_states(reference)
        * (SPRING * reference.detour_cost() / (stride * points.len() as f64).powi(2) * SPRING);
    let spring = |(step, point)| Spring { step, point, stiffness: stiffness.clone() };
    stride.is_normal().then(|| points.into_iter().enumerate().map(spring).collect())
}
