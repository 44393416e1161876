//! Exports are compiled with `cc` or run under onnxruntime, and held to [`Policy::control`].

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use super::{Format, export};
use crate::control::Policy;
use crate::control::samples::{HORIZON, answer, named, policies};
use crate::linalg::each_point;
use crate::random::stream;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const STRICT_C99: [&str; 8] =
    ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror", "-O1"];

/// A step, and a state with the inputs after it.
type Query = (isize, Vec<f64>);

/// States of the initial law at every step, and at one step past either end.
fn queries(policy: &Policy, format: Format) -> Vec<Query> {
    let starts = policy.problem.initial.sample(200, &mut stream(0, "queries", 0));
    let mut states = starts.rows(0, policy.problem.plant.observed()).into_owned();
    if format == Format::CFloat {
        states.apply(|value| *value = f64::from(*value as f32));
    }
    (-1..=HORIZON as isize)
        .flat_map(|step| each_point(&states).map(move |state| (step, state.to_vec())))
        .collect()
}

fn write_queries(path: &Path, queries: &[Query]) {
    let line = |(step, state): &Query| {
        state.iter().fold(step.to_string(), |line, value| format!("{line} {value:e}")) + "\n"
    };
    fs::write(path, queries.iter().map(line).collect::<String>()).unwrap();
}

#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The scale is the controls' root mean square, which is stricter than their peak.
fn assert_match(name: &str, policy: &Policy, queries: &[Query], answers: &str) {
    assert_eq!(answers.lines().count(), queries.len(), "{name}");
    let mut pairs = Vec::new();
    for ((step, state), line) in queries.iter().zip(answers.lines()) {
        let Ok(expected) = answer(policy, *step as usize, state) else {
            assert_eq!(line, "refused", "{name} at step {step}");
            continue;
        };
        let found: Vec<f64> = line.split_whitespace().map(|value| value.parse().unwrap()).collect();
        let mut clamped = found.clone();
        if let Some(saturation) = &policy.problem.saturation {
            saturation.bounds.clamp(&mut clamped);
            let length = found.iter().map(|value| value * value).sum::<f64>().sqrt();
            assert!(saturation.max_norm.is_none_or(|most| length <= most), "{name}: {found:?}");
        }
        assert!(found == clamped && found.len() == expected.len(), "{name}: {found:?}");
        pairs.extend(found.into_iter().zip(expected));
    }
    let scale =
        (pairs.iter().map(|(_, expected)| expected * expected).sum::<f64>() / pairs.len() as f64).sqrt();
    let error = pairs.iter().map(|(found, expected)| (found - expected).abs()).fold(0.0, f64::max) / scale;
    println!("{name}: {error:.1e} of the control's scale");
    assert!(error < 1e-5, "{name} is off by {error:e} of the control's scale");
}

fn check_c(name: &str, policy: &Policy, format: Format, queries: &[Query]) {
    let folder = tempfile::tempdir().unwrap();
    let path = |file: &str| folder.path().join(file);
    fs::write(path("policy.c"), export(policy, format).unwrap()).unwrap();
    write_queries(&path("queries"), queries);
    run(Command::new("cc").current_dir(&folder).args(STRICT_C99).args([
        "-I.",
        "-DDROVER_PREFIX=robot",
        &format!("-DWITH_INPUTS={}", policy.problem.spec.inputs.len()),
        "policy.c",
        &format!("{ROOT}/tests/export/answer.c"),
        "-lm",
    ]));
    let answers = run(Command::new(path("a.out")).stdin(File::open(path("queries")).unwrap()));
    assert_match(&format!("{name} as {format:?}"), policy, queries, &answers);
}

#[test]
fn c_in_double_and_in_float_matches_the_server_for_every_shape_of_policy() {
    for (name, policy) in policies() {
        for format in [Format::C, Format::CFloat] {
            check_c(name, &policy, format, &queries(&policy, format));
        }
    }
}

#[test]
fn c_refuses_a_state_outside_the_plants_domain() {
    let policy = named("orbit");
    let queries = [(0, vec![0.0, 0.0]), (0, vec![f64::NAN, 0.0]), (0, vec![7e6, 100.0])];
    assert!(policy.control(0, &queries[0].1).is_err());
    check_c("orbit", &policy, Format::C, &queries);
}

/// Compiles `source` as a whole program, and tells whether that exits with 0.
fn succeeds(source: &str, flags: &[&str]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("policy.c"), source).unwrap();
    run(Command::new("cc").current_dir(&folder).args(STRICT_C99).args(flags).args(["policy.c", "-lm"]));
    Command::new(folder.path().join("a.out")).output().unwrap().status.success()
}

fn source(name: &str, format: Format) -> String {
    String::from_utf8(export(&named(name), format).unwrap()).unwrap()
}

#[test]
fn the_self_test_passes_and_notices_a_miscompiled_network_or_a_lost_input() {
    for (name, right, wrong) in
        [("deep", "return x * (((", "return 1.001f * x * ((("), ("goals", "= inputs[i];", "= inputs[0];")]
    {
        let source = source(name, Format::CFloat);
        assert!(succeeds(&source, &["-DDROVER_MAIN"]), "{name}");
        assert!(!succeeds(&source.replace(right, wrong), &["-DDROVER_MAIN"]), "{name}");
    }
}

#[test]
fn a_program_that_includes_the_whole_file_may_use_common_names() {
    let program = "
        enum { INPUTS, OBSERVED, STATIONARY };
        int respond, observe, shorten, input_low, input_high;
        int main(void) { return drover_self_test() + INPUTS; }
    ";
    for name in ["deep", "goals"] {
        assert!(succeeds(&(source(name, Format::C) + program), &[]), "{name}");
    }
}

#[test]
fn c_names_its_inputs_and_tells_whether_they_are_in_range() {
    let main = "
        int main(void) {
            const drover_real inside[][drover_inputs] = {{(drover_real)-0.3, -1}, {(drover_real)0.1, 11}};
            const drover_real outside[][drover_inputs] = {{0.125, 5}, {0, -1.5}, {0, NAN}}, state[drover_states] = {0};
            drover_real control[drover_controls];
            for (int i = 0; i < 2; i++) if (!drover_inputs_in_range(inside[i])) return 1;
            for (int i = 0; i < 3; i++) if (drover_inputs_in_range(outside[i])) return 1;
            return drover_control(0, state, outside[0], control) != DROVER_OK
                || drover_control(0, state, outside[2], control) != DROVER_NOT_FINITE;
        }
    ";
    for format in [Format::C, Format::CFloat] {
        let source = source("goals", format);
        assert!(source.contains(
            "Input 0:   goal, trained from -0.3 to 0.1\n * Input 1:   <U+0394>, trained from -1 to 11"
        ));
        assert!(succeeds(&(source + main), &[]), "{format:?}");
    }
}

#[test]
fn onnx_matches_the_server_for_every_shape_of_policy() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str, extension: &str| folder.path().join(name).with_extension(extension);
    let tools = run(&mut Command::new(format!("{ROOT}/scripts/python-env.sh")));
    let mut python = Command::new(format!("{}/python", tools.trim()));
    python.arg(format!("{ROOT}/tests/export/run_onnx.py"));
    let policies = policies();
    for (name, policy) in &policies {
        fs::write(path(name, "onnx"), export(policy, Format::Onnx).unwrap()).unwrap();
        write_queries(&path(name, "queries"), &queries(policy, Format::Onnx));
        python.arg(path(name, "onnx"));
    }
    run(&mut python);
    for (name, policy) in &policies {
        let answers = fs::read_to_string(path(name, "answers")).unwrap();
        assert_match(&format!("{name} as ONNX"), policy, &queries(policy, Format::Onnx), &answers);
    }
}
