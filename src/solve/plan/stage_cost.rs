//! What the mean's path pays at each step, as a value and as a Gauss–Newton model.

use drover::linalg::{Matrix, Vector};
use drover::problem::{KeepOut, Moving, Problem};

use super::goal::Goal;

/// The path passes a wall at this share of the cloud's width. More would close gaps that feedback can squeeze through.
const BERTH: f64 = 0.4;

/// A convex quadratic model of a cost, in a step's state, control and next state side by side.
pub struct Model {
    pub gradient: Vector,
    pub hessian: Matrix,
}

/// A point that the path is pulled through for a while, to make it try another way round the obstacles.
#[derive(Clone, Debug)]
pub struct Waypoint {
    pub step: usize,
    pub point: Vector,
    /// Per coordinate; zero for those that are free.
    pub stiffness: Vector,
}

pub struct StageCost<'a> {
    problem: &'a Problem,
    /// For each step, the cloud's variance in each coordinate, which blurs the potentials.
    variances: Vec<Vector>,
    /// The shapes that the cloud cannot flow around, widened by its spread.
    walls: Vec<KeepOut>,
    pub wall_weight: f64,
    pub waypoint: Option<Waypoint>,
}

impl<'a> StageCost<'a> {
    pub fn new(problem: &'a Problem, goal: &Goal) -> Self {
        let horizon = problem.horizon();
        let widths: Vec<_> =
            (0..=horizon).map(|step| goal.widths_at(problem, step as f64 / horizon as f64)).collect();
        let spread = |shape: &KeepOut, step: usize| widths[step].select_rows(&shape.dims);
        let is_wall =
            |shape: &&KeepOut| shape.half_widths.at(0).component_div(&spread(shape, horizon / 2)).max() > 1.0;
        let widened = |shape: &KeepOut| {
            let half_widths =
                (0..=horizon).map(|step| shape.half_widths.at(step) + spread(shape, step) * BERTH).collect();
            KeepOut { half_widths: Moving(half_widths), ..shape.clone() }
        };
        Self {
            problem,
            walls: problem.keep_outs.iter().filter(is_wall).map(widened).collect(),
            variances: widths.iter().map(|widths| widths.component_mul(widths)).collect(),
            wall_weight: 0.0,
            waypoint: None,
        }
    }

    pub fn has_walls(&self) -> bool {
        !self.walls.is_empty()
    }

    /// Whether the cost has local minima of its own.
    pub fn has_obstacles(&self) -> bool {
        self.has_walls() || !self.problem.potentials.is_empty()
    }

    /// The cost of the step from `state` under `control` to `next`. Its model is added to `model`.
    pub fn evaluate(
        &self,
        step: usize,
        state: &Vector,
        control: &Vector,
        next: &Vector,
        mut model: Option<&mut Model>,
    ) -> f64 {
        let (n, m) = (state.len(), control.len());
        let mut cost = 0.0;
        for (weight, value, start) in
            [(&self.problem.state_cost, state, 0), (&self.problem.control_cost, control, n)]
        {
            let slope = weight * value;
            cost += slope.dot(value);
            if let Some(Model { gradient, hessian }) = model.as_deref_mut() {
                gradient.rows_mut(start, value.len()).axpy(2.0, &slope, 1.0);
                hessian
                    .view_mut((start, start), weight.shape())
                    .zip_apply(weight, |sum, entry| *sum += 2.0 * entry);
            }
        }
        // Each other term is a residual squared. `slopes` is only called where the model needs it.
        let mut add_square = |residual: f64, slopes: &dyn Fn() -> Vec<(usize, f64)>| {
            cost += residual * residual;
            let Some(Model { gradient, hessian }) = model.as_deref_mut() else {
                return;
            };
            let slopes = slopes();
            for &(row, slope) in &slopes {
                gradient[row] += 2.0 * residual * slope;
                slopes.iter().for_each(|&(column, other)| hessian[(row, column)] += 2.0 * slope * other);
            }
        };
        for potential in &self.problem.potentials {
            let square = potential.radius * potential.radius;
            let axes = potential.dims.iter().zip(potential.center.at(step));
            let axes = axes
                .map(|(&dim, center)| (dim, state[dim] - center, square + 2.0 * self.variances[step][dim]));
            let (exponent, height) =
                axes.clone().fold((0.0, potential.weight), |(exponent, height), (_, offset, blurred)| {
                    (exponent + offset * offset / blurred, height * (square / blurred).sqrt())
                });
            let root = (height * (-exponent).exp()).sqrt();
            add_square(root, &|| {
                axes.clone().map(|(dim, offset, blurred)| (dim, -root * offset / blurred)).collect()
            });
        }
        for wall in &self.walls {
            // The depth of the whole segment, so that a path gains nothing by jumping a wall.
            let depth = |from: &Vector, to: &Vector| {
                self.wall_weight.sqrt() * (1.0 - wall.closest_approach(step, from.as_slice(), to.as_slice()))
            };
            let residual = depth(state, next);
            let slopes = |(&dim, width): (&usize, &f64)| {
                let nudge = Vector::from_fn(n, |row, _| if row == dim { 1e-6 * width } else { 0.0 });
                let slope = |nudged: f64| (nudged - residual) / nudge[dim];
                [
                    (dim, slope(depth(&(state + &nudge), next))),
                    (n + m + dim, slope(depth(state, &(next + &nudge)))),
                ]
            };
            if residual > 0.0 {
                add_square(residual, &|| {
                    wall.dims.iter().zip(wall.half_widths.at(step)).flat_map(slopes).collect()
                });
            }
        }
        if let Some(Waypoint { point, stiffness, .. }) =
            self.waypoint.as_ref().filter(|waypoint| waypoint.step == step)
        {
            (0..n).for_each(|dim| {
                add_square(stiffness[dim] * (state[dim] - point[dim]), &|| vec![(dim, stiffness[dim])])
            });
        }
        cost
    }
}
