//! Keys, certificates and secrets, on OpenSSL and AWS-LC.

pub mod certificate;
mod der;
pub mod hash;
pub mod jwt;
pub mod key_pair;
mod pem;
pub mod random;
mod rs256;
pub mod signature;
pub mod vault;
pub mod webhook;
