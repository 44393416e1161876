//! Proves, from the stored weights, that every step of the closed loop is a bijection.

use super::controller::{Controller, Correction, Feedback, Stage};
use super::network::{Network, Weights};
use crate::linalg::{Matrix, spectral_norm};
use crate::problem::{Problem, Structure};

/// A proof of invertibility.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    /// 1 minus the worst step's contraction bound.
    pub margin: f64,
    pub basis: String,
}

impl Controller {
    pub fn certificate(&self, problem: &Problem) -> Option<Certificate> {
        let plant = &problem.plant;
        if plant.structure() == Structure::General || problem.bounds.is_some() {
            return None;
        }
        let is_affine = self.stages[0].correction.is_none();
        let given_lipschitz = problem.spec.solver.lipschitz;
        let basis = match self.feedback {
            Feedback::Drift => {
                format!(
                    "the drift is a bijection ({}), and no step's feedback can fold it",
                    plant.drift_invertibility()?
                )
            }
            Feedback::State if is_affine && plant.structure() == Structure::Affine => {
                "every step is affine and nonsingular".to_owned()
            }
            Feedback::State if given_lipschitz.is_some() => {
                "every step is the identity plus a contraction, if solver.lipschitz is true".to_owned()
            }
            Feedback::State => "every step is the identity plus a contraction".to_owned(),
        };
        let no_control = vec![0.0; problem.controls()];
        let mut worst = 0.0_f64;
        for (step, stage) in self.stages.iter().enumerate() {
            let (a, b) = plant.jacobians(step, stage.center.as_slice(), &no_control);
            let bound = match self.feedback {
                Feedback::Drift => stage.folding_bound(&b)?,
                Feedback::State if is_affine && plant.structure() == Structure::Affine => {
                    (a + b * &stage.gain).try_inverse().map(|_| 0.0)?
                }
                Feedback::State => {
                    given_lipschitz.unwrap_or_else(|| plant.drift_lipschitz_at(step))
                        + spectral_norm(&b) * stage.lipschitz()
                }
            };
            worst = worst.max((bound < 1.0).then_some(bound)?);
        }
        Some(Certificate { margin: 1.0 - worst, basis })
    }
}

impl Stage {
    /// A number that is below 1 only if `z ↦ z + b·u(z)` is a bijection. `None` if its linear part is singular.
    ///
    /// The map moves z within the range of b, so it is a bijection when `δ ↦ δ + u(z + b·δ)` is one for
    /// every z. With the linear part divided out, that map's Jacobian is `I + out·D·(…)·into`,
    /// where the slopes D of tanh lie between 0 and 1.
    fn folding_bound(&self, b: &Matrix) -> Option<f64> {
        let identity = Matrix::identity(b.ncols(), b.ncols());
        let Some(Correction { whitening, network, scale }) = &self.correction else {
            return (identity + &self.gain * b).try_inverse().map(|_| 0.0);
        };
        let directions = whitening * b * scale;
        let linear = identity
            + scale.clone().try_inverse()? * &self.gain * b * scale
            + slopes(&network.direct) * &directions;
        let out = linear.try_inverse()? * network.output.clone().cast::<f64>();
        let into = slopes(&network.hidden[0]) * directions;
        Some(match network.hidden.len() {
            1 => one_sided_bound(&out, &into),
            _ => spectral_norm(&out) * network.inner_norm() * spectral_norm(&into),
        })
    }

    /// A bound on `‖∂u/∂z‖₂`.
    fn lipschitz(&self) -> f64 {
        let Some(Correction { whitening, network, scale }) = &self.correction else {
            return spectral_norm(&self.gain);
        };
        let out = scale * network.output.clone().cast::<f64>();
        let into = slopes(&network.hidden[0]) * whitening;
        spectral_norm(&(&self.gain + scale * slopes(&network.direct) * whitening))
            + spectral_norm(&out) * network.inner_norm() * spectral_norm(&into)
    }
}

impl Network {
    /// The product of the spectral norms of the hidden layers after the first.
    fn inner_norm(&self) -> f64 {
        self.hidden[1..].iter().map(|layer| spectral_norm(&slopes(layer))).product()
    }
}

/// How far below zero the symmetric part of `out·D·into` can go, for any diagonal D between 0 and 1.
///
/// Unit j adds `d·a·b'`, whose symmetric part is at least `−¼·e·e'` with `e = a/s − s·b`, for any s.
/// A bound below 1 makes the map strongly monotone, and leaves it free to stretch.
fn one_sided_bound(out: &Matrix, into: &Matrix) -> f64 {
    let mut gaps = out.clone();
    for (mut gap, b) in gaps.column_iter_mut().zip(into.row_iter()) {
        let balance = ((gap.norm() + 1e-12) / (b.norm() + 1e-12)).sqrt();
        gap.copy_from(&(&gap / balance - b.transpose() * balance));
    }
    spectral_norm(&gaps).powi(2) / 4.0
}

/// A layer without its bias.
fn slopes(layer: &Weights) -> Matrix {
    layer.columns(0, layer.ncols() - 1).into_owned().cast()
}
