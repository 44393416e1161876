//! What a policy is told: how far the state, or its drift, is from a stage's center.

use super::graph::{Graph, Node, Unary};
use super::plant::{Plant, without_controls};
use super::program::Program;

/// What a controller feeds back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Feedback {
    /// The state x.
    State,
    /// `f_k(x, 0)`: where the state would go with no control.
    Drift,
}

/// How a controller's stages see the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observation {
    State,
    Drift,
    /// The state, with each angle as a sine in its own place and a cosine at the end. It has no jump round the circle.
    Circular,
}

impl Plant {
    /// The kind of observation that has this `width`.
    #[doc(hidden)]
    pub fn observation_kind(&self, feedback: Feedback, width: usize) -> Observation {
        match feedback {
            Feedback::Drift => Observation::Drift,
            Feedback::State if width > self.observed() && !self.angles.is_empty() => Observation::Circular,
            Feedback::State => Observation::State,
        }
    }

    #[doc(hidden)]
    pub fn observation_width(&self, kind: Observation) -> usize {
        self.observed() + if kind == Observation::Circular { self.angles.len() } else { 0 }
    }

    /// The observation of what is `told`, in a copy of the plant's graph. Angles differ from `center` the short way round.
    #[doc(hidden)]
    pub fn observation_nodes(
        &self,
        graph: &mut Graph,
        kind: Observation,
        told: &[Node],
        center: &[Node],
    ) -> Vec<Node> {
        let fed_back = match kind {
            // No job that carries ranges or has sensors is fed its drift.
            Observation::Drift => without_controls(graph, &self.next, self.controls),
            _ => told.to_vec(),
        };
        let mut deviation = graph.differences(&fed_back, center);
        for &angle in &self.angles {
            if kind == Observation::Circular {
                let cosine = graph.unary(Unary::Cos, deviation[angle]);
                deviation.push(graph.sub(cosine, center[deviation.len()]));
                deviation[angle] = graph.unary(Unary::Sin, deviation[angle]);
            } else {
                deviation[angle] = graph.wrap(deviation[angle]);
            }
        }
        deviation
    }

    /// Computes the observation from what a policy is told, which the center follows among the program's inputs.
    #[doc(hidden)]
    pub fn observation(&self, kind: Observation) -> &Program {
        self.observations[kind as usize].get_or_init(|| {
            let mut graph = if kind == Observation::Drift { self.graph.clone() } else { Graph::default() };
            let inputs = graph.inputs(0..self.observed() + self.observation_width(kind));
            let (told, center) = inputs.split_at(self.observed());
            let deviation = self.observation_nodes(&mut graph, kind, told, center);
            Program::compile(&graph, &deviation)
        })
    }
}
