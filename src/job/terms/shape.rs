//! Ellipsoids and boxes to keep out of.
//!
//! A shape's *gauge* is the factor by which it would have to grow to touch something. A trajectory keeps
//! out if the straight segment between each two of its steps has a gauge of 1 or more.

use super::{Condition, Inequality, Region, Variables};
use crate::job::graph::{Binary, Graph, Node, Unary};
use crate::linalg::Vector;

/// A value that is fixed, or given for each of the steps 0 to N.
#[derive(Clone, Debug)]
pub struct Moving(pub Vec<Vector>);

impl Moving {
    pub fn at(&self, step: usize) -> &Vector {
        &self.0[step.min(self.0.len() - 1)]
    }

    /// The value at `step`, as formulas.
    pub(super) fn nodes(&self, graph: &mut Graph, step: Node) -> Vec<Node> {
        graph.scheduled_vector(step, &self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A ball is an ellipsoid with equal radii.
    Ellipsoid,
    Box,
}

/// An open set that trajectories must avoid.
#[derive(Clone, Debug)]
pub struct KeepOut {
    /// Its place in the job's `obstacles`, for messages.
    pub index: usize,
    pub shape: Shape,
    pub dims: Vec<usize>,
    pub center: Moving,
    /// Radii, or half of a box's sides. All positive.
    pub half_widths: Moving,
}

impl KeepOut {
    /// The state in coordinates in which the shape is the unit ball, or the cube from −1 to 1.
    pub fn local(&self, step: usize, state: &[f64]) -> impl Iterator<Item = f64> + Clone {
        let (center, widths) = (self.center.at(step), self.half_widths.at(step));
        self.dims.iter().enumerate().map(move |(axis, &dim)| (state[dim] - center[axis]) / widths[axis])
    }

    pub fn contains(&self, step: usize, state: &[f64]) -> bool {
        let mut local = self.local(step, state);
        match self.shape {
            Shape::Ellipsoid => local.map(|value| value * value).sum::<f64>() < 1.0,
            Shape::Box => local.all(|value| value.abs() < 1.0),
        }
    }

    /// Whether the straight segment from `from` at `step` to `to` at the next step enters the shape,
    /// which moves evenly between the two.
    pub fn is_cut(&self, step: usize, from: &[f64], to: &[f64]) -> bool {
        self.closest_approach(step, from, to) < 1.0
    }

    /// Whether a segment that cuts the shape goes through it like a wall, and does not just clip its edge.
    pub fn is_crossed(&self, step: usize, from: &[f64], to: &[f64]) -> bool {
        let mut axes = self.local(step, from).zip(self.local(step + 1, to));
        axes.any(|(start, end)| start * end < 0.0 && (end - start).abs() > 1.0)
    }

    /// The factor by which the shape would have to grow to touch that segment. Below 1, it is cut.
    pub fn closest_approach(&self, step: usize, from: &[f64], to: &[f64]) -> f64 {
        let axes =
            self.local(step, from).zip(self.local(step + 1, to)).map(|(start, end)| (start, end - start));
        let point = |share: f64| {
            let share = if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) };
            axes.clone().map(move |(start, delta)| start + share * delta)
        };
        match self.shape {
            Shape::Ellipsoid => {
                let (along, length) = axes.clone().fold((0.0, 0.0), |(a, l), (s, d)| (a - s * d, l + d * d));
                point(along / length).map(|value| value * value).sum::<f64>().sqrt()
            }
            Shape::Box => {
                // The largest |coordinate| is convex and piecewise linear, so it is least at an end or a kink.
                let kinks = axes.clone().enumerate().flat_map(|(axis, (s, d))| {
                    axes.clone().skip(axis).flat_map(move |(t, e)| [(t - s) / (d - e), -(t + s) / (d + e)])
                });
                let size = |share| point(share).map(f64::abs).fold(0.0, f64::max);
                kinks.chain([0.0, 1.0]).map(size).fold(f64::INFINITY, f64::min)
            }
        }
    }
}

impl Condition for KeepOut {
    fn inequalities(&self, graph: &mut Graph, at: &Variables) -> Vec<Inequality> {
        let next_step = graph.offset(at.step, 1.0);
        let [centers, widths] = [&self.center, &self.half_widths].map(|each| {
            let [first, last] = [at.step, next_step].map(|step| each.nodes(graph, step));
            let Some(span) = at.span else { return [first, last] };
            let moves = graph.differences(&last, &first);
            span.map(|share| {
                let moved = |(&from, &by)| {
                    let part = graph.mul(share, by);
                    graph.add(from, part)
                };
                first.iter().zip(&moves).map(moved).collect()
            })
        });
        let local = |(axis, &dim): (usize, &usize)| {
            let offsets = [(at.state[dim], 0), (at.next[dim], 1)]
                .map(|(value, end)| graph.sub(value, centers[end][axis]));
            let [from, to] = at.nearest(graph, dim, offsets);
            (graph.div(from, widths[0][axis]), graph.div(to, widths[1][axis]))
        };
        let (from, to): (Vec<_>, Vec<_>) = self.dims.iter().enumerate().map(local).unzip();
        let gauge = match self.shape {
            Shape::Ellipsoid => ball_gauge(graph, &from, &to),
            Shape::Box => cube_gauge(graph, &from, &to),
        };
        let region = Region { dims: self.dims.clone(), half_widths: self.half_widths.at(0).clone() };
        vec![Inequality::outside(graph, at, gauge, self.index, region)]
    }

    fn operations(&self) -> usize {
        self.dims.len() * if self.shape == Shape::Box { 12 + 5 * self.dims.len() } else { 16 }
    }
}

/// The distance from the origin to the segment.
fn ball_gauge(graph: &mut Graph, from: &[Node], to: &[Node]) -> Node {
    let back = graph.differences(from, to);
    let along = graph.dot(from.iter().copied().zip(back.iter().copied()));
    let length = graph.sum_of_squares(&back);
    let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
    let share = graph.quotient_or_zero(along, length);
    let share = graph.clip(share, zero, one);
    let moves: Vec<_> = back.iter().map(|&back| graph.mul(share, back)).collect();
    let nearest = graph.differences(from, &moves);
    graph.norm(&nearest)
}

/// The least ∞-norm on the segment. By duality it is set by one face, or by the segment's line in one
/// plane of two axes: the separating axis theorem.
fn cube_gauge(graph: &mut Graph, from: &[Node], to: &[Node]) -> Node {
    let travel = graph.differences(to, from);
    let lengths: Vec<_> = travel.iter().map(|&travel| graph.unary(Unary::Abs, travel)).collect();
    let mut gauges = Vec::new();
    for axis in 0..from.len() {
        let [lower, upper] = [Binary::Min, Binary::Max].map(|op| graph.binary(op, from[axis], to[axis]));
        gauges.extend([lower, graph.unary(Unary::Neg, upper)]);
        for other in 0..axis {
            let area = graph.cross([from[axis], from[other]], [travel[axis], travel[other]]);
            let (area, length) = (graph.unary(Unary::Abs, area), graph.add(lengths[axis], lengths[other]));
            gauges.push(graph.quotient_or_zero(area, length));
        }
    }
    graph.extreme(Binary::Max, &gauges)
}
