//! A policy's report, for reading.

use serde::Serialize;

use super::failure::Status;
use super::output::aligned;
use crate::api::PolicyInfo;
use crate::control::{LongRun, RangeReport, Report, TerminalCost};
use crate::text::{counted, figure};

pub fn status(report: &Report) -> Status {
    if report.constraints_met { Status::Done } else { Status::ConstraintsMissed }
}

/// `label` says where the policy is: its id, or its file.
pub fn lines(label: &str, policy: &PolicyInfo) -> Vec<String> {
    let (report, training) = (policy.report(), &policy.report().training);
    let title = policy.name.as_ref().map_or(label.to_owned(), |name| format!("{label} ({name})"));
    let weight = training.kl_weight.map_or(String::new(), |weight| format!(", weight {}", figure(weight)));
    let margin = report.invertibility.margin.map_or(String::new(), |margin| format!(", margin {margin:.3}"));
    let training_run = format!(
        "{} on {}: {} in {:.2} s, {}",
        policy.solver,
        training.device,
        counted(training.iterations as usize, "iteration"),
        training.seconds,
        word(&training.stop_reason)
    );
    let sizes = [policy.states, policy.inputs.len(), policy.controls, policy.horizon];
    let origin = [
        ("shape", Some(shape(sizes, policy.stationary))),
        ("solver", Some(training_run)),
        ("device", Some(training.device_reason.clone()).filter(|reason| !reason.is_empty())),
        ("substeps", training.substeps.map(|substeps| substeps.to_string())),
        ("terminal cost", (report.w2_samples > 0).then(|| word(&training.terminal_cost) + &weight)),
    ];
    let invertibility = ("invertibility", Some(word(&report.invertibility.status) + &margin));
    page(format!("Policy {title}"), origin.into_iter().chain(figures(report)).chain([invertibility]), report)
}

/// For a trial, which says nothing new of how the policy was trained.
pub fn trial_lines(label: &str, report: &Report) -> Vec<String> {
    page(format!("Trial of {label}"), figures(report).into_iter(), report)
}

/// A name, and a value if the report has one.
type Row = (&'static str, Option<String>);

fn figures(report: &Report) -> Vec<Row> {
    let estimated = match (report.entropy_estimated, report.training.terminal_cost) {
        (false, _) => "",
        (true, TerminalCost::Likelihood) => " (entropy estimated)",
        (true, _) => " (entropy estimated; tested only if the job sets max_kl)",
    };
    let optimum = |(optimum, gap)| format!("{} (gap {})", figure(optimum), percent(gap));
    let shares =
        |shares: &Vec<f64>| shares.iter().map(|&share| percent(share)).collect::<Vec<_>>().join(", ");
    let effort = format!(
        "(control effort {}, peak control {})",
        figure(report.control_effort),
        figure(report.peak_control)
    );
    let w2 = || format!("{} (sampling floor {})", figure(report.w2), figure(report.w2_floor));
    vec![
        ("cost", report.cost.map(figure)),
        ("running cost", Some(format!("{} {effort}", figure(report.running_cost)))),
        ("final cost", (report.final_cost != 0.0).then(|| figure(report.final_cost))),
        ("optimum", report.optimum.zip(report.optimality_gap).map(optimum)),
        ("KL", report.kl.map(|kl| figure(kl) + estimated)),
        ("KL of the fits", report.moment_kl.filter(|_| report.told_apart.is_some()).map(figure)),
        ("told apart", report.told_apart.map(|accuracy| percent(accuracy) + " (50% is chance)")),
        ("W2", (report.w2_samples > 0).then(w2)),
        ("mode shares", report.mode_shares.as_ref().map(shares)),
        ("collisions", report.collision_rate_bound.map(|bound| rate(report.collision_rate, bound))),
    ]
}

/// The `rows`, and under them all that the verdict rests on.
fn page(title: String, rows: impl Iterator<Item = Row>, report: &Report) -> Vec<String> {
    let verdict = |is_met| if is_met { "met" } else { "NOT MET" };
    let requirements = report.requirements.iter().enumerate().map(|(index, each)| {
        let figures = format!(
            "{}: broken by {}, against {}",
            verdict(each.met),
            rate(each.rate, each.rate_bound),
            percent(each.risk)
        );
        [format!("  requirement {index}"), figures]
    });
    let waypoints = report.waypoints.iter().enumerate().map(|(index, each)| {
        let mut figures = format!("{} at step {}:", verdict(each.met), each.step);
        figures.extend(each.moment_kl.map(|kl| format!(" KL of the fits {},", figure(kl))));
        figures.extend(each.told_apart.map(|accuracy| format!(" told apart {},", percent(accuracy))));
        [
            format!("  waypoint {index}"),
            format!("{figures} W2 {} (floor {})", figure(each.w2), figure(each.w2_floor)),
        ]
    });
    let can_break = !report.requirements.is_empty() || report.collision_rate_bound.is_some();
    let ranges = report.ranges.iter().filter_map(|range| worst_part(range, can_break));
    let long_run = report.long_run.iter().map(|run| ["  long run".to_owned(), long_run(run, can_break)]);
    let rows = rows.filter_map(|(name, value)| Some([format!("  {name}"), value?]));
    let last = ["  constraints".to_owned(), verdict(report.constraints_met).to_owned()];
    let rows = aligned(rows.chain(waypoints).chain(requirements).chain(ranges).chain(long_run).chain([last]));
    let warnings = report.warnings.iter().map(|warning| format!("warning: {warning}"));
    [title].into_iter().chain(rows).chain(warnings).collect()
}

fn worst_part(range: &RangeReport, can_break: bool) -> Option<[String; 2]> {
    let (part, kind) = (range.parts.get(range.worst)?, if range.is_input { "input" } else { "parameter" });
    let place = if part.low < part.high {
        format!("worst from {} to {}", figure(part.low), figure(part.high))
    } else {
        format!("at {}", figure(part.low))
    };
    let mut text = format!("{place}: cost {}", figure(part.cost));
    text.extend(can_break.then(|| format!(", {} break a limit", percent(part.broken))));
    text.extend(part.target_distance.map(|distance| format!(", ends {distance:.2} deviations off")));
    Some([format!("  {kind} {}", range.name), text])
}

fn long_run(run: &LongRun, can_break: bool) -> String {
    let verdict = if run.holds { "holds" } else { "DOES NOT HOLD" };
    let mut text = format!("{verdict}: {} flown", counted(run.costs.len(), "horizon"));
    if let [first, .., last] = run.costs[..] {
        text += &format!(", cost {} in the first and {} in the last", figure(first), figure(last));
    }
    let most = run.broken.iter().copied().reduce(f64::max).filter(|_| can_break);
    text.extend(most.map(|most| format!(", up to {} break a limit", percent(most))));
    text
}

pub fn shape([states, inputs, controls, horizon]: [usize; 4], is_stationary: bool) -> String {
    let inputs = if inputs > 0 { format!(", {}", counted(inputs, "input")) } else { String::new() };
    let steps = counted(horizon, "step");
    let steps = if is_stationary { format!("stationary with a horizon of {steps}") } else { steps };
    format!("{}{inputs}, {}, {steps}", counted(states, "state"), counted(controls, "control"))
}

fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

fn rate(rate: f64, bound: f64) -> String {
    format!("{} (under {} at 95% confidence)", percent(rate), percent(bound))
}

/// An enum's value as the API spells it.
fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}
