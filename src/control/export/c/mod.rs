//! One C99 file: `template.c` with the policy's numbers and formulas filled in.

mod formulas;
mod syntax;

pub(super) use syntax::Real;

use self::syntax::{comment_text, list, table};
use super::{ExportError, check_size, names};
use crate::control::query::accepted_ends;
use crate::control::tensors::row_major;
use crate::control::{Correction, MAX_WHITENED, Policy, Weights, Workspace, tanh};
use crate::linalg::{Vector, each_point};
use crate::random;
use crate::text::figure;

/// About 150 MB of source, which is already more than compilers are happy with.
const MAX_WEIGHTS: usize = 10_000_000;
/// The self-test's tolerance, as a share of the largest control in it.
const TOLERANCE: f64 = 1e-5;
/// The hidden units that are summed side by side.
const BLOCK: usize = 16;
const TEST_TRAJECTORIES: usize = 3;
const TEST_STEPS: usize = 8;

pub(super) fn source(policy: &Policy, real: Real) -> Result<String, ExportError> {
    check_size(policy, MAX_WEIGHTS, "C source")?;
    let problem = &policy.problem;
    let inputs = problem.spec.inputs.len();
    let count = if inputs > 0 { format!(", DROVER_NAME(inputs) = {inputs}") } else { String::new() };
    let declarations = format!(
        "typedef {} DROVER_NAME(real);\n\
         enum {{ DROVER_NAME(steps) = {}, DROVER_NAME(states) = {}, DROVER_NAME(controls) = {}{count} }};",
        real.name(),
        problem.horizon(),
        problem.names.states.len(),
        problem.controls()
    );
    let [usage, prototypes] = interface(inputs > 0);
    let (helpers, observation) = formulas::observation(policy);
    let tables = [
        affine_tables(policy, real) + &input_tables(policy, real),
        network_tables(policy, real),
        test_tables(policy, real)?,
        helpers,
    ];
    // `comment_text` lets no `@` through, so a name cannot forge a marker.
    Ok(include_str!("template.c")
        .replace("@ABOUT@", &about(policy))
        .replace("@USAGE@", &usage)
        .replace("@PROTOTYPES@", &prototypes)
        .replace("@DECLARATIONS@", &declarations)
        .replace("@OBSERVATION@", &observation)
        .replace("@SATURATION@", &formulas::saturation(policy))
        .replace("@TABLES@", tables.join("\n").trim_end()))
}

/// The functions that depend on the inputs, as the opening comment tells of them and as they are declared.
fn interface(has_inputs: bool) -> [String; 2] {
    let inputs = |real: &str| if has_inputs { format!("const {real} inputs[], ") } else { String::new() };
    let mut usage = format!(
        " *   int drover_control(int step, const drover_real state[], {}drover_real control[]);\n \
         *     Returns DROVER_OK and writes the control, or returns an error and writes nothing.",
        inputs("drover_real")
    );
    let mut prototypes = format!(
        "int DROVER_NAME(control)(int step, const DROVER_NAME(real) state[], {}DROVER_NAME(real) control[]);",
        inputs("DROVER_NAME(real)")
    );
    if has_inputs {
        usage += "\n *   int drover_inputs_in_range(const drover_real inputs[]);\n \
                  *     Returns 1 if each input is within its trained range, and else 0. drover_control answers either way.";
        prototypes += "\nint DROVER_NAME(inputs_in_range)(const DROVER_NAME(real) inputs[]);";
    }
    [usage, prototypes]
}

fn about(policy: &Policy) -> String {
    let problem = &policy.problem;
    let listed =
        |names: &[String]| names.iter().map(|name| comment_text(name)).collect::<Vec<_>>().join(", ");
    let (states, controls) = match names(policy) {
        Some((states, controls)) => (listed(states), listed(controls)),
        None => (problem.names.states.len().to_string(), problem.controls().to_string()),
    };
    let name = comment_text(problem.spec.name.as_deref().unwrap_or("unnamed"));
    let steps = if problem.is_stationary() {
        "any, since the policy is time-invariant".to_owned()
    } else {
        format!("0 to {}", problem.horizon() - 1)
    };
    let mut lines = vec![
        format!("Job:       {name}"),
        format!("Steps:     {steps}"),
        format!("States:    {states}"),
        format!("Controls:  {controls}"),
    ];
    lines.extend(problem.spec.inputs.iter().enumerate().map(|(index, (name, range))| {
        let [low, high] = range.ends().map(figure);
        format!("{:11}{}, trained from {low} to {high}", format!("Input {index}:"), comment_text(name))
    }));
    if !policy.report.constraints_met {
        lines.push(
            "Warning:   this policy did not meet its constraints. Read its report before you use it.".into(),
        );
    }
    lines.iter().map(|line| format!(" * {line}")).collect::<Vec<_>>().join("\n")
}

fn affine_tables(policy: &Policy, real: Real) -> String {
    let (problem, stages) = (&policy.problem, policy.controller.stages.iter());
    let open = |side: f64| Vector::repeat(problem.controls(), side);
    let (low, high) = match problem.saturation.as_ref().map(|saturation| &saturation.bounds) {
        Some(bounds) => (bounds.low.clone(), bounds.high.clone()),
        None => (open(f64::NEG_INFINITY), open(f64::INFINITY)),
    };
    [
        format!("#define STEPS {}\n#define STATES {}\n", stages.len(), problem.names.states.len()),
        format!(
            "#define DROVER_INPUTS {}\n#define CONTROLS {}\n",
            problem.spec.inputs.len(),
            problem.controls()
        ),
        format!("#define DROVER_OBSERVED {}\n", policy.controller.stages[0].center.len()),
        format!("#define DROVER_STATIONARY {}\n\n", u8::from(problem.is_stationary())),
        table("center", Real::Double, stages.clone().map(|stage| stage.center.as_slice().to_vec())),
        table("offset", real, stages.clone().map(|stage| stage.offset.as_slice().to_vec())),
        table("gain", real, stages.map(|stage| row_major(&stage.gain))),
        // Rounded inwards, so that no answer is outside the job's bounds.
        list("low", real, low.iter().map(|&bound| real.at_least(bound))),
        list("high", real, high.iter().map(|&bound| -real.at_least(-bound))),
    ]
    .concat()
}

fn input_tables(policy: &Policy, real: Real) -> String {
    let ranges = policy.problem.spec.inputs.values();
    let ends = |name, side: usize| list(name, real, ranges.clone().map(|&range| accepted_ends(range)[side]));
    if ranges.len() == 0 {
        String::new()
    } else {
        ends("DROVER_NAME(input_low)", 0) + &ends("DROVER_NAME(input_high)", 1)
    }
}

fn network_tables(policy: &Policy, real: Real) -> String {
    let parts: Vec<&Correction> =
        policy.controller.stages.iter().filter_map(|stage| stage.correction.as_ref()).collect();
    let Some(first) = parts.first() else { return "#define LAYERS 0\n".to_owned() };
    let widths: Vec<_> = first.network.hidden.iter().map(Weights::nrows).collect();
    let flat = |layer: &Weights| row_major(layer).into_iter().map(f64::from).collect();
    let hidden = |part: &&Correction| part.network.hidden.iter().flat_map(in_blocks).collect();
    let widest = widths.iter().max().map_or(BLOCK, |width| width.next_multiple_of(BLOCK));
    [
        format!("#define LAYERS {}\n#define WIDEST {widest}\n#define DROVER_BLOCK {BLOCK}\n", widths.len()),
        format!("#define MAX_WHITENED {}\n", real.literal(MAX_WHITENED)),
        format!("#define SATURATION {}\n\n", Real::Float.literal(tanh::SATURATION.into())),
        syntax::integers("widths", widths.into_iter()),
        list("tanh_numerator", Real::Float, tanh::NUMERATOR.into_iter().map(f64::from)),
        list("tanh_denominator", Real::Float, tanh::DENOMINATOR.into_iter().map(f64::from)),
        table("whitening", real, parts.iter().map(|part| row_major(&part.whitening))),
        table("scale", real, parts.iter().map(|part| row_major(&part.scale))),
        table("hidden", Real::Float, parts.iter().map(hidden)),
        table("output", Real::Float, parts.iter().map(|part| flat(&part.network.output))),
        table("direct", Real::Float, parts.iter().map(|part| flat(&part.network.direct))),
    ]
    .concat()
}

/// A layer's entries as the template reads them. Zeros fill its last block.
fn in_blocks(layer: &Weights) -> impl Iterator<Item = f64> {
    let (units, bias) = (layer.nrows(), layer.ncols() - 1);
    let columns = move |first| [bias].into_iter().chain(0..bias).map(move |column| (first, column));
    let block = |(first, column)| (first..first + BLOCK).map(move |unit| (unit, column));
    (0..units)
        .step_by(BLOCK)
        .flat_map(columns)
        .flat_map(block)
        .map(|place| layer.get(place).map_or(0.0, |&entry| entry.into()))
}

/// The server's answers along a few trajectories, at states and inputs that `real` holds exactly.
fn test_tables(policy: &Policy, real: Real) -> Result<String, ExportError> {
    let problem = &policy.problem;
    let starts =
        problem.initial.sample(TEST_TRAJECTORIES, &mut random::stream(problem.seed(), "self-test", 0));
    let stride = problem.horizon().div_ceil(TEST_STEPS);
    let (mut steps, mut states, mut controls) = (Vec::new(), Vec::new(), Vec::new());
    let (own, observed, mut workspace) =
        (problem.names.states.len(), problem.plant.observed(), Workspace::default());
    for start in each_point(&starts) {
        let mut state = start.to_vec();
        for step in 0..problem.horizon() {
            state.iter_mut().for_each(|value| *value = real.round(*value));
            let mut control = vec![0.0; problem.controls()];
            if policy
                .control_with(step, &state[..own], &state[own..observed], &mut workspace, &mut control)
                .is_err()
            {
                break;
            }
            let next: Vec<f64> = problem.plant.step(step, &state, &control).data.into();
            if ![&state, &control, &next].into_iter().flatten().all(|&value| real.round(value).is_finite()) {
                break;
            }
            if step % stride == 0 || step + 1 == problem.horizon() {
                steps.push(step);
                states.push(state[..observed].to_vec());
                controls.push(control);
            }
            state = next;
        }
    }
    if steps.is_empty() {
        return Err(ExportError(
            "this policy has no finite control at its own start, so it cannot be tested; train it again"
                .into(),
        ));
    }
    let largest = controls.iter().flatten().fold(0.0_f64, |largest, value| largest.max(value.abs()));
    Ok([
        format!(
            "#define TESTS {}\n#define TOLERANCE {}\n\n",
            steps.len(),
            Real::Double.literal(TOLERANCE * largest)
        ),
        syntax::integers("test_step", steps.into_iter()),
        table("test_state", real, states.into_iter()),
        table("test_control", Real::Double, controls.into_iter()),
    ]
    .concat())
}
