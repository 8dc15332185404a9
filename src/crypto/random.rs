//! Unguessable values.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

pub fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    if aws_lc_rs::rand::fill(&mut bytes).is_err() {
        // Going on without randomness would hand out guessable secrets.
        std::process::abort();
    }
    bytes
}

/// The length of a `token`.
pub const TOKEN_LENGTH: usize = 43;

/// 256 random bits, safe in a URL, a header and a cookie.
pub fn token() -> String {
    URL_SAFE_NO_PAD.encode(bytes::<32>())
}

/// A SAML message id: 160 random bits (SAML Core 1.3.4), and a valid `xs:ID`.
pub fn xml_id() -> String {
    format!("_{}", hex::encode(bytes::<20>()))
}
