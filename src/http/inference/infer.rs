//! The inference call: `state`, `step` and the policy's inputs in, `control` out.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::tensor::InputTensor;
use super::{INPUT_PREFIX, model};
use crate::control::{PerRow, Policy, whole_step};
use crate::http::body::{Kind, json_response, parse, to_json};
use crate::http::catalog::Served;
use crate::http::control::{SMALL_BYTES, check_rows, evaluate, is_small};
use crate::http::error::{Error, Result};
use crate::http::extract::Path;
use crate::http::{App, Routes, State};
use crate::text::quote;

/// Where binary tensors follow the JSON, this header gives the JSON's length.
const JSON_LENGTH: HeaderName = HeaderName::from_static("inference-header-content-length");

#[derive(Deserialize, ToSchema)]
struct InferenceRequest {
    id: Option<String>,
    #[serde(default)]
    parameters: RequestParameters,
    /// `state`, of shape [rows, n] or [n], and `step` and each `inputs.NAME`, with one value or one for each row.
    /// A stationary policy needs no `step`.
    inputs: Vec<InputTensor>,
    outputs: Option<Vec<RequestedOutput>>,
}

#[derive(Default, Deserialize, ToSchema)]
struct RequestParameters {
    binary_data_output: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
struct RequestedOutput {
    /// `control`.
    name: String,
    #[serde(default)]
    parameters: OutputParameters,
}

#[derive(Default, Deserialize, ToSchema)]
struct OutputParameters {
    binary_data: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct InferenceResponse {
    model_name: String,
    model_version: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    parameters: ResponseParameters,
    outputs: Vec<OutputTensor>,
}

#[derive(Serialize, ToSchema)]
struct ResponseParameters {
    policy_id: String,
    /// Tells of each input that is outside its trained range. It is one text, since a parameter cannot be a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    warnings: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct OutputTensor {
    name: &'static str,
    datatype: &'static str,
    shape: Vec<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parameters: Option<BinarySize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Vec<f64>>,
}

#[derive(Serialize, ToSchema)]
struct BinarySize {
    binary_data_size: usize,
}

/// A request that has been read and checked against its model.
struct Inference {
    id: Option<String>,
    states: Vec<f64>,
    /// Of `state`, without its last axis.
    batch_shape: Vec<usize>,
    steps: Vec<usize>,
    inputs: BTreeMap<String, PerRow>,
    binary_output: bool,
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(infer)).routes(routes!(infer_version))
}

/// Infer
///
/// Takes and gives the binary tensor extension too. `control` is always FP64.
#[utoipa::path(post, path = "/v2/models/{name}/infer", tag = "inference", params(("name" = String, Path)),
    request_body = InferenceRequest,
    responses((status = 200, description = "The controls.", content((InferenceResponse = "application/json"), ("application/octet-stream")))))]
async fn infer(app: State, Path(name): Path<String>, headers: HeaderMap, body: Body) -> Result<Response> {
    respond(app.0, name, None, &headers, body).await
}

/// Infer, by version
#[utoipa::path(post, path = "/v2/models/{name}/versions/{version}/infer", tag = "inference",
    params(("name" = String, Path), ("version" = String, Path)), request_body = InferenceRequest,
    responses((status = 200, description = "The controls.", content((InferenceResponse = "application/json"), ("application/octet-stream")))))]
async fn infer_version(
    app: State,
    Path((name, version)): Path<(String, String)>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    respond(app.0, name, Some(&version), &headers, body).await
}

async fn respond(
    app: Arc<App>,
    name: String,
    version: Option<&str>,
    headers: &HeaderMap,
    body: Body,
) -> Result<Response> {
    let bytes = app.read(body, Kind::Query).await?;
    let model = model(&app, &name, version)?;
    if headers.get(header::CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        return Err(Error::malformed("the body is compressed; send it with no request compression"));
    }
    let json_length = match headers.get(JSON_LENGTH) {
        None => bytes.len(),
        Some(length) => {
            let length = length.to_str().ok().and_then(|length| length.parse().ok());
            length.filter(|&length| length <= bytes.len()).ok_or_else(|| {
                Error::malformed(format!(
                    "{JSON_LENGTH} must be a number up to the body's {} bytes",
                    bytes.len()
                ))
            })?
        }
    };
    let width = model.0.policy.problem.names.states.len();
    if bytes.len() <= SMALL_BYTES {
        let inference = read(bytes.split_at(json_length), &model.0.policy)?;
        if is_small(&model.0.policy, inference.states.len() / width) {
            return answer(&app, name, &model, inference);
        }
    }
    let shared = Arc::clone(&app);
    app.batches
        .run(move || answer(&shared, name, &model, read(bytes.split_at(json_length), &model.0.policy)?))
        .await
}

fn read((json, mut binary): (&[u8], &[u8]), policy: &Policy) -> Result<Inference> {
    let request: InferenceRequest = parse(json)?;
    let (problem, width) = (&policy.problem, policy.problem.names.states.len());
    let (mut state, mut step, mut inputs) = (None, None, BTreeMap::new());
    for (index, mut input) in request.inputs.into_iter().enumerate() {
        let refuse = |detail| Error::invalid(detail).at(format!("/inputs/{index}"));
        let values = input.take_values(&mut binary).map_err(refuse)?;
        match input.name.as_str() {
            "state" if state.is_none() => match input.shape[..] {
                [last] | [_, last] if last == width => state = Some((values, input.shape)),
                _ => {
                    return Err(refuse(format!(
                        "`state` has the shape {:?}; this model takes [rows, {width}]",
                        input.shape
                    )));
                }
            },
            "step" if step.is_none() && problem.is_stationary() => step = Some(vec![0]),
            "step" if step.is_none() => {
                step = Some(values.into_iter().map(whole_step).collect::<Result<_, _>>().map_err(refuse)?);
            }
            name => {
                let is_awaited =
                    |own: &&str| problem.spec.inputs.contains_key(*own) && !inputs.contains_key(*own);
                let Some(own) = name.strip_prefix(INPUT_PREFIX).filter(is_awaited) else {
                    return Err(refuse(format!(
                        "the input {} is unknown or repeated; send {}",
                        quote(name),
                        needed(policy)
                    )));
                };
                inputs.insert(
                    own.to_owned(),
                    if let [value] = values[..] { value.into() } else { values.into() },
                );
            }
        }
    }
    let refuse = |detail: String| Error::invalid(detail).at("/inputs");
    let missing =
        |name: &str| refuse(format!("the input {} is missing; send {}", quote(name), needed(policy)));
    let (states, mut batch_shape) = state.ok_or_else(|| missing("state"))?;
    let steps = step.or_else(|| problem.is_stationary().then(|| vec![0])).ok_or_else(|| missing("step"))?;
    if let Some(name) = problem.spec.inputs.keys().find(|name| !inputs.contains_key(*name)) {
        return Err(missing(&format!("{INPUT_PREFIX}{name}")));
    }
    batch_shape.pop();
    let rows = states.len() / width;
    if steps.len() != 1 && steps.len() != rows {
        return Err(refuse(format!(
            "`step` has {} values for {rows} states; send one, or one for each",
            steps.len()
        )));
    }
    let outputs = request.outputs.unwrap_or_default();
    if let Some(output) = outputs.iter().find(|output| output.name != "control") {
        return Err(Error::invalid(format!("there is no output {}; ask for `control`", quote(&output.name)))
            .at("/outputs"));
    }
    let binary_output = outputs.first().and_then(|output| output.parameters.binary_data);
    let binary_output = binary_output.or(request.parameters.binary_data_output).unwrap_or(false);
    Ok(Inference { id: request.id, states, batch_shape, steps, inputs, binary_output })
}

/// The tensors that a request must have, as a list in words.
fn needed(policy: &Policy) -> String {
    let step = (!policy.problem.is_stationary()).then(|| "`step`".to_owned());
    let inputs = policy.problem.spec.inputs.keys().map(|name| quote(&format!("{INPUT_PREFIX}{name}")));
    step.into_iter().chain(inputs).fold("`state`".to_owned(), |list, name| format!("{list}, {name}"))
}

fn answer(
    app: &App,
    name: String,
    (served, revision): &(Served, u32),
    inference: Inference,
) -> Result<Response> {
    let Inference { id, states, batch_shape: mut shape, steps, inputs, binary_output } = inference;
    let problem = &served.policy.problem;
    let rows = states.chunks_exact(problem.names.states.len()).enumerate();
    check_rows(app, rows.len())?;
    let inputs = served
        .policy
        .all_inputs(&inputs, rows.len())
        .map_err(|fault| Error::invalid(fault.detail).at("/inputs"))?;
    let controls =
        evaluate(&served.policy, rows.map(|(row, state)| (steps[row % steps.len()], state)), &inputs)
            .map_err(|(row, error)| Error::invalid(format!("in row {row}, {error}")).at("/inputs"))?;
    shape.push(problem.controls());
    let binary: Option<Vec<u8>> =
        binary_output.then(|| controls.iter().flat_map(|value| value.to_le_bytes()).collect());
    let mut body = to_json(&InferenceResponse {
        model_name: name,
        model_version: revision.to_string(),
        id,
        parameters: ResponseParameters {
            policy_id: served.id.clone(),
            warnings: Some(inputs.warnings().join(" ")).filter(|text| !text.is_empty()),
        },
        outputs: vec![OutputTensor {
            name: "control",
            datatype: "FP64",
            shape,
            parameters: binary.as_ref().map(|bytes| BinarySize { binary_data_size: bytes.len() }),
            data: (!binary_output).then_some(controls),
        }],
    })?;
    let Some(binary) = binary else { return Ok(json_response(app.queries.answer(body)?)) };
    let json_length = body.len().to_string();
    body.extend(binary);
    Ok(([(JSON_LENGTH, json_length)], app.queries.answer(body)?).into_response())
}
