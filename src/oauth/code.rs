//! Authorization codes.

use crate::crypto::{hash, random};
use crate::model::clock::Time;
use crate::model::id::{self, GrantId};

pub fn new(now: Time) -> String {
    format!("{}{}", id::time_prefix(now), random::token())
}

/// All that is stored of a code: its time, and a hash of the whole.
pub fn grant_id(code: &str) -> GrantId {
    [code.get(..code.len().saturating_sub(random::TOKEN_LENGTH)).unwrap_or_default(), &hash::sha256(code)]
        .concat()
        .into()
}
