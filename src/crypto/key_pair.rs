//! A private key with its certificate: what a SAML party signs and decrypts with.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Name};

use super::certificate::Certificate;
use super::{der, pem, random, rs256};
use crate::model::refusal::{Code, Refusal};
use crate::model::text;

const RSA_BITS: u32 = 2048;
const LIFETIME: TimeDelta = TimeDelta::days(3653);
/// A peer whose clock is behind must not see a new certificate as not yet valid.
const BACKDATING: TimeDelta = TimeDelta::days(1);
/// RFC 5280's `ub-common-name`, which OpenSSL enforces.
const MAX_COMMON_NAME: usize = 64;

#[derive(Clone)]
pub struct KeyPair {
    pub private: PKey<Private>,
    pub certificate: Certificate,
    signer: Arc<rs256::Signer>,
}

impl KeyPair {
    fn new(private: PKey<Private>, certificate: Certificate) -> Self {
        Self { signer: Arc::new(rs256::Signer::new(private.clone())), private, certificate }
    }

    /// A new RSA key. This takes tens of milliseconds at least, so keep it off async workers.
    pub fn generate(common_name: &str, now: DateTime<Utc>) -> Result<Self, ErrorStack> {
        Self::self_signed(PKey::from_rsa(Rsa::generate(RSA_BITS)?)?, common_name, now)
    }

    pub fn self_signed(private: PKey<Private>, common_name: &str, now: DateTime<Utc>) -> Result<Self, ErrorStack> {
        let common_name: String = common_name.chars().take(MAX_COMMON_NAME).collect();
        let mut name = X509Name::builder()?;
        name.append_entry_by_nid(Nid::COMMONNAME, &common_name)?;
        let name = name.build();
        let serial = BigNum::from_slice(&random::bytes::<16>())?.to_asn1_integer()?;
        let not_before = Asn1Time::from_unix((now - BACKDATING).timestamp())?;
        let not_after = Asn1Time::from_unix((now + LIFETIME).timestamp())?;

        let mut x509 = X509::builder()?;
        x509.set_version(2)?;
        x509.set_serial_number(&serial)?;
        x509.set_subject_name(&name)?;
        x509.set_issuer_name(&name)?;
        x509.set_not_before(&not_before)?;
        x509.set_not_after(&not_after)?;
        x509.set_pubkey(&private)?;
        x509.sign(&private, MessageDigest::sha256())?;
        // Until it is read back, the certificate holds the private key as its public one.
        let certificate = X509::from_der(&x509.build().to_der()?)?;
        Ok(Self::new(private, Certificate::from_x509(&certificate)?))
    }

    /// An operator's own RSA key. `certificate` may be a chain: the one that belongs to the key is taken.
    pub fn import(key: &[u8], certificate: &[u8]) -> Result<Self, Refusal> {
        Self::matched(parse_private_key(key)?, certificate)
    }

    pub fn sign_rsa_sha256(&self, message: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        self.signer.sign(message)
    }

    /// The private key as PKCS#8, for `restore`.
    pub fn private_der(&self) -> Result<Vec<u8>, ErrorStack> {
        self.private.private_key_to_pkcs8()
    }

    pub fn restore(private_der: &[u8], certificate_pem: &str) -> Result<Self, Refusal> {
        let private = private_key(private_der).map_err(|_| {
            Refusal::new(Code::Malformed, "The stored private key is damaged.", "Give the connection a new key.")
        })?;
        Self::matched(private, certificate_pem.as_bytes())
    }

    fn matched(private: PKey<Private>, certificates: &[u8]) -> Result<Self, Refusal> {
        let certificate = Certificate::parse_all(certificates)?
            .into_iter()
            .find(|certificate| certificate.public_key().public_eq(&private))
            .ok_or_else(|| {
                let fix = "Give the certificate that was made for this key.";
                Refusal::new(Code::Malformed, "The private key and the certificate do not match.", fix)
            })?;
        Ok(Self::new(private, certificate))
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyPair").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

/// An RSA key as PKCS#1 or PKCS#8, in PEM, DER or base64. OpenSSL sees only DER, so it never asks for a passphrase.
pub fn parse_private_key(bytes: &[u8]) -> Result<PKey<Private>, Refusal> {
    let key = pem::blocks(bytes).into_iter().find_map(|block| private_key(&block.der?).ok());
    let (message, fix) = match key {
        Some(key) if key.id() == Id::RSA => return Ok(key),
        Some(_) => ("The private key is not an RSA key.", "Use an RSA key: IdPs encrypt assertions with RSA-OAEP."),
        None if text::decode(bytes).is_some_and(|text| text.contains("ENCRYPTED")) => (
            "The private key is protected by a passphrase.",
            "Remove the passphrase: openssl pkey -in protected.pem -out key.pem",
        ),
        None if Pkcs12::from_der(bytes).is_ok() => (
            "This is a PKCS#12 (.pfx) archive, not a private key.",
            "Unpack it: openssl pkcs12 -in archive.pfx -nodes -out key.pem",
        ),
        None if Certificate::parse_all(bytes).is_ok() => {
            ("This is a certificate, not a private key.", "Give the private key that belongs to it.")
        }
        None => ("This is not a private key, or it is damaged or cut short.", "Give the whole key file."),
    };
    Err(Refusal::new(Code::Malformed, message, fix).expected("an RSA private key without a passphrase"))
}

fn private_key(der: &[u8]) -> Result<PKey<Private>, ErrorStack> {
    der::rsa_pkcs8(der).map_or_else(|| PKey::private_key_from_der(der), Ok)
}
