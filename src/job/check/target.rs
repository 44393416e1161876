//! From `target`, and the fields that say how near to come, to a [`Target`].

use super::dynamics::dimension;
use super::formulas::Formulas;
use super::law::{self, End};
use super::numbers::{self, Size};
use crate::job::graph::Node;
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::Limits;
use crate::job::program::Program;
use crate::job::spec::{JobSpec, TargetSpec};
use crate::job::terms::Target;
use crate::job::{Datasets, Plant};
use crate::text::{figure, quote};

/// The default `max_kl` alone would pass an end with one and a half times the variance, which nobody calls within.
const MAX_VARIANCE: f64 = 1.1;

/// `coefficients` are those of step N.
pub(super) fn target(
    job: &JobSpec,
    (plant, coefficients): (&Plant, &[f64]),
    formulas: &mut Formulas,
    datasets: &Datasets,
    limits: &Limits,
) -> Result<Option<Target>, Invalid> {
    let Some(spec) = &job.target else { return none(job).map(|()| None) };
    let (dims, mut values, size) = values(spec, formulas, limits).at("target")?;
    let mut law = law::law(&spec.law, End::Target, size, datasets, limits).at("target")?;
    let is_within = spec.within == Some(true);
    require!(
        !is_within || law.is_gaussian(),
        "/target/within",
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
    Ok(Some(Target {
        is_plain: !dims.is_empty() && angles.is_empty(),
        kl_weight: job.cost.kl_weight.map(numbers::positive).transpose().at("kl_weight").at("cost")?,
        max_kl: numbers::positive(job.constraints.max_kl.unwrap_or(0.05)).at("max_kl").at("constraints")?,
        max_variance: if job.constraints.max_kl.is_some() { f64::INFINITY } else { MAX_VARIANCE },
        program: Program::compile(&formulas.graph, &values),
        coefficients: coefficients.to_vec(),
        law,
        values,
        dims,
        is_within,
        max_w2_ratio,
    }))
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
        cost.running.is_some() || cost.last.is_some() || cost.state.is_some() || has_requirement,
        "/target",
        "`target` is required, unless `cost.running`, `cost.final`, `cost.state` or `constraints.require` says \
         what is wanted; add one"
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
