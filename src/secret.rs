//! Ids, credentials and their hashes.

use rand::RngExt;
use sha2::{Digest, Sha256};

/// A new id, such as `job_5f0c1e9a7b3d2c48`.
pub fn new_id(prefix: &str) -> String {
    format!("{prefix}_{:016x}", rand::rng().random::<u64>())
}

/// A new credential. With 256 random bits it needs no slow hash.
pub fn new_secret(prefix: &str) -> String {
    let [high, low]: [u128; 2] = rand::rng().random();
    format!("{prefix}_{high:032x}{low:032x}")
}

/// SHA-256, in hexadecimal.
pub fn hash(bytes: impl AsRef<[u8]>) -> String {
    hash_parts([bytes.as_ref()].into_iter())
}

/// The [`hash`] of all parts, end to end.
pub fn hash_parts<'a>(parts: impl Iterator<Item = &'a [u8]>) -> String {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let mut text = String::with_capacity(64);
    for byte in parts.fold(Sha256::new(), Digest::chain_update).finalize() {
        text.extend([byte >> 4, byte & 15].map(|half| char::from(DIGITS[usize::from(half)])));
    }
    text
}
