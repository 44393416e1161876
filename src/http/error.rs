//! The one place where errors become responses.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::api::ProblemDetails;
use crate::job::Invalid;
use crate::store::StoreError;

pub const MEDIA_TYPE: &str = "application/problem+json";

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub struct Error {
    pub status: StatusCode,
    pub detail: String,
    pointer: Option<String>,
}

impl Error {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), pointer: None }
    }

    pub fn malformed(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    /// The request can be read, but what it says is wrong.
    pub fn invalid(detail: impl ToString) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail.to_string())
    }

    pub fn busy(with: &str) -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the server is busy with {with}; try again shortly"),
        )
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        let detail = format!("{cause}; the server's log has more, under this request's X-Request-Id");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }

    pub fn bug() -> Self {
        Self::internal("the server met a bug of its own")
    }

    pub fn at(self, pointer: impl Into<String>) -> Self {
        Self { pointer: Some(pointer.into()), ..self }
    }

    /// Moves a pointer into a job under the request's `field` that holds that job.
    pub fn under(self, field: &str) -> Self {
        Self { pointer: self.pointer.map(|pointer| format!("/{field}{pointer}")), ..self }
    }

    /// With `for_inference`, the body also has the member that the Open Inference Protocol asks for.
    pub fn body(&self, for_inference: bool) -> String {
        let mut problem = ProblemDetails::new(self.status, self.detail.clone());
        problem.pointer.clone_from(&self.pointer);
        problem.error = for_inference.then(|| self.detail.clone());
        serde_json::json!(problem).to_string()
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut response =
            (self.status, [(header::CONTENT_TYPE, MEDIA_TYPE)], self.body(false)).into_response();
        let hint = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS => Some((header::RETRY_AFTER, "5")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response.headers_mut().extend(hint.map(|(name, value)| (name, HeaderValue::from_static(value))));
        // For the request's line in the log.
        response.extensions_mut().insert(self);
        response
    }
}

impl From<Invalid> for Error {
    fn from(Invalid { pointer, detail }: Invalid) -> Self {
        if pointer.is_empty() { Self::malformed(detail) } else { Self::invalid(detail) }.at(pointer)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let status = match error {
            StoreError::NotFound { .. } => StatusCode::NOT_FOUND,
            StoreError::Conflict(_) => StatusCode::CONFLICT,
            StoreError::KeyReused => StatusCode::UNPROCESSABLE_ENTITY,
            StoreError::QueueFull(_) => StatusCode::TOO_MANY_REQUESTS,
            StoreError::Superseded => StatusCode::UNAUTHORIZED,
            StoreError::DiskFull | StoreError::OverQuota { .. } => StatusCode::INSUFFICIENT_STORAGE,
            StoreError::TooNew | StoreError::Database(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error.to_string())
    }
}

/// For an id in a request's body: if it names nothing, the field is at fault and not the route.
pub fn named_at(pointer: &str) -> impl FnOnce(Error) -> Error {
    move |error| {
        if error.status == StatusCode::NOT_FOUND { Error::invalid(error.detail).at(pointer) } else { error }
    }
}
