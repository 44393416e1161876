//! Policies of every shape with random weights, for tests of the file format and the exports.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Controller, Correction, Feedback, Network, Policy, QueryError, Report, Stage, Weights, Workspace,
};
use crate::job::{Datasets, JobSpec, Observation, Problem};
use crate::linalg::{self, Matrix, Vector};
use crate::random::{Rng, normal_matrix, stream};

pub(crate) const HORIZON: usize = 3;

/// Each with a name for messages.
pub(crate) fn policies() -> Vec<(&'static str, Policy)> {
    let gaussian =
        |mean: Value, covariance: Value| json!({"type": "gaussian", "mean": mean, "covariance": covariance});
    let plain = json!({
        "dynamics": {"type": "double_integrator", "dim": 2, "dt": 0.1},
        "initial": gaussian(json!([-5, 0, 1, 0]), json!([1, 1, 0.2, 0.2])),
    });
    let mut bounded = plain.clone();
    bounded["constraints"] = json!({"controls": {"low": [-0.7, null], "high": [0.1, 0.3]}});
    bounded["name"] = json!("*/ #error injected\n/* ??/\n\\\n\" %n @TABLES@ é\0");
    bounded["initial"] = json!({"type": "samples", "dataset": "cloud"});
    let varying = json!({
        "dynamics": {
            "type": "linear", "A": [[[1, 0.1], [0, 1]], [[0.9, 0.3], [-0.2, 1]], [[1, 0], [0.5, -1]]],
            "B": [[0], [0.1]], "c": [[0, 1], [2, 3], [4, 5]]
        },
        "initial": gaussian(json!([1, 2]), json!(1)),
    });
    let orbit = json!({
        "dynamics": {
            "type": "expression", "states": ["r", "v"], "controls": ["thrust"], "dt": 0.01,
            "rate": ["v", "thrust - 3.986e14/r^2 + 1e-3*sin(t)"]
        },
        "initial": gaussian(json!([7e6, 100]), json!([[1e-2, 9.9e-4], [9.9e-4, 1e-4]])),
    });
    let every_function = json!({
        "dynamics": {
            "type": "expression", "states": ["int", "θ", "step", "r", "main", "x"], "controls": ["control"],
            "next": [
                "sin(int) + cos(θ)*k + tan(step/4) + control",
                "asin(tanh(θ)) - acos(sin(r)) + atan(1e3*main) + atan(x)",
                "sinh(step) - cosh(-r) + exp(x/2) + log(1 + abs(int))",
                "atan2(int, θ) + atan2(step, 0) + atan2(0, -1 - x^2) + atan2(control, max(x, 0))",
                "sqrt(1 + r^2) + (2 + x^2)^1.5/9 + x^5/50 + 2^θ + min(int, r) - max(main, 0.1)",
                "k"
            ]
        },
        "initial": gaussian(json!(vec![0; 6]), json!(1)),
    });
    let scalar = json!({
        "dynamics": {"type": "linear", "A": [[1.00000001]], "B": [[1]]},
        "initial": gaussian(json!([1000]), json!(1e-4)),
    });
    let choices = json!({
        "define": {"speed": "norm(v, w)", "drag": "where(speed > 1, v*sqrt(speed - 1), sign(w)*0.1)"},
        "tables": {
            "gain": {"axes": [[-1, 0, 0.3, 0.5, 0.6, 2]], "values": [3, 1, 4, 1, 5, 9]},
            "lift": {"axes": [[0, 1], [-1, 0, 2], [0, 1]], "values": [[[1, 2], [3, 4], [5, 7]], [[0, 2], [9, 4], [5, 1]]]}
        },
        "dynamics": {
            "type": "expression", "states": ["yaw", "v", "w"], "controls": ["a", "b"], "angles": ["yaw"],
            "next": ["yaw + a + clip(v, -0.5, 0.5)", "gain(v) + gain(k) + drag + b", "lift(v, w, wrap(yaw)) + sigmoid(w) + softplus(v)"]
        },
        "initial": gaussian(json!([3, 0, 0]), json!([25, 1, 1])),
        "constraints": {"controls": {"max_norm": 1.3}},
    });
    let mut cone = choices.clone();
    cone["constraints"] = json!({"controls": {"low": [0.2, null], "high": [null, 0.5], "max_norm": 0.9}});
    let goals = json!({
        "inputs": {"goal": {"low": -0.3, "high": 0.1}, "Δ": {"mean": 5, "deviation": 2}},
        "dynamics": {"type": "double_integrator", "dim": 1, "dt": 0.1, "sensor_covariance": 0.01},
        "initial": gaussian(json!([1, 0]), json!(1)),
        "cost": {"running": "(p0 - goal)^2 + Δ*u0^2"},
    });
    let unsure = json!({
        "dynamics": {
            "type": "expression", "states": ["a", "w", "b"], "controls": ["u", "v"], "angles": ["b", "a"], "dt": 0.1,
            "parameters": {"mass": {"low": 1, "high": 2}, "g": 9.8, "drag": {"mean": 0.1, "deviation": 0.01}},
            "rate": ["w", "u/mass - g*sin(a) - drag*w", "v"], "sensor_covariance": [0.01, 0, 0.02]
        },
        "initial": gaussian(json!([3, 0, -1]), json!([9, 1, 4])),
        "constraints": {"controls": {"low": -1, "high": 2}},
    });
    let mut steady = unsure.clone();
    steady["stationary"] = json!(true);
    let mut circular = steady.clone();
    circular["inputs"] = json!({"step": {"low": -3, "high": 3}});
    vec![
        ("goals", policy(&goals, Feedback::State, &[6])),
        ("unsure", policy(&unsure, Feedback::State, &[6])),
        ("steady", policy(&steady, Feedback::State, &[])),
        ("circular", policy(&circular, Feedback::State, &[8, 8])),
        ("choices", policy(&choices, Feedback::Drift, &[6])),
        ("cone", policy(&cone, Feedback::State, &[])),
        ("affine", policy(&plain, Feedback::State, &[])),
        ("deep", policy(&plain, Feedback::State, &[64; 4])),
        ("bounded", policy(&bounded, Feedback::Drift, &[5, 9])),
        ("varying", policy(&varying, Feedback::Drift, &[])),
        ("orbit", policy(&orbit, Feedback::Drift, &[16])),
        ("every_function", policy(&every_function, Feedback::Drift, &[7])),
        ("scalar", policy(&scalar, Feedback::Drift, &[1])),
    ]
}

pub(crate) fn named(name: &str) -> Policy {
    policies().into_iter().find(|(known, _)| *known == name).unwrap().1
}

/// The control for what a policy is `told`: a state, and then the inputs.
pub(crate) fn answer(policy: &Policy, step: usize, told: &[f64]) -> Result<Vec<f64>, QueryError> {
    let (state, inputs) = told.split_at(policy.problem.names.states.len());
    let mut control = vec![0.0; policy.problem.controls()];
    policy.control_with(step, state, inputs, &mut Workspace::default(), &mut control).map(|()| control)
}

/// Every step is scaled for states of the initial law.
fn policy(job: &Value, feedback: Feedback, widths: &[usize]) -> Policy {
    let mut job = job.clone();
    (job["horizon"], job["target"]) = (json!(HORIZON), job["initial"].clone());
    let rng = &mut stream(0, "sample policy", 0);
    let datasets = Datasets::from([("cloud".to_owned(), Arc::new(normal_matrix(4, 30, rng)))]);
    let problem = Problem::new(JobSpec::from_value(job).unwrap(), datasets).unwrap();
    // As in training, only a family's network sees angles as sines and cosines.
    let kind =
        if problem.is_family() && !widths.is_empty() { Observation::Circular } else { Observation::State };
    let (n, observed) = (problem.plant.observation_width(kind), problem.plant.observed());
    let (m, start) = (problem.controls(), problem.initial.moments());
    let mut covariance = Matrix::identity(n, n);
    covariance
        .view_mut((0, 0), (observed, observed))
        .copy_from(&start.covariance.view((0, 0), (observed, observed)));
    let whitening = linalg::covariance_root(&covariance).try_inverse().unwrap();
    let stage = |step| Stage {
        center: match feedback {
            Feedback::State => start.mean.clone().resize_vertically(observed, 0.0).resize_vertically(n, 0.5),
            Feedback::Drift => problem.plant.step(step, start.mean.as_slice(), &vec![0.0; m]),
        },
        offset: Vector::from_column_slice(normal_matrix(m, 1, rng).as_slice()),
        gain: normal_matrix(m, n, rng) * &whitening / 3.0,
        correction: (!widths.is_empty()).then(|| Correction {
            whitening: whitening.clone(),
            network: network(n, widths, m, rng),
            scale: Matrix::identity(m, m) + normal_matrix(m, m, rng) / 3.0,
        }),
    };
    let controller = Controller { feedback, stages: (0..problem.stages()).map(stage).collect() };
    let report =
        Report { running_cost: 0.1 + 0.2, warnings: vec!["a \"warning\"".into()], ..Report::default() };
    Policy { problem: Arc::new(problem), controller, report }
}

fn network(inputs: usize, widths: &[usize], outputs: usize, rng: &mut Rng) -> Network {
    let mut weights = |rows, columns: usize| -> Weights {
        (normal_matrix(rows, columns, rng) / (columns as f64).sqrt()).cast()
    };
    let sizes = [&[inputs], widths].concat();
    Network {
        hidden: sizes.windows(2).map(|pair| weights(pair[1], pair[0] + 1)).collect(),
        output: weights(outputs, sizes[widths.len()]),
        direct: weights(outputs, inputs + 1),
    }
}
