//! Control queries: the hot path.

use std::cell::RefCell;
use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use serde::Serialize;
use serde_json::Number;
use utoipa_axum::routes;

use super::body::{Kind, check_lists, json_response, parse, to_json};
use super::catalog::Loaded;
use super::error::{Error, Result};
use super::extract::Path;
use super::{App, Routes, State};
use crate::api::{ControlAnswer, ControlRequest};
use crate::control::{Given, Policy, QueryError, Workspace};

/// A query within all of these is answered where it arrives, since a change of threads would cost more.
pub const SMALL_BYTES: usize = 4096;
const SMALL_ROWS: usize = 8;
const SMALL_MULTIPLICATIONS: usize = 1_000_000;

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

pub enum Target {
    Policy(String),
    Deployment(String),
}

/// A [`ControlAnswer`] that borrows its parts.
#[derive(Serialize)]
struct Answer<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    control: Option<&'a [f64]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    controls: Option<Vec<&'a [f64]>>,
    policy_id: &'a str,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(control_policy)).routes(routes!(control_deployment))
}

/// Ask a policy for controls
#[utoipa::path(post, path = "/v1/policies/{id}/control", tag = "policies", params(("id" = String, Path)),
    request_body = ControlRequest, responses((status = 200, description = "The controls.", body = ControlAnswer)))]
async fn control_policy(app: State, Path(id): Path<String>, body: Body) -> Result<Response> {
    ask(app.0, Target::Policy(id), body).await
}

/// Ask a deployment for controls
///
/// One policy answers the whole query, and the answer names it.
#[utoipa::path(post, path = "/v1/deployments/{name}/control", tag = "deployments", params(("name" = String, Path)),
    request_body = ControlRequest, responses((status = 200, description = "The controls.", body = ControlAnswer)))]
async fn control_deployment(app: State, Path(name): Path<String>, body: Body) -> Result<Response> {
    ask(app.0, Target::Deployment(name), body).await
}

pub async fn ask(app: Arc<App>, target: Target, body: Body) -> Result<Response> {
    let bytes = app.read(body, Kind::Query).await?;
    let served = match &target {
        Target::Policy(id) => app.catalog.policy(id).await?,
        Target::Deployment(name) => app.catalog.deployed(name)?.0,
    };
    if bytes.len() <= SMALL_BYTES {
        let query: ControlRequest = parse(&bytes)?;
        if is_small(&served.policy, query.states.as_ref().map_or(1, Vec::len)) {
            return Ok(json_response(answer(&app, &served, &query)?));
        }
    }
    let shared = Arc::clone(&app);
    let batch = app.batches.run(move || {
        check_lists(&bytes, shared.limits.max_body_mib)?;
        shared.queries.answer(answer(&shared, &served, &parse(&bytes)?)?)
    });
    Ok(json_response(Box::pin(batch).await?))
}

pub fn is_small(policy: &Policy, rows: usize) -> bool {
    let layers = policy.controller.stages[0].correction.iter().flat_map(|part| &part.network.hidden);
    rows <= SMALL_ROWS && rows * layers.map(|layer| layer.len()).sum::<usize>() <= SMALL_MULTIPLICATIONS
}

fn answer(app: &App, Loaded { id, policy, .. }: &Loaded, query: &ControlRequest) -> Result<Vec<u8>> {
    let step = policy.query_step(query.step.as_ref().and_then(Number::as_f64))?;
    match (&query.state, &query.states) {
        (Some(state), None) => {
            let inputs = policy.all_inputs(&query.inputs, 1)?;
            let control = evaluate(policy, [(step, &state[..])].into_iter(), &inputs)
                .map_err(|(_, error)| Error::invalid(error).at("/state"))?;
            to_json(&Answer {
                control: Some(&control),
                controls: None,
                policy_id: id,
                warnings: inputs.warnings(),
            })
        }
        (None, Some(states)) => {
            check_rows(app, states.len()).map_err(|error| error.at("/states"))?;
            let inputs = policy.all_inputs(&query.inputs, states.len())?;
            let controls = evaluate(policy, states.iter().map(|state| (step, &state[..])), &inputs)
                .map_err(|(row, error)| Error::invalid(error).at(format!("/states/{row}")))?;
            let controls = Some(controls.chunks_exact(policy.problem.controls()).collect());
            to_json(&Answer { control: None, controls, policy_id: id, warnings: inputs.warnings() })
        }
        (None, None) => {
            Err(Error::invalid("give `state` for one control, or `states` for many").at("/state"))
        }
        (Some(_), Some(_)) => Err(Error::invalid("give `state` or `states`, not both").at("/states")),
    }
}

/// The controls for pairs of a step and a state, end to end, or the first row that has none.
pub fn evaluate<'a>(
    policy: &Policy,
    rows: impl ExactSizeIterator<Item = (usize, &'a [f64])>,
    inputs: &Given,
) -> Result<Vec<f64>, (usize, QueryError)> {
    let width = policy.problem.controls();
    let (mut controls, mut told) = (vec![0.0; rows.len() * width], vec![0.0; inputs.names().len()]);
    WORKSPACE.with_borrow_mut(|workspace| {
        let mut pairs = rows.zip(controls.chunks_exact_mut(width)).enumerate();
        pairs.try_for_each(|(row, ((step, state), control))| {
            inputs.write(row, &mut told);
            policy.control_with(step, state, &told, workspace, control).map_err(|error| (row, error))
        })
    })?;
    Ok(controls)
}

pub fn check_rows(app: &App, rows: usize) -> Result<()> {
    let limit = app.limits.max_query_rows;
    if rows <= limit {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{rows} states are over the limit of {limit}; send them in parts, or raise --max-query-rows"
    )))
}
