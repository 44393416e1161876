//! From `obstacles` to potentials and keep-out shapes.

use super::numbers::{self, Size};
use crate::linalg::Vector;
use crate::problem::invalid::{At, Invalid, require};
use crate::problem::limits::{Limits, at_most};
use crate::problem::spec::{ObstacleSpec, VectorsSpec};
use crate::problem::{KeepOut, Moving, Plant, Potential, Shape};
use crate::text::figure;

pub(super) fn obstacles(
    specs: &[ObstacleSpec],
    plant: &Plant,
    limits: &Limits,
) -> Result<(Vec<Potential>, Vec<KeepOut>), Invalid> {
    at_most(specs.len(), "obstacles", limits.max_obstacles, "--max-obstacles")?;
    let (mut potentials, mut keep_outs) = (Vec::new(), Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        match obstacle(spec, index, plant).at(index)? {
            Obstacle::Soft(potential) => potentials.push(potential),
            Obstacle::Solid(keep_out) => keep_outs.push(keep_out),
        }
    }
    Ok((potentials, keep_outs))
}

enum Obstacle {
    Soft(Potential),
    Solid(KeepOut),
}

fn obstacle(spec: &ObstacleSpec, index: usize, plant: &Plant) -> Result<Obstacle, Invalid> {
    let (field, anchor, dims) = match spec {
        ObstacleSpec::Gaussian { center, dims, .. }
        | ObstacleSpec::Ball { center, dims, .. }
        | ObstacleSpec::Ellipsoid { center, dims, .. } => ("center", center, dims),
        ObstacleSpec::Box { low, dims, .. } => ("low", low, dims),
    };
    let owner = if dims.is_some() { "`dims`" } else { "the obstacle" };
    let dims = match dims {
        Some(dims) => numbers::coordinates(dims, plant.states()).at("dims")?,
        None => first_coordinates(numbers::width(anchor), plant.states()).at(field)?,
    };
    let size = Size::new(owner, dims.len(), "coordinate");
    let steps = Size::new("a path over the steps 0 to N", plant.horizon() + 1, "value");
    let moving = |spec: &VectorsSpec| numbers::vectors(spec, steps, size).map(Moving);
    let center = moving(anchor).at(field)?;

    let (shape, center, half_widths) = match spec {
        ObstacleSpec::Gaussian { radius, weight, .. } => {
            let radius = numbers::positive(*radius).at("radius")?;
            let weight = numbers::not_negative(*weight).at("weight")?;
            return Ok(Obstacle::Soft(Potential { dims, center, radius, weight }));
        }
        ObstacleSpec::Ball { radius, .. } => {
            let radii = Vector::repeat(dims.len(), numbers::positive(*radius).at("radius")?);
            (Shape::Ellipsoid, center, Moving(vec![radii]))
        }
        ObstacleSpec::Ellipsoid { radii, .. } => {
            let radii = numbers::vector(radii, size).at("radii")?;
            for (axis, &radius) in radii.iter().enumerate() {
                numbers::positive(radius).at(axis).at("radii")?;
            }
            (Shape::Ellipsoid, center, Moving(vec![radii]))
        }
        ObstacleSpec::Box { high, .. } => {
            let (center, half_widths) = moving(high).and_then(|high| centred(&center, &high)).at("high")?;
            (Shape::Box, center, half_widths)
        }
    };
    Ok(Obstacle::Solid(KeepOut { index, shape, dims, center, half_widths }))
}

fn first_coordinates(count: usize, states: usize) -> Result<Vec<usize>, Invalid> {
    require!(
        (1..=states).contains(&count),
        "",
        "this has {count} numbers, but the plant has {states} states; give from 1 to {states}"
    );
    Ok((0..count).collect())
}

/// A box's centre and half widths, from its corners.
fn centred(low: &Moving, high: &Moving) -> Result<(Moving, Moving), Invalid> {
    let (mut centers, mut half_widths) = (Vec::new(), Vec::new());
    for step in 0..low.0.len().max(high.0.len()) {
        let (from, to) = (low.at(step), high.at(step));
        for axis in 0..from.len() {
            require!(
                to[axis] - from[axis] >= 1e-30,
                if high.0.len() > 1 { format!("/{step}/{axis}") } else { format!("/{axis}") },
                "`high` is {} and `low` is {} at step {step}, so the box is empty; put `high` above `low`",
                figure(to[axis]),
                figure(from[axis])
            );
        }
        centers.push((from + to) / 2.0);
        half_widths.push((to - from) / 2.0);
    }
    Ok((Moving(centers), Moving(half_widths)))
}
