//! Reading RSA keys without OpenSSL 3's decoders, which take longer to choose a format than a signature takes.
//!
//! `None` means only that OpenSSL has to read it.

use chrono::{DateTime, Utc};
use openssl::pkey::{PKey, Private, Public};
use openssl::rsa::Rsa;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use x509_cert::der::Decode;

const RSA_ENCRYPTION: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");

/// The key and the expiry of exactly one certificate.
pub(super) fn rsa_certificate(der: &[u8]) -> Option<(PKey<Public>, DateTime<Utc>)> {
    let certificate = x509_cert::Certificate::from_der(der).ok()?;
    let content = certificate.tbs_certificate();
    let key = Some(content.subject_public_key_info()).filter(|key| key.algorithm.oid == RSA_ENCRYPTION)?;
    let key = PKey::from_rsa(Rsa::public_key_from_der_pkcs1(key.subject_public_key.as_bytes()?).ok()?).ok()?;
    Some((key, DateTime::UNIX_EPOCH + content.validity().not_after.to_unix_duration()))
}

pub(super) fn rsa_pkcs8(der: &[u8]) -> Option<PKey<Private>> {
    let key = PrivateKeyInfoRef::from_der(der).ok().filter(|key| key.algorithm.oid == RSA_ENCRYPTION)?;
    PKey::from_rsa(Rsa::private_key_from_der(key.private_key.as_bytes()).ok()?).ok()
}
