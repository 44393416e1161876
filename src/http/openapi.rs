//! The OpenAPI document, made from the handlers' annotations and the rules that all routes share.

use std::sync::LazyLock;

use axum::http::Method;
use axum::response::Response;
use serde_json::{Value, json};
use utoipa::{OpenApi, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::access::required_scope;
use super::body::json_response;
use super::error::MEDIA_TYPE;
use crate::api::{JobStatus, Particles, ProblemDetails};
use crate::control::export::Format;
use crate::job::JobSpec;

/// A file, as it is.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct File(#[expect(dead_code, reason = "only the schema is used")] Vec<u8>);

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Drover",
        description = "Trains feedback policies that steer one distribution to another, and answers control queries."
    ),
    tags(
        (name = "jobs", description = "Submit a problem, and follow its training."),
        (name = "datasets", description = "Tables of points, for `samples` distributions."),
        (name = "policies", description = "Trained policies, and their answers."),
        (name = "deployments", description = "Stable names for policies."),
        (name = "inference", description = "The Open Inference Protocol v2, in which a deployment is a model."),
        (name = "service", description = "Health, monitoring and upkeep."),
    ),
    components(schemas(Format, JobSpec, JobStatus, Particles, ProblemDetails))
)]
struct Base;

pub fn base() -> utoipa::openapi::OpenApi {
    let mut base = Base::openapi();
    base.info.license = None;
    base
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_openapi))
}

/// This document
#[utoipa::path(get, path = "/openapi.json", tag = "service", responses((status = 200, description = "OpenAPI 3.1.", body = Object)))]
async fn get_openapi() -> Response {
    static TEXT: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", document()));
    json_response(TEXT.as_str())
}

fn document() -> Value {
    let mut document = json!(super::api().into_openapi());
    let problem = json!({"schema": {"$ref": "#/components/schemas/ProblemDetails"}});
    let content = json!({MEDIA_TYPE: problem});
    document["components"]["responses"] = json!({
        "Refused": {"description": "The request is at fault. `detail` gives the cause and the remedy.", "content": content},
        "Failed": {"description": "The server is busy (503), its disk or its quota is full (507), or it failed.", "content": content},
        "InferenceError": {"description": "`error` gives the cause and the remedy.", "content": {"application/json": problem}},
    });
    document["components"]["securitySchemes"] = json!({"token": {
        "type": "http",
        "scheme": "bearer",
        "description": "From `drover tokens create`. A server that has never had a token asks for none.",
    }});
    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in item.as_object_mut().into_iter().flatten() {
            for (class, name) in [("4XX", "Refused"), ("5XX", "Failed")] {
                let name = if path.starts_with("/v2") { "InferenceError" } else { name };
                operation["responses"][class] = json!({"$ref": format!("#/components/responses/{name}")});
            }
            let method: Method = method.to_uppercase().parse().unwrap_or_default();
            if let Some(scope) = required_scope(&method, path) {
                operation["security"] = json!([{"token": [scope]}, {}]);
            }
        }
    }
    document
}
