//! Verifying what the key of a certificate signed.

use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::hash::MessageDigest;
use openssl::pkey::Id;
use openssl::sign::Verifier;

use super::certificate::Certificate;

/// RSA with PKCS#1 v1.5, or ECDSA.
#[derive(Clone, Copy, PartialEq)]
pub struct Scheme {
    pub key: Id,
    pub digest: MessageDigest,
}

impl Scheme {
    /// Takes ECDSA as XML Signature writes it: two numbers side by side. Some signers leave out leading zeros.
    pub fn verifies(self, certificate: &Certificate, message: &[u8], signature: &[u8]) -> bool {
        if self.key != Id::EC {
            return self.verifies_der(certificate, message, signature);
        }
        let (r, s) = signature.split_at(signature.len() / 2);
        let der = || EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der();
        r.len() == s.len()
            && r.len() <= certificate.public_key().bits().div_ceil(8) as usize
            && der().is_ok_and(|der| self.verifies_der(certificate, message, &der))
    }

    /// Takes ECDSA in DER.
    pub fn verifies_der(self, certificate: &Certificate, message: &[u8], signature: &[u8]) -> bool {
        let key = certificate.public_key();
        if key.id() != self.key {
            return false;
        }
        let verified = match self == (Self { key: Id::RSA, digest: MessageDigest::sha256() }) {
            true => certificate.verifier().verify(message, signature),
            false => Verifier::new(self.digest, key).and_then(|mut once| once.verify_oneshot(signature, message)),
        };
        verified.unwrap_or(false)
    }
}
