use serde_json::{Value, json};

use super::*;
use crate::control::samples::{named, policies};

/// A file taken apart, so that a test can change it and still pass the checksum.
pub(crate) struct Parts {
    pub header: Value,
    pub tensors: Tensors,
}

impl Parts {
    pub fn of(bytes: &[u8]) -> Self {
        let mut tensors = Tensors::default();
        for (name, view) in SafeTensors::deserialize(bytes).unwrap().tensors() {
            tensors.0.insert(name, (view.dtype(), view.shape().to_vec(), view.data().to_vec()));
        }
        Self { header: json!(open(bytes).unwrap().0), tensors }
    }

    pub fn sealed(mut self) -> Vec<u8> {
        if let Some(checksum) = self.header.get_mut("sha256") {
            *checksum = json!(hash_parts(self.tensors.contents()));
        }
        self.tensors.serialize(HashMap::from([(METADATA_KEY.to_owned(), self.header.to_string())]))
    }
}

#[track_caller]
fn refused(change: impl FnOnce(&mut Parts), words: &str) {
    let mut parts = Parts::of(&named("bounded").to_bytes());
    change(&mut parts);
    let message = Policy::from_bytes(&parts.sealed()).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn every_shape_of_policy_loads_to_the_same_bits_and_saves_to_the_same_bytes() {
    for (name, policy) in policies() {
        let bytes = policy.to_bytes();
        let loaded = Policy::from_bytes(&bytes).unwrap();
        assert!(loaded.controller == policy.controller && loaded.report == policy.report, "{name}");
        assert!(
            loaded.problem.spec == policy.problem.spec && loaded.problem.datasets == policy.problem.datasets
        );
        assert!(loaded.to_bytes() == bytes, "{name}");
        // A controller alone is a plan, which has a stage for each step.
        assert!(
            policy.problem.is_stationary()
                || Controller::load(&policy.controller.to_bytes(), &policy.problem) == Ok(policy.controller)
        );
    }
}

#[test]
fn tensors_are_row_major_with_the_step_first() {
    let policy = named("affine");
    let (_, shape, bytes) = &Parts::of(&policy.to_bytes()).tensors.0["gain"];
    assert_eq!(shape, &[3, 2, 4]);
    assert_eq!(bytes[8 * (2 * 8 + 4 + 1)..][..8], policy.controller.stages[2].gain[(1, 1)].to_le_bytes());
}

#[test]
fn a_file_has_the_oldest_version_that_holds_its_policy() {
    for (name, version, center) in [
        ("bounded", 1, [3, 4]),
        ("goals", 2, [3, 4]),
        ("unsure", 2, [3, 3]),
        ("steady", 2, [1, 3]),
        ("circular", 2, [1, 6]),
    ] {
        let parts = Parts::of(&named(name).to_bytes());
        assert_eq!(
            (&parts.header["version"], &parts.tensors.0["center"].1[..]),
            (&json!(version), &center[..]),
            "{name}"
        );
    }
}

#[test]
fn a_cut_flipped_or_foreign_file_is_refused() {
    let mut bytes = named("affine").to_bytes();
    for foreign in [&bytes[..bytes.len() - 1], b"", b"{\"horizon\": 40}"] {
        assert!(matches!(Policy::from_bytes(foreign), Err(PolicyFileError::NotAPolicy(_))));
    }
    let middle = bytes.len() - 400;
    bytes[middle] ^= 1;
    assert!(Policy::from_bytes(&bytes).unwrap_err().to_string().contains("checksum"));
}

#[test]
fn the_networks_in_the_file_count_against_the_limit_whatever_its_job_says() {
    let policy = named("bounded");
    let mut parts = Parts::of(&policy.to_bytes());
    let mut job = json!(policy.problem.spec);
    job["solver"] = json!({"hidden": [1]});
    parts.tensors.add_bytes("job", job.to_string().into_bytes());
    let file = parts.sealed();
    let networks = policy.controller.stages.iter().map(|stage| &stage.correction.as_ref().unwrap().network);
    let weights: usize =
        networks.flat_map(|it| it.hidden.iter().chain([&it.output])).map(|layer| layer.len()).sum();
    let load = |max_network_weights| {
        PolicyFile::open(&file).unwrap().load(&Limits { max_network_weights, ..Limits::default() })
    };
    assert!(load(weights).is_ok());
    assert!(load(weights - 1).unwrap_err().to_string().contains("--max-network-weights"));
}

#[test]
fn a_newer_version_asks_for_an_upgrade_whatever_else_changed() {
    refused(
        |parts| parts.header = json!({"version": 3}),
        "version 3, but this release reads up to 2; upgrade",
    );
}

#[test]
fn a_file_with_a_true_checksum_is_still_checked() {
    refused(
        |parts| parts.tensors.add("offset", vec![3, 2], [f64::NAN; 6].into_iter()),
        "`offset` holds a number",
    );
    refused(|parts| parts.tensors.add("offset", vec![2, 3], [0.0_f64; 6].into_iter()), "needs `F64 [3, 2]`");
    refused(|parts| parts.tensors.add("offset", vec![3, 2], [0.0_f32; 6].into_iter()), "needs `F64 [3, 2]`");
    refused(|parts| parts.tensors.add("hidden.0", vec![3, 0, 5], [0.0_f32; 0].into_iter()), "`hidden.0`");
    refused(|parts| parts.tensors.add_bytes("extra", vec![1]), "stray tensor `extra`");
    refused(|parts| parts.tensors.add_bytes("job", b"{}".to_vec()), "/horizon");
    refused(|parts| parts.header["layers"] = json!(3), "no tensor `hidden.2`");
    refused(|parts| parts.header["layers"] = json!(u64::MAX), "layers");
    refused(|parts| parts.header["datasets"] = json!([]), "no dataset `cloud`");
    refused(|parts| parts.header["report"] = Value::Null, "no report");
}
