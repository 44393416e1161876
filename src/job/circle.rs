//! Angles: their laws, and the formulas that wrap them.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::spec::DynamicsSpec;
use super::{Law, Problem};
use crate::linalg::each_point;
use crate::random::stream;

/// An angle is swept over the turns from −2 to 2, in so many strides for each, from so many starts.
const STRIDES_PER_TURN: i32 = 61;
const SWEPT_STARTS: usize = 4;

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
    /// values. Any other jump, such as friction's, leaves a long step a movement.
    pub(super) fn wrapped_angles(&self) -> &[usize] {
        self.plant.wrapped.get_or_init(|| {
            let is_discrete = matches!(self.spec.dynamics, DynamicsSpec::Expression { next: Some(_), .. });
            self.plant.angles.iter().copied().filter(|&angle| is_discrete && self.wraps(angle)).collect()
        })
    }

    fn wraps(&self, angle: usize) -> bool {
        let starts = self.initial.sample(SWEPT_STARTS, &mut stream(0, "wrapping", 0));
        each_point(&starts).zip([0.0, 1.0, -1.0, 0.1]).enumerate().any(|(index, (start, demand))| {
            let (mut state, mut control) = (start.to_vec(), vec![demand; self.controls()]);
            self.saturation.iter().for_each(|saturation| saturation.bounds.clamp(&mut control));
            let step = index * (self.horizon() - 1) / (SWEPT_STARTS - 1);
            let next = |stride: i32| {
                state[angle] = TAU * (f64::from(stride) + 0.3) / f64::from(STRIDES_PER_TURN);
                self.plant.step(step, &state, &control)[angle]
            };
            let sweep: Vec<_> = (-2 * STRIDES_PER_TURN..2 * STRIDES_PER_TURN).map(next).collect();
            sweep.windows(2).any(|pair| ((pair[1] - pair[0]).abs() - TAU).abs() < 1.0)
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
            ("a + u", false),
            ("a + u - where(abs(u) > pi, 0.02, 0.01)*u", false),
            ("a + u + 0.01*wrap(y)", false),
            ("a + u - 0.01*sign(sin(a))", false),
        ] {
            let job = json!({
                "horizon": 2,
                "dynamics": {"type": "expression", "states": ["a", "y"], "controls": ["u"], "next": [next, "y"], "angles": ["a"]},
                "initial": {"type": "gaussian", "mean": [1, 3], "covariance": 0.1},
                "cost": {"final": "cos(a)"},
            });
            let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
            assert_eq!(problem.wrapped_angles() == [0], is_wrapped, "{next}");
        }
    }
}
