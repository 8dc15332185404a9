//! Authorization codes. One begins with the time, so that new grants lie side by side in the index and share its pages.

use crate::crypto::{hash, random};
use crate::model::clock::Time;
use crate::model::id::GrantId;

/// The length of a `random::token`.
const SECRET: usize = 43;

pub fn new(now: Time) -> String {
    format!("{:09x}{}", now.timestamp(), random::token())
}

/// All that is stored of a code: its time, and a hash of the whole.
pub fn grant_id(code: &str) -> GrantId {
    [code.get(..code.len().saturating_sub(SECRET)).unwrap_or_default(), &hash::sha256(code)].concat().into()
}
