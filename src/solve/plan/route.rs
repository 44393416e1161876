//! Routes round the walls, on a probabilistic roadmap (Kavraki and others, 1996).
//!
//! An optimiser only slides a path off the nearest wall. It cannot back out of a dead end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use drover::linalg::Vector;
use drover::random::Rng;
use rand::RngExt;
use rayon::prelude::*;

use super::ddp::Ddp;
use crate::solve::tuning::route::{
    CLEARANCE, DRAWS, LONGEST, NEAR_EVERY, NEAR_REACH, NEIGHBOURS, NODES, REACH, SEARCHES, SHUNNED_FACTOR,
    SHUNNED_REACH, WAYS,
};

/// The states that walls stand in, as 1s among 0s.
pub fn walled_states(ddp: &Ddp) -> Vector {
    let mut is_used = Vector::zeros(ddp.model.problem.states());
    ddp.model
        .rows()
        .flat_map(|row| &row.wall)
        .flat_map(|wall| &wall.dims)
        .for_each(|&dim| is_used[dim] = 1.0);
    is_used
}

/// The shortest clear ways between the ends of the path, each on another side of some wall. A way has a state
/// for each step, evenly along it. Walls are taken where they stand halfway through.
pub fn routes(ddp: &Ddp, rng: &mut Rng) -> Vec<Vec<Vector>> {
    let (model, states, horizon) = (ddp.model, &ddp.path.states, ddp.path.controls.len());
    let (is_used, middle) = (walled_states(ddp), horizon / 2);
    let placed = |point: &Vector| &states[middle] + (point - &states[middle]).component_mul(&is_used);
    let mut nodes = vec![placed(&states[0]), placed(&states[horizon])];
    let (center, journey) = (nodes[0].lerp(&nodes[1], 0.5), (&nodes[1] - &nodes[0]).norm());
    let draw = |index: usize| {
        // The gaps that matter most lie near the straight line, so some nodes crowd there.
        let (around, reach) = match index % NEAR_EVERY {
            0 => (nodes[0].lerp(&nodes[1], rng.random()), NEAR_REACH),
            _ => (center.clone(), REACH),
        };
        placed(&around.map(|value| value + rng.random_range(-reach..reach) * journey))
    };
    let drawn: Vec<_> = (0..DRAWS).map(draw).collect();
    let control = &ddp.path.controls[middle];
    // A requirement on the same states fences the way in, as the edge of a map does.
    let fences = model.rows_of_states(&is_used, middle);
    let excesses =
        model.rows_on_segments(middle, control, &drawn.iter().map(|node| [node; 2]).collect::<Vec<_>>());
    let free =
        drawn.into_iter().zip(excesses).filter(|(_, excesses)| fences.iter().all(|&row| excesses[row] < 0.0));
    nodes.extend(free.map(|(node, _)| node).take(NODES));
    if nodes.len() <= NEIGHBOURS {
        return Vec::new();
    }

    let nearest = |(from, node): (usize, &Vector)| {
        let mut others: Vec<_> = nodes.iter().map(|other| square(node, other)).zip(0..).collect();
        others.select_nth_unstable_by(NEIGHBOURS, |a, b| a.0.total_cmp(&b.0));
        others.into_iter().take(NEIGHBOURS).map(move |(_, to)| [from, to])
    };
    let mut edges = vec![[0, 1]];
    edges.par_extend(nodes.par_iter().enumerate().flat_map_iter(nearest));
    let segments: Vec<_> = edges.iter().map(|edge| edge.map(|node| &nodes[node])).collect();
    let rows = model.rows_on_segments(middle, control, &segments);
    let room = |excesses: &Vector| {
        let walls = model.stages[0].rows.iter().zip(excesses).filter(|(row, _)| row.wall.is_some());
        -walls.map(|(_, &excess)| excess).fold(f64::NEG_INFINITY, f64::max)
    };
    let mut neighbours = vec![Vec::new(); nodes.len()];
    for (&[from, to], room) in edges.iter().zip(rows.iter().map(room)).filter(|(_, room)| *room > 0.0) {
        let length = square(&nodes[from], &nodes[to]).sqrt() * (1.0 + CLEARANCE / room);
        neighbours[from].push((to, length));
        neighbours[to].push((from, length));
    }

    // The penalty method for alternative routes: each way makes its surroundings dearer for the next search.
    let mut ways: Vec<Vec<Vector>> = Vec::new();
    let length = |way: &[Vector]| way.windows(2).map(|ends| ends[0].metric_distance(&ends[1])).sum::<f64>();
    for _ in 0..SEARCHES {
        let Some(way) = shortest(&neighbours).filter(|_| ways.len() < WAYS) else { break };
        let way = evenly(&way.into_iter().map(|node| &nodes[node]).collect::<Vec<_>>(), horizon);
        for (node, edges) in nodes.iter().zip(&mut neighbours) {
            if way.iter().any(|point| square(point, node) < (SHUNNED_REACH * journey).powi(2)) {
                edges.iter_mut().for_each(|(_, length)| *length *= SHUNNED_FACTOR);
            }
        }
        let has_wall_between = |other: &Vec<Vector>| {
            let rungs: Vec<_> = way.iter().zip(other).map(|(own, other)| [own, other]).collect();
            model.rows_on_segments(middle, control, &rungs).iter().any(|excesses| room(excesses) < 0.0)
        };
        if ways.iter().all(has_wall_between)
            && ways.first().is_none_or(|first| length(&way) < LONGEST * length(first))
        {
            ways.push(way);
        }
    }
    ways
}

fn square(from: &Vector, to: &Vector) -> f64 {
    from.as_slice().iter().zip(to.as_slice()).map(|(a, b)| (a - b).powi(2)).sum()
}

/// The nodes from 0 to 1, by Dijkstra's method.
fn shortest(neighbours: &[Vec<(usize, f64)>]) -> Option<Vec<usize>> {
    let mut best = vec![(f64::INFINITY, 1); neighbours.len()];
    best[1].0 = 0.0;
    // The bits of numbers that are not negative are in the same order as the numbers.
    let mut open = BinaryHeap::from([Reverse((0, 1))]);
    while let Some(Reverse((bits, node))) = open.pop() {
        if bits > best[node].0.to_bits() {
            continue;
        }
        for &(other, length) in &neighbours[node] {
            if best[node].0 + length < best[other].0 {
                best[other] = (best[node].0 + length, node);
                open.push(Reverse((best[other].0.to_bits(), other)));
            }
        }
    }
    best[0]
        .0
        .is_finite()
        .then(|| std::iter::successors(Some(0), |&node| (node != 1).then(|| best[node].1)).collect())
}

fn evenly(way: &[&Vector], horizon: usize) -> Vec<Vector> {
    let lengths: Vec<_> = way.windows(2).map(|ends| ends[0].metric_distance(ends[1])).collect();
    let at = |step: usize| {
        let (mut left, mut leg) = (lengths.iter().sum::<f64>() * step as f64 / horizon as f64, 0);
        while leg + 1 < lengths.len() && left > lengths[leg] {
            (left, leg) = (left - lengths[leg], leg + 1);
        }
        way[leg].lerp(way[leg + 1], (left / lengths[leg]).min(1.0))
    };
    (0..=horizon).map(at).collect()
}
