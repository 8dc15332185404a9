//! The response checks, on generated messages.

mod canonical;
mod conditions;
mod encryption;
mod fixture;
mod quirks;
mod screening;
mod signatures;
mod tampering;
mod wrapping;
mod xmlsec1;
