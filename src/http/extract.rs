//! What handlers take from a request's path, query and headers.

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::body::in_plain_words;
use super::error::{Error, Result};
use crate::secret::hash;
use crate::store::{IdempotencyKey, Paging};
use crate::text::quote;

/// axum's extractor of that name, with errors in our form.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|error| Error::malformed(error.body_text()))
    }
}

/// axum's extractor of that name, with errors in our form.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        axum::extract::Query::try_from_uri(&parts.uri).map(|query| Self(query.0)).map_err(|error| {
            let text = error.body_text();
            let cause = text.split_once(": ").map_or(&*text, |(_, cause)| cause);
            Error::malformed(format!("in the query string, {}", in_plain_words(cause)))
        })
    }
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ListQuery {
    /// The most items to return. Default 100.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
}

impl ListQuery {
    pub fn paging(self) -> Result<Paging> {
        paging(self.cursor, self.limit.unwrap_or(100), 1000)
    }
}

pub fn paging(cursor: Option<String>, limit: u32, max_limit: u32) -> Result<Paging> {
    if !(1..=max_limit).contains(&limit) {
        return Err(Error::malformed(format!(
            "`limit` is {limit}; give 1 to {max_limit}, and follow `next_cursor`"
        )));
    }
    let cursor = cursor.map(|cursor| {
        cursor.parse().map_err(|_| {
            Error::malformed(format!(
                "{} is not a cursor; send the `next_cursor` of the page before",
                quote(&cursor)
            ))
        })
    });
    Ok(Paging { cursor: cursor.transpose()?, limit })
}

/// The request's `Idempotency-Key`, if it has one. `request` is all that makes two requests the same.
pub fn idempotency_key(headers: &HeaderMap, request: &[&[u8]]) -> Result<Option<IdempotencyKey>> {
    let Some(key) = headers.get("idempotency-key") else { return Ok(None) };
    match key.to_str() {
        Ok(key) if (1..=255).contains(&key.len()) => {
            let digest = hash(request.iter().map(hash).collect::<String>());
            Ok(Some(IdempotencyKey { key: key.to_owned(), digest }))
        }
        _ => Err(Error::malformed("an Idempotency-Key has 1 to 255 ASCII characters; a UUID serves well")),
    }
}
