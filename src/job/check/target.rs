//! From `target` and `waypoints`, and the fields that say how near to come, to [`Target`]s.

use super::dynamics::dimension;
use super::formulas::Formulas;
use super::law::{self, End};
use super::numbers::{self, Size};
use crate::job::graph::Node;
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::Limits;
use crate::job::program::Program;
use crate::job::spec::{JobSpec, TargetSpec, WaypointSpec};
use crate::job::terms::Target;
use crate::job::{Datasets, Plant};
use crate::text::{figure, quote};

/// The default `max_kl` alone would pass an end with one and a half times the variance, which nobody calls within.
const MAX_VARIANCE: f64 = 1.1;

const MAX_WAYPOINTS: usize = 32;
/// Over all waypoints. The planner's time grows with the cube of this.
const MAX_VALUES: usize = 128;

/// The waypoints, and the target.
pub(super) fn targets(
    job: &JobSpec,
    plant: (&Plant, &[Vec<f64>]),
    formulas: &mut Formulas,
    (datasets, limits): (&Datasets, &Limits),
) -> Result<(Vec<Target>, Option<Target>), Invalid> {
    check_steps(job).at("waypoints")?;
    let (mut all, mut values) = (Vec::new(), 0);
    for (index, (pointer, spec)) in job.targets().enumerate() {
        let waypoint = (index < job.waypoints.len()).then_some(index);
        let target = target(job, (spec, waypoint), plant, formulas, (datasets, limits));
        let own = if waypoint.is_some() { "`" } else { "`target." };
        let is_own = |invalid: &Invalid| {
            !["/cost", "/constraints"].iter().any(|field| invalid.pointer.starts_with(field))
        };
        all.push(target.map_err(|invalid| match is_own(&invalid) {
            true => {
                Invalid::new(format!("{pointer}{}", invalid.pointer), invalid.detail.replace("`target.", own))
            }
            false => invalid,
        })?);
        values += waypoint.map_or(0, |_| all[index].values.len());
        require!(
            values <= MAX_VALUES,
            "/waypoints",
            "together, the waypoints speak of over {MAX_VALUES} coordinates; use fewer, or narrow their `dims`"
        );
    }
    if all.is_empty() {
        none(job)?;
    }
    let last = all.split_off(job.waypoints.len()).pop();
    Ok((all, last))
}

fn check_steps(job: &JobSpec) -> Result<(), Invalid> {
    let (count, horizon) = (job.waypoints.len(), job.horizon);
    require!(
        count <= MAX_WAYPOINTS,
        "",
        "{count} waypoints are over the limit of {MAX_WAYPOINTS}; use fewer"
    );
    require!(
        count == 0 || job.stationary != Some(true),
        "",
        "a stationary policy does not know the step, so it cannot keep waypoints; remove them, or `stationary`"
    );
    for (index, WaypointSpec { step, .. }) in job.waypoints.iter().enumerate() {
        require!(
            (1..=horizon).contains(step),
            format!("/{index}/step"),
            "the step is {step}; give one from 1 to the horizon, {horizon}"
        );
    }
    Ok(())
}

/// A fault in `spec` has a pointer from there.
fn target(
    job: &JobSpec,
    (spec, waypoint): (&TargetSpec, Option<usize>),
    (plant, coefficients): (&Plant, &[Vec<f64>]),
    formulas: &mut Formulas,
    (datasets, limits): (&Datasets, &Limits),
) -> Result<Target, Invalid> {
    let step = waypoint.map_or(job.horizon, |index| job.waypoints[index].step);
    let (dims, mut values, size) = values(spec, formulas, limits)?;
    let mut law = law::law(&spec.law, End::Target, size, datasets, limits)?;
    let is_within = spec.within == Some(true);
    require!(
        !is_within || law.is_gaussian(),
        "/within",
        "`within` needs a `gaussian` target; remove it, or say where to end in `constraints.require`"
    );
    require!(
        !is_within || job.constraints.max_w2_ratio.is_none(),
        "/constraints/max_w2_ratio",
        "W2 would count an end that is narrower than the target, which `target.within` allows; use `max_kl`"
    );
    let angles: Vec<_> = (0..dims.len()).filter(|&place| plant.angles.contains(&dims[place])).collect();
    for &place in &angles {
        // On the circle, an angle counts at the turn that is nearest to the law's middle.
        let (mean, graph) = (law.gather(place), &mut formulas.graph);
        let away = graph.offset(values[place], -mean);
        let away = graph.wrap(away);
        values[place] = graph.offset(away, mean);
    }
    let max_w2_ratio =
        job.constraints.max_w2_ratio.map(w2_ratio).transpose().at("max_w2_ratio").at("constraints")?;
    Ok(Target {
        step,
        waypoint,
        is_plain: !dims.is_empty() && angles.is_empty(),
        kl_weight: job.cost.kl_weight.map(numbers::positive).transpose().at("kl_weight").at("cost")?,
        max_kl: numbers::positive(job.constraints.max_kl.unwrap_or(0.05)).at("max_kl").at("constraints")?,
        max_variance: if job.constraints.max_kl.is_some() { f64::INFINITY } else { MAX_VARIANCE },
        program: Program::compile(&formulas.graph, &values),
        coefficients: coefficients[step].clone(),
        law,
        values,
        dims,
        is_within,
        max_w2_ratio,
    })
}

fn w2_ratio(ratio: f64) -> Result<f64, Invalid> {
    let ratio = numbers::number(ratio)?;
    require!(
        ratio > 1.0,
        "",
        "this is {}, but even a perfect policy shows a ratio of 1; use more than 1",
        figure(ratio)
    );
    Ok(ratio)
}

/// The states that the target speaks of, if it names states, and its values with their number.
fn values(
    spec: &TargetSpec,
    formulas: &mut Formulas,
    limits: &Limits,
) -> Result<(Vec<usize>, Vec<Node>, Size<'static>), Invalid> {
    let states = &formulas.names.states;
    let (dims, size) = match (&spec.dims, &spec.of) {
        (Some(_), Some(_)) => return Err(Invalid::new("/of", "both `dims` and `of` are given; keep one")),
        (None, None) => ((0..states.len()).collect(), Size::states(states.len())),
        (Some(dims), None) => {
            (numbers::coordinates(dims, states).at("dims")?, Size::new("`dims`", dims.len(), "coordinate"))
        }
        (None, Some(texts)) => {
            let count = dimension(texts.len(), "formulas", limits).at("of")?;
            let values = texts.iter().enumerate().map(|(index, text)| value(text, formulas).at(index));
            let values = values.collect::<Result<Vec<_>, _>>().at("of")?;
            formulas
                .check_operations(values.iter().map(|&value| formulas.operations(&[value])).sum())
                .at("of")?;
            return Ok((Vec::new(), values, Size::new("`of`", count, "formula")));
        }
    };
    Ok((dims.clone(), dims.into_iter().map(|dim| formulas.graph.input(dim)).collect(), size))
}

fn value(text: &str, formulas: &mut Formulas) -> Result<Node, Invalid> {
    let node = formulas.final_value(text)?;
    require!(formulas.is_steerable(&[node]), "", "{} depends on no state; correct it", quote(text));
    Ok(node)
}

/// Checks a job that has no target.
fn none(job: &JobSpec) -> Result<(), Invalid> {
    let (cost, constraints) = (&job.cost, &job.constraints);
    let has_requirement = constraints.require.as_ref().is_some_and(|list| !list.is_empty());
    require!(
        [&cost.running, &cost.pair, &cost.last].iter().any(|text| text.is_some())
            || cost.state.is_some()
            || has_requirement,
        "/target",
        "`target` is required, unless `waypoints`, `cost.running`, `cost.pair`, `cost.final`, `cost.state` or \
         `constraints.require` says what is wanted; add one"
    );
    let fields = [
        ("/cost/kl_weight", cost.kl_weight),
        ("/constraints/max_kl", constraints.max_kl),
        ("/constraints/max_w2_ratio", constraints.max_w2_ratio),
    ];
    for (pointer, value) in fields {
        require!(
            value.is_none(),
            pointer,
            "this speaks of the target, and the job has none; remove it, or add a `target`"
        );
    }
    Ok(())
}
