//! Where a request enters. Control queries go straight to their handler, since the router's
//! layers and extractors would cost them more than the policy does. So does `/healthz`,
//! which is the yardstick for their speed.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::{Method, Request};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use super::control::{self, Target};
use super::error::Error;
use super::{App, gate, health};

pub struct Front {
    app: Arc<App>,
    router: TowerToHyperService<Router>,
}

impl Front {
    pub fn new(app: Arc<App>) -> Arc<Self> {
        Arc::new(Self { router: TowerToHyperService::new(super::router(Arc::clone(&app))), app })
    }

    pub async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Response {
        if request.method() == Method::GET && request.uri().path() == "/healthz" {
            let handler = |_| health::get_health().map(IntoResponse::into_response);
            return gate::pass(&self.app, "/healthz", request.map(Body::new), handler).await;
        }
        let Some((route, target)) = control_query(request.method(), request.uri().path()) else {
            return self.router.call(request).await.into_response();
        };
        let app = Arc::clone(&self.app);
        let handler = move |request: Request<Body>| {
            let answering = AssertUnwindSafe(control::ask(app, target, request.into_body())).catch_unwind();
            answering.map(|outcome| outcome.unwrap_or_else(|_| Err(Error::bug())).into_response())
        };
        gate::pass(&self.app, route, request.map(Body::new), handler).await
    }
}

/// The route and the target of a control query. One with escapes in its path is left to the router.
fn control_query(method: &Method, path: &str) -> Option<(&'static str, Target)> {
    let (resource, name) = path.strip_prefix("/v1/")?.strip_suffix("/control")?.split_once('/')?;
    match resource {
        _ if method != Method::POST || name.is_empty() || name.contains(['/', '%']) => None,
        "policies" => Some(("/v1/policies/{id}/control", Target::Policy(name.to_owned()))),
        "deployments" => Some(("/v1/deployments/{name}/control", Target::Deployment(name.to_owned()))),
        _ => None,
    }
}
