//! The policies in memory: all deployed ones, and those used most recently.
//!
//! A query holds a read lock for one lookup. Whatever changes both the database and these maps
//! takes turns, so the two cannot disagree.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::compatibility::breaks;
use super::error::{Error, Result, named_at};
use super::limits::{MIB, RequestLimits};
use super::load::Lane;
use crate::api::{Deploy, Deployment, Prunable};
use crate::control::Policy;
use crate::store::{Paging, Store, StoreError, Switch};
use crate::text::quote;

#[derive(Debug)]
pub struct Catalog {
    store: Store,
    limits: RequestLimits,
    maps: RwLock<Maps>,
    changing: Mutex<()>,
    loading: Lane,
    epoch: Instant,
}

#[derive(Debug, Default)]
struct Maps {
    cached: HashMap<String, Cached>,
    /// A policy is missing only where its stored file is damaged.
    deployed: HashMap<String, (Deployment, Option<Served>)>,
}

#[derive(Debug)]
struct Cached {
    served: Served,
    /// Microseconds after the catalog's epoch.
    last_used: AtomicU64,
}

pub type Served = Arc<Loaded>;

#[derive(Debug)]
pub struct Loaded {
    pub id: String,
    pub policy: Policy,
    /// The memory that it takes.
    bytes: usize,
}

impl Catalog {
    /// Loads every deployed policy, so that none waits for the database later.
    pub async fn open(store: Store, limits: RequestLimits, runtime: &Handle) -> Result<Self, StoreError> {
        let deployments = store.deployments(Paging { cursor: None, limit: u32::MAX - 1 }).await?.items;
        let loading = Lane::new("loading policies", 1, runtime);
        let catalog = Self {
            store,
            limits,
            maps: RwLock::default(),
            changing: Mutex::default(),
            loading,
            epoch: Instant::now(),
        };
        for deployment in deployments {
            let served = catalog.policy(&deployment.policy_id).await;
            if let Err(error) = &served {
                tracing::error!(
                    deployment = deployment.name,
                    error = error.detail,
                    "cannot load a deployed policy"
                );
            }
            catalog.write().deployed.insert(deployment.name.clone(), (deployment, served.ok()));
        }
        Ok(catalog)
    }

    pub async fn policy(&self, id: &str) -> Result<Served> {
        match self.warm(id) {
            Some(served) => Ok(served),
            // Boxed, so that the future of a warm query stays small.
            None => {
                Box::pin(async {
                    let _changing = self.changing.lock().await;
                    self.load(id).await
                })
                .await
            }
        }
    }

    /// A deployment's policy and revision, of one moment.
    pub fn deployed(&self, name: &str) -> Result<(Served, u32)> {
        match self.read().deployed.get(name) {
            Some((deployment, Some(served))) => Ok((Arc::clone(served), deployment.revision)),
            Some((_, None)) => {
                Err(Error::internal("the deployed policy's file is damaged, so deploy another"))
            }
            None => Err(no_deployment(name)),
        }
    }

    pub fn deployment(&self, name: &str) -> Result<Deployment> {
        self.read()
            .deployed
            .get(name)
            .map(|(deployment, _)| deployment.clone())
            .ok_or_else(|| no_deployment(name))
    }

    /// How many policies are cached, and how many deployments there are.
    pub fn sizes(&self) -> (usize, usize) {
        let maps = self.read();
        (maps.cached.len(), maps.deployed.len())
    }

    pub async fn deploy(&self, name: &str, Deploy { policy_id, force }: Deploy) -> Result<Deployment> {
        let _changing = self.changing.lock().await;
        let limit = self.limits.max_deployments;
        match self.deployment(name) {
            Ok(current) if current.policy_id == policy_id => return Ok(current),
            Err(_) if self.sizes().1 >= limit => {
                let detail =
                    format!("there are {limit} deployments already; delete one, or raise --max-deployments");
                return Err(Error::new(StatusCode::CONFLICT, detail));
            }
            _ => {}
        }
        let served = self.load(&policy_id).await.map_err(named_at("/policy_id"))?;
        let report = &served.policy.report;
        if !report.constraints_met && !force {
            let detail = format!(
                "the policy `{policy_id}` does not meet its constraints ({}); to deploy it anyway, set `force`",
                report.warnings.join(" ")
            );
            return Err(Error::new(StatusCode::CONFLICT, detail).at("/force"));
        }
        self.switch(name, Switch { policy_id, restores: None }, served).await
    }

    pub async fn roll_back(&self, name: &str, revision: Option<u32>) -> Result<Deployment> {
        let _changing = self.changing.lock().await;
        let switch = self.store.plan_rollback(&self.deployment(name)?, revision).await?;
        let served = self.load(&switch.policy_id).await?;
        self.switch(name, switch, served).await
    }

    pub async fn delete_deployment(&self, name: &str) -> Result<()> {
        let _changing = self.changing.lock().await;
        self.store.delete_deployment(name).await?;
        let _freed_outside_the_lock = self.write().deployed.remove(name);
        Ok(())
    }

    pub async fn delete_policy(&self, id: &str) -> Result<()> {
        let _changing = self.changing.lock().await;
        self.store.delete_policy(id).await?;
        let _freed_outside_the_lock = self.write().cached.remove(id);
        Ok(())
    }

    /// Deletes those of `ids` that nothing needs, and returns them.
    pub async fn delete_unused(&self, kind: Prunable, ids: &[&str]) -> Result<Vec<String>> {
        let _changing = self.changing.lock().await;
        let deleted = self.store.delete_unused(kind, ids).await?;
        for id in &deleted {
            let _freed_outside_the_lock = self.write().cached.remove(id);
        }
        Ok(deleted)
    }

    /// The ids of the cached policies that were asked for within this time.
    pub fn used_within(&self, time: Duration) -> Vec<String> {
        let since = self.epoch.elapsed().saturating_sub(time).as_micros() as u64;
        let cached = &self.read().cached;
        cached
            .iter()
            .filter(|(_, entry)| entry.last_used.load(Relaxed) >= since)
            .map(|(id, _)| id.clone())
            .collect()
    }

    async fn switch(&self, name: &str, switch: Switch, served: Served) -> Result<Deployment> {
        let deployment = self.store.switch(name, &switch).await?;
        let warnings =
            self.deployed(name).map(|(old, _)| breaks(&old.policy.problem, &served.policy.problem));
        let _freed_outside_the_lock =
            self.write().deployed.insert(name.to_owned(), (deployment.clone(), Some(served)));
        tracing::info!(
            deployment = name,
            policy = switch.policy_id,
            revision = deployment.revision,
            "deployed"
        );
        Ok(Deployment { warnings: warnings.unwrap_or_default(), ..deployment })
    }

    fn warm(&self, id: &str) -> Option<Served> {
        let maps = self.read();
        if let Some(cached) = maps.cached.get(id) {
            cached.last_used.store(self.now(), Relaxed);
            return Some(Arc::clone(&cached.served));
        }
        maps.deployed
            .values()
            .filter_map(|(_, served)| served.as_ref())
            .find(|served| served.id == id)
            .cloned()
    }

    /// The caller holds `changing`.
    async fn load(&self, id: &str) -> Result<Served> {
        if let Some(served) = self.warm(id) {
            return Ok(served);
        }
        let (store, owned_id, runtime) = (self.store.clone(), id.to_owned(), Handle::current());
        // Even copying a large file out of the database is too much for a thread that answers queries.
        let loading = self.loading.run(move || {
            let file = runtime.block_on(store.policy_file(&owned_id))?;
            let policy = Policy::from_bytes(&file).map_err(Error::internal)?;
            Ok(Arc::new(Loaded { id: owned_id, bytes: policy.footprint(file.len()), policy }))
        });
        let served = loading.await?;
        let cached = Cached { served: Arc::clone(&served), last_used: self.now().into() };
        self.write().cached.insert(id.to_owned(), cached);
        while let Some(oldest) = self.surplus(id) {
            let _freed_outside_the_lock = self.write().cached.remove(&oldest);
        }
        Ok(served)
    }

    /// The least recently used policy but `newest`, if the cache is over a limit.
    fn surplus(&self, newest: &str) -> Option<String> {
        let cached = &self.read().cached;
        let bytes: usize = cached.values().map(|entry| entry.served.bytes).sum();
        if cached.len() <= self.limits.max_cached_policies && bytes <= self.limits.max_cache_mib * MIB {
            return None;
        }
        let others = cached.iter().filter(|(id, _)| *id != newest);
        others.min_by_key(|(_, entry)| entry.last_used.load(Relaxed)).map(|(id, _)| id.clone())
    }

    fn now(&self) -> u64 {
        self.epoch.elapsed().as_micros() as u64
    }

    fn read(&self) -> RwLockReadGuard<'_, Maps> {
        self.maps.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Maps> {
        self.maps.write().unwrap_or_else(PoisonError::into_inner)
    }
}

fn no_deployment(name: &str) -> Error {
    let detail =
        format!("there is no deployment {}; create it with PUT /v1/deployments/{{name}}", quote(name));
    Error::new(StatusCode::NOT_FOUND, detail)
}
