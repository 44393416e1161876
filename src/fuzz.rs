//! Mutates valid inputs at random, and holds each parser to its promises: no panic, a short message
//! for what it refuses, and a usable value for what it accepts.
//!
//! The tests run a few thousand cases. `make fuzz` runs more, with overflow checks, from `FUZZ_CASES` and `FUZZ_SEED`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use serde_json::{Value, json};

use crate::control::export::{Format, export};
use crate::control::file::tests::Parts;
use crate::control::{Controller, Feedback, Policy, Stage, samples};
use crate::job::formula::{self, Scope};
use crate::job::graph::Graph;
use crate::job::table::Table;
use crate::job::{JobSpec, Limits, Problem};
use crate::judge::Surveyor;
use crate::linalg::{Matrix, Vector, is_finite};
use crate::random::{Rng, stream};
use crate::table;
use crate::trial::{ChangedJob, patch};

const FRAGMENTS: [&str; 40] = [
    "(",
    ")",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\r",
    "\"",
    "'",
    "[",
    "]",
    "{",
    "}",
    ":",
    "#",
    "%",
    "-",
    "^",
    "*",
    "/",
    ".",
    "|",
    "0",
    "1",
    "e",
    "x",
    "1e999",
    "NaN",
    "null",
    "99999999999999999999",
    "sin(",
    "\0",
    "\u{FEFF}",
    "é",
    "−",
    "😀",
    "sep=",
    "1,234",
    "---",
];

/// Runs `check` on inputs from `generate`. `check` gives the message of a refusal.
fn fuzz(
    name: &str,
    generate: impl Fn(&mut Rng) -> Vec<u8>,
    check: impl Fn(&[u8], &mut Rng) -> Result<(), String>,
) {
    let setting =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().expect(name));
    let (cases, seed, mut accepted) = (setting("FUZZ_CASES", 3000), setting("FUZZ_SEED", 0), 0);
    for case in 0..cases {
        let rng = &mut stream(seed, name, case);
        let input = generate(rng);
        let outcome = catch_unwind(AssertUnwindSafe(|| match check(&input, rng) {
            Ok(()) => 1,
            Err(message) => {
                assert!(
                    (10..3000).contains(&message.len()) && !message.contains(char::is_control),
                    "{message:?}"
                );
                0
            }
        }));
        accepted +=
            outcome.unwrap_or_else(|_| panic!("case {case} of seed {seed}: {}", input.escape_ascii()));
    }
    println!("{name}: {accepted} of {cases} cases accepted");
    assert!(accepted > cases / 100 && accepted < cases, "the mutations reach only one side of the parser");
}

fn mutate_bytes(bytes: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..=3) {
        let start = rng.random_range(0..=bytes.len());
        let end = bytes.len().min(start + rng.random_range(0..8));
        let (range, new) = match rng.random_range(0..12) {
            0 => (start..bytes.len(), Vec::new()),
            1 => (start..end.min(start + 1), vec![rng.random()]),
            2 => (start..start, bytes[start..end].repeat(rng.random_range(1..80))),
            3 | 4 => (start..end, Vec::new()),
            5..=7 => (start..end, FRAGMENTS.choose(rng).unwrap().as_bytes().to_vec()),
            _ => (start..start, FRAGMENTS.choose(rng).unwrap().as_bytes().to_vec()),
        };
        bytes.splice(range, new);
    }
    bytes
}

fn some_part<'a>(value: &'a mut Value, rng: &mut Rng) -> &'a mut Value {
    let size = value.as_array().map(Vec::len).or(value.as_object().map(serde_json::Map::len)).unwrap_or(0);
    if size == 0 || rng.random_ratio(1, 8) {
        return value;
    }
    let place = rng.random_range(0..size);
    match value {
        Value::Array(items) => some_part(&mut items[place], rng),
        other => some_part(other.as_object_mut().unwrap().values_mut().nth(place).unwrap(), rng),
    }
}

/// Keeps the document well formed, so that the checks behind the parser are reached.
fn mutate_value(value: &mut Value, donors: &[Value], rng: &mut Rng) {
    let edges = json!([
        0,
        1,
        -1,
        2,
        64,
        65,
        1000,
        0.5,
        1e-30,
        1e-300,
        1e30,
        -1e30,
        1e308,
        u64::MAX,
        null,
        [],
        [[]],
        [[[]]],
        {},
        ""
    ]);
    let mut donor = donors.choose(rng).unwrap().clone();
    if let (true, Some(fields), Some(others)) =
        (rng.random_ratio(1, 3), value.as_object_mut(), donor.as_object())
    {
        return fields.extend(others.clone().into_iter().choose(rng));
    }
    match (some_part(value, rng), rng.random_range(0..4)) {
        (Value::Array(items), 0) => drop(items.pop()),
        (Value::Array(items), 1) => items.extend(items.first().cloned()),
        (Value::String(text), 0 | 1) => {
            *text = String::from_utf8_lossy(&mutate_bytes(text.as_bytes(), rng)).into()
        }
        (part, 2) => *part = some_part(&mut donor, rng).take(),
        (part, _) => *part = edges.as_array().unwrap().choose(rng).unwrap().clone(),
    }
}

#[test]
fn formulas() {
    let seeds = [
        "-x^2 + 3*sin(y)/(1 + x**-2)",
        "atan2(y, max(x, .5e-3)) - sqrt(abs(x*y))",
        "x",
        "where(0 <= x < norm(x, y, 1), clip(f(x, y), -1, 1), sign(wrap(y)))",
        "sigmoid(x) + softplus(-y)",
        "-1 <= x*y ≤ 2",
        "f(x, 1) >= y",
    ];
    fuzz(
        "formulas",
        |rng| mutate_bytes(seeds.choose(rng).unwrap().as_bytes(), rng),
        |input, _| {
            let (text, mut graph) = (String::from_utf8_lossy(input), Graph::default());
            let inputs = graph.inputs(0..2);
            let table = Table::new(&mut graph, &[vec![0.0, 1.0, 3.0], vec![0.0, 1.0]], vec![1.0; 6]);
            let scope = Scope {
                values: [("x", inputs[0]), ("y", inputs[1])].into(),
                tables: [("f", table)].into(),
                ..Scope::default()
            };
            let as_chain =
                formula::parse_inequalities(&text, &scope, 32, &mut graph).map(|links| links[0][0]);
            let node =
                as_chain.or_else(|_| formula::parse(&text, &scope, 32, &mut graph)).map_err(|error| {
                    assert!((1..=text.chars().count() + 1).contains(&error.position));
                    error.to_string()
                })?;
            assert!(graph.as_constant(node).is_none_or(f64::is_finite));
            assert_eq!(graph.jacobian(&[node], &inputs).len(), 2);
            Ok(())
        },
    );
}

#[test]
fn tables() {
    let mut seeds: Vec<_> = table::tests::NAMED.iter().map(|text| text.as_bytes().to_vec()).collect();
    seeds.extend([b"0,1\n2,3\n".to_vec(), table::tests::npy("'<f4'", "True", "(3, 2)", &[7; 24])]);
    seeds.push("\u{FEFF}1;2\n".encode_utf16().flat_map(u16::to_le_bytes).collect());
    let options = json!([
        {}, {}, {}, {"header": true}, {"header": false}, {"index": true}, {"columns": "1,x"}, {"columns": "0"}, {"transpose": true},
        {"decimal": "comma"}, {"delimiter": "space"}, {"skip_rows": 2}, {"encoding": "shift_jis"}
    ]);
    let options: Vec<table::Options> = serde_json::from_value(options).unwrap();
    fuzz(
        "tables",
        |rng| mutate_bytes(seeds.choose(rng).unwrap(), rng),
        |input, rng| {
            let table =
                table::read(input, options.choose(rng).unwrap()).map_err(|error| error.to_string())?;
            assert!(!table.points.is_empty() && is_finite(&table.points));
            assert!(table.names.is_none_or(|names| names.len() == table.points.nrows()));
            Ok(())
        },
    );
}

#[test]
fn pictures_meshes_and_archives() {
    let seeds = table::form_tests::all_fixtures();
    fuzz(
        "forms",
        |rng| {
            let mut bytes = seeds.choose(rng).unwrap().clone();
            // Most binary forms hold offsets, so only a change in place gets far.
            if rng.random_ratio(1, 3) {
                return mutate_bytes(&bytes, rng);
            }
            if bytes.starts_with(b"PK") && rng.random() {
                let mut parts = table::form_tests::unzipped(&bytes);
                let place = rng.random_range(0..parts.len());
                parts[place].1 = mutate_bytes(&parts[place].1, rng);
                return table::form_tests::zipped(&parts);
            }
            let (place, any) = (rng.random_range(0..bytes.len()), rng.random());
            bytes[place] = *[0, 1, 0x7F, 0xFF, any].choose(rng).unwrap();
            bytes
        },
        |input, rng| {
            let options = json!([{}, {}, {}, {"columns": "1,0"}, {"transpose": true}, {"index": true}, {"skip_rows": 1}]);
            let options =
                serde_json::from_value(options.as_array().unwrap().choose(rng).unwrap().clone()).unwrap();
            let table = rng.random_ratio(1, 4).then(|| "points".to_owned());
            let form = table::FormOptions {
                count: Some(20),
                invert: rng.random_ratio(1, 4).then_some(true),
                table,
                extent: None,
            };
            let needed = table::memory_needed(input, &options, &form, 4);
            let table = table::read_within(input, &options, &form, 4).map_err(|error| error.to_string())?;
            assert!(!table.points.is_empty() && is_finite(&table.points));
            assert!(table.names.is_none_or(|names| names.len() == table.points.nrows()));
            assert!(size_of_val(table.points.as_slice()) <= needed);
            Ok(())
        },
    );
}

fn jobs_to_mutate() -> Vec<Value> {
    let mut jobs: Vec<_> = samples::policies().iter().map(|(_, policy)| json!(policy.problem.spec)).collect();
    let gaussian = json!({"type": "gaussian", "mean": [0, 0], "covariance": [[1, 0.5], [0.5, 1]]});
    for solver in ["paper", "exact"] {
        jobs.push(json!({
            "horizon": 3, "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "rate": ["a*y", "u"], "dt": 0.1, "parameters": {"a": 2}},
            "initial": gaussian, "target": gaussian, "cost": {"kl_weight": 60, "state": [1, 0], "control": 2}, "solver": {"type": solver}
        }));
    }
    jobs.push(json!({
        "horizon": 1, "dynamics": {"type": "single_integrator", "dim": 2, "dt": 1, "noise": [[1], [0]]},
        "initial": {"type": "product", "parts": [{"type": "samples", "points": [[1], [2]]}, {"type": "uniform", "low": [0], "high": [1]}]},
        "target": {"type": "mixture", "dims": [1], "components": [{"weight": 1, "mean": [0], "covariance": 1}]},
        "obstacles": [
            {"type": "box", "low": [[0], [1]], "high": [2]}, {"type": "ellipsoid", "center": [0, 0], "radii": [1, 2], "dims": [1, 0]},
            {"type": "gaussian", "center": [0], "radius": 1, "weight": 1}
        ],
        "solver": {"hidden": [8], "batch_size": 16, "max_seconds": 1, "max_iterations": 1, "tolerance": 0}
    }));
    jobs.push(json!({
        "horizon": 2, "define": {"gap": "x0 - path(k)", "far": "gap^2"}, "tables": {"path": {"axes": [[0, 2]], "values": [1, 3]}},
        "dynamics": {"type": "linear", "continuous": true, "dt": 0.5, "A": [[0, 1], [-1, 0]], "B": [[0], [1]], "angles": ["x0"]},
        "initial": gaussian, "target": {"type": "gaussian", "mean": [0], "covariance": 1, "of": ["gap"], "within": true},
        "obstacles": [{"type": "polygon", "vertices": [[0, 0], [2, 0], [1, 0.5], [1, 2]], "dims": ["x1", "x0"]}],
        "cost": {"running": "far + abs(u0)", "final": "far", "control": 0},
        "constraints": {"controls": {"max_norm": 1}, "require": [{"that": ["-1 <= x1 <= 1", "u0 >= -t"], "at": [0, 1], "risk": 0.1}, {"that": "far <= 1", "at": "end"}]}
    }));
    jobs
}

#[test]
fn jobs() {
    let seeds = jobs_to_mutate();
    let generate = |rng: &mut Rng| {
        let mut job = seeds.choose(rng).unwrap().clone();
        (0..rng.random_range(1..=2)).for_each(|_| mutate_value(&mut job, &seeds, rng));
        let bytes = job.to_string().into_bytes();
        if rng.random_ratio(1, 8) { mutate_bytes(&bytes, rng) } else { bytes }
    };
    fuzz("jobs", generate, |input, rng| {
        let spec = JobSpec::from_json(input).map_err(|invalid| invalid.to_string())?;
        assert_eq!(JobSpec::from_json(&serde_json::to_vec(&spec).unwrap()).as_ref(), Ok(&spec));
        let problem =
            Problem::within(spec, [].into(), &Limits::default()).map_err(|invalid| invalid.to_string())?;
        let starts = problem.initial.sample(2, rng);
        assert!(
            is_finite(&starts)
                && problem.target.iter().all(|target| is_finite(&target.law.moments().covariance))
        );
        let (state, last) = (&starts.as_slice()[..problem.states()], problem.horizon() - 1);
        assert_eq!(problem.plant.step(last, state, &vec![0.0; problem.controls()]).len(), starts.nrows());
        // Every term compiles and runs, though a formula may have no value on the way.
        let (n, m) = (problem.plant.observed(), problem.controls());
        let idle = Stage {
            center: Vector::zeros(n),
            offset: Vector::zeros(m),
            gain: Matrix::zeros(m, n),
            correction: None,
        };
        let controller = Controller { feedback: Feedback::State, stages: vec![idle; problem.stages()] };
        if let Ok(survey) = Surveyor::new(&problem).fly(&controller, &starts, "fuzz", false) {
            assert!(
                survey.breaches.len() == problem.constraints.len()
                    && survey.breaches.iter().all(|each| each.rate <= 1.0)
            );
        }
        Ok(())
    });
}

#[test]
fn changes_to_a_policy_s_job() {
    let (policies, jobs) = (samples::policies(), jobs_to_mutate());
    let seeds = json!([
        {"horizon": 2, "solver": {"type": "exact", "seed": 1}},
        {"dynamics": {"parameters": {"mass": {"mean": 1, "deviation": 0.1}, "g": {"low": 9, "high": 10}}}},
        {"dynamics": {"sensor_covariance": 0.1, "noise": null}, "inputs": {"goal": 0.5}},
        {"initial": {"mean": {"0": 1}}, "constraints": {"controls": {"max_norm": 2}}},
        {"target": {"type": "uniform", "low": [0], "high": [1], "dims": [0]}},
    ]);
    let generate = |rng: &mut Rng| {
        let mut changes = seeds.as_array().unwrap().choose(rng).unwrap().clone();
        mutate_value(&mut changes, &jobs, rng);
        changes.to_string().into_bytes()
    };
    fuzz("changes", generate, |input, rng| {
        let (_, policy) = policies.choose(rng).unwrap();
        let spec = patch::apply(&policy.problem.spec, input).map_err(|invalid| invalid.to_string())?;
        let checked = ChangedJob { spec, field: "changes" }.check(
            policy,
            policy.problem.datasets.clone(),
            &Limits::default(),
        );
        checked.and_then(|checked| checked.check_operations(1)).map_err(|invalid| invalid.to_string())
    });
}

#[test]
fn policy_files() {
    let files = ["varying", "bounded", "orbit", "scalar", "choices", "goals", "steady", "circular"]
        .map(|name| samples::named(name).to_bytes());
    let jobs = jobs_to_mutate();
    let generate = |rng: &mut Rng| {
        let file = files.choose(rng).unwrap();
        let mut parts = Parts::of(file);
        let (_, shape, bytes) = parts.tensors.0.values_mut().choose(rng).unwrap();
        match rng.random_range(0..6) {
            0 => return mutate_bytes(file, rng),
            1 => shape.rotate_left(1),
            2 => {
                let place = rng.random_range(0..bytes.len());
                bytes[place..]
                    .iter_mut()
                    .take(2)
                    .for_each(|byte| *byte = *[0, 0x7F, 0xFE, 0xFF].choose(rng).unwrap());
            }
            3 => parts.tensors.0.retain(|_, _| rng.random_ratio(9, 10)),
            4 => mutate_value(
                &mut parts.header,
                &[json!({"layers": 1, "feedback": "state", "datasets": ["a"]})],
                rng,
            ),
            _ => {
                let mut job = serde_json::from_slice(&parts.tensors.0["job"].2).unwrap();
                mutate_value(&mut job, &jobs, rng);
                parts.tensors.add_bytes("job", job.to_string().into_bytes());
            }
        }
        parts.sealed()
    };
    fuzz("policy files", generate, |input, rng| {
        let policy = Policy::from_bytes(input).map_err(|error| error.to_string())?;
        let state = policy.problem.initial.sample(1, rng);
        let control = samples::answer(
            &policy,
            policy.problem.horizon() - 1,
            &state.as_slice()[..policy.problem.plant.observed()],
        );
        assert!(control.unwrap_or_default().iter().all(|value| value.is_finite()));
        assert_eq!(Policy::from_bytes(&policy.to_bytes()).unwrap().controller, policy.controller);
        let exported = export(&policy, *[Format::CFloat, Format::Onnx].choose(rng).unwrap());
        exported.map(drop).map_err(|error| error.to_string())
    });
}
