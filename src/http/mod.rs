//! The routes, with a file for each resource.

mod access;
mod body;
mod catalog;
mod compatibility;
mod control;
mod dashboard;
mod datasets;
mod deployments;
mod error;
mod events;
mod examples;
mod extract;
mod front;
mod gate;
mod health;
mod inference;
mod jobs;
mod limits;
mod load;
mod metrics;
mod openapi;
mod policies;
mod prune;
mod rollout;
mod submission;
mod tables;
mod trial;
mod work;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::response::IntoResponse;
use tokio::runtime::Handle;
use tower_http::catch_panic::CatchPanicLayer;
use utoipa_axum::router::OpenApiRouter;

pub use access::Access;
pub use front::{Caller, Front};
pub use limits::RequestLimits;
pub use load::Background;

use self::catalog::Catalog;
use self::error::Error;
use self::limits::MIB;
use self::load::{Budget, Lane};
use self::tables::TableMemory;
use crate::job::Limits;
use crate::scheduler::Scheduler;
use crate::store::{Store, StoreError};
use crate::text::quote;

type State = axum::extract::State<Arc<App>>;
type Routes = OpenApiRouter<Arc<App>>;

/// What the handlers share.
pub struct App {
    pub access: Access,
    store: Store,
    scheduler: Arc<Scheduler>,
    catalog: Catalog,
    limits: RequestLimits,
    job_limits: Limits,
    /// Whether the workers have CUDA. Unknown on a cluster, and with no workers.
    cuda: Option<bool>,
    background: Handle,
    batches: Lane,
    heavy: Lane,
    handovers: Lane,
    queries: Budget,
    uploads: Budget,
    results: Budget,
    downloads: Budget,
    table_memory: TableMemory,
    request_ids: gate::RequestIds,
    traffic: metrics::Traffic,
}

/// What an [`App`] is made of.
pub struct Parts {
    pub access: Access,
    pub store: Store,
    pub scheduler: Arc<Scheduler>,
    pub limits: RequestLimits,
    pub job_limits: Limits,
    pub cuda: Option<bool>,
    pub background: Handle,
}

impl App {
    pub async fn new(parts: Parts) -> Result<Arc<Self>, StoreError> {
        let Parts { access, store, scheduler, limits, job_limits, cuda, background } = parts;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let largest = limits.max_upload_mib.max(limits.max_body_mib) * MIB;
        Ok(Arc::new(Self {
            access,
            catalog: Catalog::open(store.clone(), limits.clone(), &background).await?,
            store,
            scheduler,
            job_limits,
            cuda,
            batches: Lane::new("other batches of control queries", cores.min(8), &background),
            heavy: Lane::new(
                "other uploads, jobs, rollouts and trials",
                (cores / 2).clamp(2, 4),
                &background,
            ),
            handovers: Lane::new("other workers", 2, &background),
            background,
            queries: Budget::new(8 * limits.max_body_mib * MIB),
            uploads: Budget::new(2 * largest),
            results: Budget::new(1024 * MIB),
            downloads: Budget::new(256 * MIB),
            table_memory: TableMemory::new(limits.max_table_mib()),
            limits,
            request_ids: gate::RequestIds::new(),
            traffic: metrics::Traffic::default(),
        }))
    }
}

/// The routes that the OpenAPI document describes.
fn api() -> Routes {
    Routes::with_openapi(openapi::base())
        .merge(submission::routes())
        .merge(jobs::routes())
        .merge(events::routes())
        .merge(examples::routes())
        .merge(datasets::routes())
        .merge(policies::routes())
        .merge(control::routes())
        .merge(rollout::routes())
        .merge(trial::routes())
        .merge(deployments::routes())
        .merge(prune::routes())
        .merge(inference::routes())
        .merge(health::routes())
        .merge(metrics::routes())
        .merge(openapi::routes())
}

fn router(app: Arc<App>) -> Router {
    Router::from(api())
        .merge(work::routes())
        .merge(dashboard::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(CatchPanicLayer::custom(|_| Error::bug().into_response()))
        .layer(axum::middleware::from_fn_with_state(Arc::clone(&app), gate::gate))
        .with_state(app)
}

async fn no_route(uri: Uri) -> Error {
    Error::new(
        StatusCode::NOT_FOUND,
        format!("there is no route {}; /openapi.json lists them", quote(uri.path())),
    )
}

async fn wrong_method(method: Method, uri: Uri) -> Error {
    let detail = format!("{} does not take {method}; the Allow header lists its methods", quote(uri.path()));
    Error::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}
