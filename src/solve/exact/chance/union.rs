//! A bound on the chance that a trajectory ever leaves one of a requirement's half-spaces.
//!
//! Boole's inequality counts a trajectory once for each step that it is out. The Hunter–Worsley bound takes
//! off the chance of both ends of each edge of a forest, `P(∪A_i) ≤ Σ P(A_i) − Σ P(A_i ∩ A_j)`, and holds
//! for any forest. With edges between neighbouring steps, it counts only the times that a trajectory goes out.

use std::collections::HashMap;

use drover::linalg::Vector;

use super::requirement::Requirement;
use crate::solve::exact::closed_loop::ClosedLoop;
use crate::solve::exact::settings::NEGLIGIBLE;
use crate::solve::exact::steering::Steering;
use crate::solve::normal::{joint_tail, tail};

pub struct Union {
    pub bound: f64,
    pub forest: Vec<Edge>,
}

pub struct Edge {
    /// Two places among the half-spaces.
    pub ends: [usize; 2],
    pub correlation: f64,
}

impl Union {
    /// For half-spaces with these scores, and the correlations that `closed_loop` gives them.
    pub fn new(
        steering: &Steering,
        requirement: &Requirement,
        closed_loop: &ClosedLoop,
        scores: &[f64],
    ) -> Self {
        let overlap =
            |edge: Edge| (joint_tail(scores[edge.ends[0]], scores[edge.ends[1]], edge.correlation), edge);
        let mut edges: Vec<_> =
            neighbours(steering, requirement, closed_loop, scores).into_iter().map(overlap).collect();
        // Kruskal's algorithm finds the forest that takes off most.
        edges.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut parents: Vec<_> = (0..scores.len()).collect();
        let (mut bound, mut forest) = (scores.iter().copied().map(tail).sum::<f64>(), Vec::new());
        for (overlap, edge) in edges {
            let [first, second] = edge.ends.map(|mut place| {
                while parents[place] != place {
                    parents[place] = parents[parents[place]];
                    place = parents[place];
                }
                place
            });
            if first != second {
                parents[first] = second;
                bound -= overlap;
                forest.push(edge);
            }
        }
        Self { bound, forest }
    }
}

/// Joins each half-space to the same comparison a step earlier, and to the likelier one of its own step
/// that it is most correlated with.
fn neighbours(
    steering: &Steering,
    requirement: &Requirement,
    closed_loop: &ClosedLoop,
    scores: &[f64],
) -> Vec<Edge> {
    let half_spaces = &requirement.half_spaces;
    let least = NEGLIGIBLE * scores.iter().copied().map(tail).fold(0.0, f64::max) / scores.len() as f64;
    let places: Vec<_> =
        (0..scores.len()).filter(|&place| scores[place].is_finite() && tail(scores[place]) > least).collect();
    let mut edges = Vec::new();
    // For each comparison, its latest half-space, and the covariance of its score with the next state.
    let mut latest: HashMap<usize, (usize, Vector)> = HashMap::new();
    for group in places.chunk_by(|&a, &b| half_spaces[a].step == half_spaces[b].step) {
        let (step, mut group) = (half_spaces[group[0]].step, group.to_vec());
        group.sort_by(|&a, &b| scores[a].total_cmp(&scores[b]));
        let root = &closed_loop.roots[step];
        let onward = steering.steps.get(step).map(|now| (&now.a + &now.b * &closed_loop.gains[step]) * root);
        let mut likelier: Vec<(usize, Vector)> = Vec::new();
        for place in group {
            let (comparison, slope) =
                (half_spaces[place].comparison, half_spaces[place].closed_slope(closed_loop));
            let response = root.tr_mul(&slope);
            let deviation = response.norm();
            if !deviation.is_normal() {
                continue;
            }
            let direction = response / deviation;
            let before = latest.get(&comparison).filter(|(other, _)| half_spaces[*other].step + 1 == step);
            let before = before.map(|(other, covariance)| (*other, covariance.dot(&slope) / deviation));
            let beside = likelier.iter().map(|(other, theirs)| (*other, theirs.dot(&direction)));
            let beside = beside.max_by(|a, b| a.1.total_cmp(&b.1));
            let found = before.into_iter().chain(beside).filter(|&(_, correlation)| correlation > 0.0);
            edges.extend(found.map(|(other, correlation)| Edge { ends: [other, place], correlation }));
            latest.extend(onward.as_ref().map(|onward| (comparison, (place, onward * &direction))));
            likelier.push((place, direction));
        }
    }
    edges
}
