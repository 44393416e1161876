//! Angles: their laws, and the formulas that wrap them.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::graph::Op;
use super::program::Program;
use super::spec::DynamicsSpec;
use super::{Law, Problem};
use crate::random::{normal_matrix, stream};

/// A sweep covers four turns, in so many strides for each, from so many points.
const STRIDES_PER_TURN: usize = 61;
const SWEPT_POINTS: usize = 12;

/// The same angle at the turn that is nearest to `other`.
pub fn nearest_turn(angle: f64, other: f64) -> f64 {
    angle + TAU * ((other - angle) / TAU).round()
}

/// The circular mean of weighted angles, at the turn that is nearest to their plain mean.
pub fn circular_mean(angles: impl Iterator<Item = (f64, f64)>) -> f64 {
    let add = |sums: [f64; 4], (angle, weight): (f64, f64)| {
        let terms = [angle.sin(), angle.cos(), angle, 1.0];
        std::array::from_fn(|place| sums[place] + weight * terms[place])
    };
    let [sine, cosine, sum, weight] = angles.fold([0.0; 4], add);
    // Angles that are spread evenly have no circular mean.
    if sine.hypot(cosine) < 0.1 * weight {
        sum / weight
    } else {
        nearest_turn(sine.atan2(cosine), sum / weight)
    }
}

impl Law {
    /// Moves the components or the samples by whole turns of `coordinate`, to within π of the angle that is returned.
    pub(super) fn gather(&mut self, coordinate: usize) -> f64 {
        match self {
            Self::Mixture(components) => {
                let center =
                    circular_mean(components.iter().map(|each| (each.mean[coordinate], each.weight)));
                components
                    .iter_mut()
                    .for_each(|each| each.mean[coordinate] = nearest_turn(each.mean[coordinate], center));
                // Midway between the outermost components, the cut is furthest from both.
                let means = || components.iter().map(|each| each.mean[coordinate]);
                means().fold(f64::INFINITY, f64::min).midpoint(means().fold(f64::NEG_INFINITY, f64::max))
            }
            Self::Samples(points) => {
                let center = circular_mean(points.row(coordinate).iter().map(|&angle| (angle, 1.0)));
                Arc::make_mut(points)
                    .row_mut(coordinate)
                    .apply(|angle| *angle = nearest_turn(*angle, center));
                center
            }
            Self::Weighted(set) => {
                let center =
                    circular_mean(set.points.row(coordinate).iter().copied().zip(set.weights().to_vec()));
                Arc::make_mut(set)
                    .points
                    .row_mut(coordinate)
                    .apply(|angle| *angle = nearest_turn(*angle, center));
                center
            }
            Self::Uniform { low, high } => low[coordinate].midpoint(high[coordinate]),
            Self::Product(parts) => {
                let (mut part, mut coordinate) = (0, coordinate);
                while coordinate >= parts[part].dimension() {
                    (part, coordinate) = (part + 1, coordinate - parts[part].dimension());
                }
                parts[part].gather(coordinate)
            }
        }
    }
}

impl Problem {
    /// The angles whose `next` formula jumps by a turn somewhere. A turn can be written in many ways, so this goes by
    /// values. Any other jump, such as friction's, leaves a long step a movement. Only obstacles need to know.
    pub(super) fn wrapped_angles(&self) -> &[usize] {
        self.plant.wrapped.get_or_init(|| {
            let is_discrete = matches!(self.spec.dynamics, DynamicsSpec::Expression { next: Some(_), .. });
            self.plant
                .angles
                .iter()
                .copied()
                .filter(|&angle| is_discrete && !self.spec.obstacles.is_empty() && self.wraps(angle))
                .collect()
        })
    }

    /// Sweeps each state and control that the formula reads, from some starts and from some points round zero.
    fn wraps(&self, angle: usize) -> bool {
        let (graph, next) = (&self.plant.graph, [self.plant.next[angle]]);
        let (program, rng) = (Program::compile(graph, &next), &mut stream(0, "wrapping", 0));
        let mut points = normal_matrix(self.states() + self.controls(), SWEPT_POINTS, rng) * 2.0;
        points
            .view_mut((0, 0), (self.states(), SWEPT_POINTS / 2))
            .copy_from(&self.initial.sample(SWEPT_POINTS / 2, rng));
        let (lanes, registers, read) = (4 * STRIDES_PER_TURN, &mut Vec::new(), graph.inputs_read(&next));
        let mut sweeps =
            read.into_iter().flat_map(|swept| (0..SWEPT_POINTS).map(move |index| (swept, index)));
        sweeps.any(|(swept, index)| {
            let coefficients = &self.plant.coefficients[index * (self.horizon() - 1) / (SWEPT_POINTS - 1)];
            let fill = |leaf, row: &mut [f64]| match leaf {
                Op::Input(input) if input == swept => {
                    let at = |lane: usize| TAU * ((lane as f64 + 0.3) / STRIDES_PER_TURN as f64 - 2.0);
                    row.iter_mut().enumerate().for_each(|(lane, value)| *value = at(lane));
                }
                Op::Input(input) => row.fill(points[(input, index)]),
                Op::Coefficient(place) => row.fill(coefficients[place]),
                _ => unreachable!("only leaves are filled"),
            };
            // One stride differs from both of its neighbours by a turn, and to the same side, as no smooth slope does.
            program.run_lanes(lanes, fill, registers)[0].windows(4).any(|four| {
                let beside = [four[1] - four[0], four[3] - four[2]];
                [TAU, -TAU]
                    .iter()
                    .any(|turn| beside.iter().all(|stride| (four[2] - four[1] - stride - turn).abs() < 1.0))
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::job::Problem;

    #[test]
    fn an_angle_is_wrapped_however_the_turn_is_written_and_by_no_other_jump() {
        for (next, is_wrapped) in [
            ("wrap(a + u)", true),
            ("where(a + u - pi > 0, a + u - 2*pi, a + u)", true),
            ("where(a + u < 0, a + u + 6.28, a + u)", true),
            ("pi + atan2(sin(a + u - pi), cos(a + u - pi))", true),
            ("atan2(sin(a), cos(a)) + u", true),
            ("2*atan(tan((a + u)/2))", true),
            ("atan2(y, u)", true),
            ("wrap(y) + 0.1*u", true),
            ("a + u", false),
            ("a + 4 + u + 0.01*exp(y)", false),
            ("a + u + 0.1*sinh(y)", false),
            ("a + 61*y + u", false),
            ("a + u - where(abs(u) > pi, 0.02, 0.01)*u", false),
            ("a + u + 0.01*wrap(y)", false),
            ("a + u - 0.01*sign(sin(a))", false),
        ] {
            let job = json!({
                "horizon": 2,
                "dynamics": {"type": "expression", "states": ["a", "y"], "controls": ["u"], "next": [next, "y"], "angles": ["a"]},
                "initial": {"type": "gaussian", "mean": [1, 3], "covariance": 0.1},
                "cost": {"final": "cos(a)"},
                "obstacles": [{"type": "ball", "center": [0], "radius": 0.1}],
            });
            let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
            assert_eq!(problem.wrapped_angles() == [0], is_wrapped, "{next}");
        }
    }
}
