//! Whole trajectories under a policy.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use serde::{Serialize, Serializer};
use utoipa_axum::routes;

use super::body::{Kind, check_lists, json_response, parse, to_json};
use super::catalog::Loaded;
use super::error::{Error, Result};
use super::extract::Path;
use super::{Routes, State};
use crate::api::{Rollout, RolloutRequest};
use crate::control::{Policy, QueryError};
use crate::job::terms::Target;
use crate::judge::rollout_through;
use crate::linalg::{Points, each_point};
use crate::random::stream;

const DEFAULT_SAMPLES: usize = 100;

/// A [`Rollout`] that takes no allocation for each point.
#[derive(Serialize)]
struct Answer<'a> {
    policy_id: &'a str,
    step: usize,
    seed: u64,
    states: Vec<Rows>,
    controls: Vec<Rows>,
    target_samples: Rows,
    target_dims: &'a [usize],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    waypoints: Vec<Waypoint<'a>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    inputs: BTreeMap<&'a str, Vec<f64>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    parameters: BTreeMap<&'a str, Vec<f64>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Waypoint<'a> {
    step: usize,
    dims: &'a [usize],
    samples: Rows,
}

struct Rows(Points);

impl Serialize for Rows {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(each_point(&self.0))
    }
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(roll_out_policy))
}

/// Simulate a policy on its plant
#[utoipa::path(post, path = "/v1/policies/{id}/rollout", tag = "policies", params(("id" = String, Path)),
    request_body = RolloutRequest, responses((status = 200, description = "The trajectories.", body = Rollout)))]
async fn roll_out_policy(app: State, Path(id): Path<String>, body: Body) -> Result<Response> {
    let bytes = app.read(body, Kind::Job).await?;
    let (served, shared) = (app.catalog.policy(&id).await?, Arc::clone(&app));
    let flying = move || {
        check_lists(&bytes, shared.limits.max_body_mib)?;
        shared.downloads.answer(fly(&served, &parse(&bytes)?, shared.limits.max_rollout_numbers)?)
    };
    Ok(json_response(app.heavy.run(flying).await?))
}

fn fly(Loaded { id, policy, .. }: &Loaded, query: &RolloutRequest, max_numbers: usize) -> Result<Vec<u8>> {
    let steps = count_steps(policy, query)?;
    let count = count_trajectories(policy, query, steps, max_numbers)?;
    let (inputs, parameters) =
        (policy.some_inputs(&query.inputs, count)?, policy.some_parameters(&query.parameters, count)?);
    let (problem, step) = (&policy.problem, query.step.unwrap_or(0));
    // A seed of our choosing must survive JavaScript's numbers.
    let seed = query.seed.unwrap_or_else(|| rand::random::<u32>().into());
    // All is drawn, even what is given, so that giving one value leaves the other draws as they were.
    let mut starts = problem.initial.sample(count, &mut stream(seed, "rollout starts", 0));
    let (own, observed) = (problem.names.states.len(), problem.plant.observed());
    for (row, start) in starts.as_mut_slice().chunks_exact_mut(problem.states()).enumerate() {
        query.states.iter().for_each(|states| start[..own].copy_from_slice(&states[row]));
        inputs.write(row, &mut start[own..]);
        parameters.write(row, &mut start[observed..]);
    }
    let finer = problem.finer_plant(policy.report.training.substeps);
    let plant = finer.as_ref().unwrap_or(&problem.plant);
    let (mut states, mut controls) = (Vec::with_capacity(count), Vec::with_capacity(count));
    let mut noise = (query.noise != Some(false)).then(|| stream(seed, "rollout noise", 0));
    for (row, start) in each_point(&starts).enumerate() {
        let flight =
            rollout_through(plant, problem, &policy.controller, (step, steps), (start, own), noise.as_mut())
                .map_err(|fault| {
                    let pointer =
                        if query.states.is_some() { format!("/states/{row}") } else { "/samples".to_owned() };
                    Error::invalid(format!("trajectory {row} cannot go on: {fault}")).at(pointer)
                })?;
        states.push(Rows(flight.states));
        controls.push(Rows(flight.controls));
    }
    let samples = |target: Option<&Target>, index: usize| match (query.target_samples, target) {
        (Some(count @ 1..), Some(target)) => {
            Rows(target.law.sample(count, &mut stream(seed, "rollout target", index as u64)))
        }
        _ => Rows(Points::zeros(0, 0)),
    };
    let waypoints = problem.waypoints.iter().zip(1..);
    let flown = |(name, row)| (name, starts.row(row).iter().copied().collect());
    to_json(&Answer {
        policy_id: id,
        step,
        seed,
        states,
        controls,
        target_samples: samples(problem.target.as_ref(), 0),
        waypoints: waypoints
            .map(|(each, index)| Waypoint {
                step: each.step,
                dims: &each.dims,
                samples: samples(Some(each), index),
            })
            .collect(),
        target_dims: problem.target.as_ref().map_or(&[], |target| &target.dims),
        inputs: inputs.names().zip(own..).map(flown).collect(),
        parameters: parameters.names().zip(observed..).map(flown).collect(),
        warnings: [inputs.warnings(), parameters.warnings()].concat(),
    })
}

fn count_steps(policy: &Policy, query: &RolloutRequest) -> Result<usize> {
    let (problem, step) = (&policy.problem, query.step.unwrap_or(0));
    let usual = problem.horizon() - policy.query_step(Some(step as f64))?;
    match query.steps.unwrap_or(usual) {
        0 => Err(Error::invalid("ask for at least 1 step").at("/steps")),
        steps if steps <= usual || problem.is_stationary() => Ok(steps),
        _ => {
            let detail = format!(
                "only a stationary policy flies past its horizon; from step {step}, ask for at most {usual}"
            );
            Err(Error::invalid(detail).at("/steps"))
        }
    }
}

fn count_trajectories(
    policy: &Policy,
    query: &RolloutRequest,
    steps: usize,
    max_numbers: usize,
) -> Result<usize> {
    let (problem, step) = (&policy.problem, query.step.unwrap_or(0));
    let each = steps
        .saturating_mul(problem.names.states.len() + problem.controls())
        .saturating_add(problem.states());
    let (count, pointer) = match (&query.states, query.samples) {
        (Some(_), Some(_)) => {
            return Err(Error::invalid("give `states` or `samples`, not both").at("/samples"));
        }
        (None, _) if step > 0 => {
            return Err(Error::invalid(
                "samples of the initial distribution start at step 0; give `states` to start later",
            )
            .at("/step"));
        }
        (None, Some(0)) => return Err(Error::invalid("ask for at least 1 trajectory").at("/samples")),
        (Some(states), None) => (states.len(), "/states"),
        (None, samples) => (samples.unwrap_or(DEFAULT_SAMPLES), "/samples"),
    };
    let flown = count.saturating_mul(each);
    let numbers =
        flown.saturating_add(query.target_samples.unwrap_or(0).saturating_mul(problem.target_width()));
    if numbers > max_numbers {
        let detail = format!(
            "the answer would have {numbers} numbers, over the limit of {max_numbers}, which is {} trajectories of \
             this length; ask in parts, or raise --max-rollout-numbers",
            max_numbers / each
        );
        let pointer = if each > max_numbers && query.steps.is_some() { "/steps" } else { pointer };
        return Err(Error::invalid(detail).at(if flown > max_numbers { pointer } else { "/target_samples" }));
    }
    let expected = problem.names.states.len();
    match query.states.iter().flatten().map(Vec::len).enumerate().find(|&(_, given)| given != expected) {
        Some((row, given)) => {
            Err(Error::invalid(QueryError::Width { given, expected }).at(format!("/states/{row}")))
        }
        None => Ok(count),
    }
}
