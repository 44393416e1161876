//! The job's limits and its target as smooth rows for the planner.

use std::ops::Range;

use drover::job::Problem;
use drover::job::graph::{Binary, Graph, Node, Op, Unary};
use drover::job::terms::{Region, Variables};

use super::fit::GaussianFit;
use super::kinks;
use crate::solve::tuning::model::GAUGE_ROUNDING;

#[derive(Clone, Debug)]
pub struct Row {
    pub kind: RowKind,
    pub steps: Range<usize>,
    /// For a keep-out shape.
    pub wall: Option<Region>,
    /// What it can be given up by, along with the other rows of its requirement or its shape.
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowKind {
    /// An excess of the chance constraint with this place.
    Chance(usize),
    /// An excess of a chance constraint that no path keeps. It has a fixed price, so that it spoils no other.
    Lost,
    /// An excess over the limits on the controls.
    Saturation,
    /// One of the targets' stacked values, in its target's units.
    Target(usize),
}

/// The chance constraints' rows with their excesses, and the extents of all shapes and potentials.
pub fn constraint_rows(
    problem: &Problem,
    fit: &GaussianFit,
    graph: &mut Graph,
    at: &Variables,
    lost: &[String],
) -> (Vec<(Row, Node)>, Vec<Region>) {
    let mut rows: Vec<(Row, Node)> = Vec::new();
    let mut obstacles: Vec<_> = problem.costs.iter().filter_map(|cost| cost.region()).collect();
    let spread = fit.widths_at(0.5);
    for (constraint, inequality) in problem.inequalities(graph, at) {
        let pointer = &problem.constraints[constraint].pointer;
        let name = if inequality.region.is_some() { &inequality.label } else { pointer };
        let kind = if lost.contains(name) || lost.contains(pointer) {
            RowKind::Lost
        } else {
            RowKind::Chance(constraint)
        };
        if kind == RowKind::Lost && inequality.region.is_some() {
            continue;
        }
        obstacles.extend(inequality.region.clone());
        let excesses = match &inequality.region {
            None => kinks::split(graph, inequality.smaller, inequality.larger),
            // A cloud can flow round a shape that is smaller than itself, so its mean need not.
            Some(region)
                if region.half_widths.component_div(&spread.select_rows(&region.dims)).max() <= 1.0 =>
            {
                Vec::new()
            }
            Some(_) => {
                // Rounding shrinks a shape with corners, which would open a crack between two that touch.
                let has_corners = matches!(graph.op(inequality.larger), Op::Binary(Binary::Max, ..));
                let excess = inequality.excess(graph);
                let excess = graph.offset(excess, if has_corners { 1.5 * GAUGE_ROUNDING } else { 0.0 });
                kinks::rounded(graph, &[excess], |_, op| {
                    (!matches!(op, Op::Unary(Unary::Sqrt, _))).then_some(GAUGE_ROUNDING)
                })
            }
        };
        for excess in excesses {
            // No policy moves the start.
            let first = usize::from(!graph.reads_input(&[excess], |input| input >= problem.states()));
            let steps = inequality.steps.start.max(first)..inequality.steps.end;
            rows.push((Row { kind, steps, wall: inequality.region.clone(), name: name.clone() }, excess));
        }
    }
    (rows, obstacles)
}

pub fn saturation_rows(problem: &Problem, graph: &mut Graph, at: &Variables) -> Vec<Node> {
    let Some(saturation) = &problem.saturation else { return Vec::new() };
    let mut rows = Vec::new();
    for (index, &control) in at.control.iter().enumerate() {
        for (sign, bound) in [(-1.0, saturation.bounds.low[index]), (1.0, saturation.bounds.high[index])] {
            if bound.is_finite() {
                let past = graph.offset(control, -bound);
                rows.push(graph.scale(sign, past));
            }
        }
    }
    if let Some(radius) = saturation.max_norm {
        let square = graph.sum_of_squares(&at.control);
        let excess = graph.offset(square, -radius * radius);
        rows.push(graph.scale(0.5 / radius, excess));
    }
    rows
}

/// Each with its step.
pub fn target_rows(problem: &Problem, fit: &GaussianFit, graph: &mut Graph) -> Vec<(usize, Node)> {
    let mut rows = Vec::new();
    for (target, fit) in problem.targets().zip(&fit.targets) {
        let offsets = target.values.iter().zip(&fit.moments.mean);
        let offsets: Vec<_> = offsets.map(|(&value, mean)| graph.offset(value, -mean)).collect();
        for row in fit.whitening.row_iter() {
            let terms: Vec<_> =
                row.iter().zip(&offsets).map(|(&entry, &offset)| graph.scale(entry, offset)).collect();
            rows.push((target.step, graph.sum(&terms)));
        }
    }
    rows
}
