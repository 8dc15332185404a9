//! Screening, signatures and decryption of XML.

pub mod algorithm;
pub mod decrypt;
mod encrypt;
pub mod ns;
pub mod read;
pub mod screen;
mod sign;
pub mod text;
pub mod verify;
pub mod write;
mod xmlsec;

pub use encrypt::encrypt;
pub use sign::{SignError, sign};
