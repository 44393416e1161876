//! Who may call which route.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{PoisonError, RwLock};

use axum::http::{HeaderMap, Method, StatusCode, header};

use super::error::{Error, Result};
use crate::secret::hash;
use crate::store::{Scope, Store, StoreError};
use crate::text::quote;

/// The scope that a route needs, by its pattern. `None` for a public route, and for a worker's,
/// which checks a credential of its own. A new route of the API needs `read` to GET and `full` otherwise.
pub fn required_scope(method: &Method, route: &str) -> Option<Scope> {
    let reads = method == Method::GET || method == Method::HEAD;
    match route {
        "/v1/policies/{id}/control" | "/v1/deployments/{name}/control" => Some(Scope::Control),
        "/v1/policies/{id}" | "/v1/deployments/{name}" if reads => Some(Scope::Control),
        "/v1/policies/{id}/rollout" | "/v1/policies/{id}/try" | "/v1/jobs/validate" | "/metrics" => {
            Some(Scope::Read)
        }
        _ if route.starts_with("/v2/models/") => Some(Scope::Control),
        _ if route.starts_with("/v1/") => Some(if reads { Scope::Read } else { Scope::Full }),
        _ => None,
    }
}

#[derive(Debug)]
pub struct Access {
    /// The scopes of valid tokens, by their hash. `None` where no token is asked for.
    tokens: RwLock<Option<HashMap<String, Scope>>>,
    waived: bool,
    /// In lower case.
    hosts: Vec<String>,
}

impl Access {
    pub fn new(waived: bool, hosts: impl IntoIterator<Item = String>) -> Self {
        let hosts = hosts.into_iter().map(|host| without_port(&host).to_ascii_lowercase()).collect();
        Self { tokens: RwLock::new(None), waived, hosts }
    }

    /// Reads the tokens anew, since `drover tokens` changes them from another process.
    pub async fn refresh(&self, store: &Store) -> Result<(), StoreError> {
        let tokens = store.tokens().await?;
        // Revoked tokens count here: revoking the last one must not open the server to all.
        if !self.waived && !tokens.is_empty() {
            let valid = tokens.into_iter().filter(|token| token.revoked_at.is_none());
            let valid = Some(valid.map(|token| (token.hash, token.scope)).collect());
            if *self.tokens.read().unwrap_or_else(PoisonError::into_inner) != valid {
                *self.tokens.write().unwrap_or_else(PoisonError::into_inner) = valid;
            }
        }
        Ok(())
    }

    pub fn asks_for_tokens(&self) -> bool {
        self.tokens.read().unwrap_or_else(PoisonError::into_inner).is_some()
    }

    pub fn check(&self, headers: &HeaderMap, needed: Scope) -> Result<()> {
        let tokens = self.tokens.read().unwrap_or_else(PoisonError::into_inner);
        let Some(tokens) = tokens.as_ref() else { return self.check_origin(headers) };
        let unauthorized = |detail| Error::new(StatusCode::UNAUTHORIZED, detail);
        let token = bearer(headers).ok_or_else(|| {
            unauthorized("this server needs a token; send `Authorization: Bearer TOKEN`, with one from `drover tokens create`")
        })?;
        match tokens.get(&hash(token)) {
            None => {
                Err(unauthorized("this token is unknown or revoked; get another from `drover tokens create`"))
            }
            Some(&scope) if scope < needed => Err(forbidden(format!(
                "this token has the scope `{}`, but this route needs `{}`; use a token with that scope",
                scope.as_str(),
                needed.as_str()
            ))),
            Some(_) => Ok(()),
        }
    }

    /// With no token to lack, a web page could drive the server through its visitor's browser: directly,
    /// which shows in `Origin`, or by pointing a name of its own at this machine, which shows in `Host`.
    fn check_origin(&self, headers: &HeaderMap) -> Result<()> {
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = text(header::HOST).unwrap_or("localhost");
        let name = without_port(host);
        if name.parse::<IpAddr>().is_err() && !name.eq_ignore_ascii_case("localhost") && !self.allows(name) {
            return Err(forbidden(format!(
                "a server without tokens does not answer to the name {}; use its address, or start it with --allowed-host",
                quote(name)
            )));
        }
        let Some(origin) = text(header::ORIGIN) else { return Ok(()) };
        match origin.split_once("://") {
            Some((_, authority)) if authority.eq_ignore_ascii_case(host) => Ok(()),
            // A proxy may have rewritten `Host`. Another port of an allowed name is another origin.
            Some((_, authority)) if self.allows(authority) => Ok(()),
            _ => Err(forbidden(format!(
                "a page from {} may not use a server without tokens; open the server's own dashboard",
                quote(origin)
            ))),
        }
    }

    fn allows(&self, name: &str) -> bool {
        self.hosts.iter().any(|host| host.eq_ignore_ascii_case(name))
    }
}

pub fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn without_port(authority: &str) -> &str {
    match authority.strip_prefix('[') {
        Some(rest) => rest.split_once(']').map_or(authority, |(address, _)| address),
        None => authority.split_once(':').map_or(authority, |(name, _)| name),
    }
}

fn forbidden(detail: String) -> Error {
    Error::new(StatusCode::FORBIDDEN, detail)
}
