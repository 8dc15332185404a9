//! SHA-256. Bearer secrets are long and random, so this fast hash is enough for them too.

use aws_lc_rs::{constant_time, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// SHA-256. OpenSSL 3 would search its providers for it at each call.
pub fn digest(value: impl AsRef<[u8]>) -> [u8; 32] {
    let mut bytes = [0; 32];
    bytes.copy_from_slice(digest::digest(&digest::SHA256, value.as_ref()).as_ref());
    bytes
}

/// SHA-256, in unpadded URL-safe base64.
pub fn sha256(value: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(digest(value))
}

/// Whether `hash` is the hash of `secret`, in constant time.
pub fn matches(secret: &str, hash: &str) -> bool {
    constant_time::verify_slices_are_equal(sha256(secret).as_bytes(), hash.as_bytes()).is_ok()
}
