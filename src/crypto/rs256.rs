//! RSA signatures with SHA-256 and PKCS#1 v1.5, as tokens and most SAML messages have them.

use openssl::error::ErrorStack;
use openssl::md::Md;
use openssl::pkey::{PKey, Private, Public};
use openssl::pkey_ctx::{PkeyCtx, PkeyCtxRef};
use openssl::rsa::Padding;
use parking_lot::Mutex;

use super::hash;

pub(super) type Signer = Key<Private>;
pub(super) type Verifier = Key<Public>;

pub(super) struct Key<T> {
    pub key: PKey<T>,
    /// OpenSSL 3 searches its providers each time that a context is set up, so they are used again.
    idle: Mutex<Vec<PkeyCtx<T>>>,
}

impl Signer {
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let mut signature = Vec::new();
        self.with_context(PkeyCtxRef::sign_init, |context| {
            context.sign_to_vec(&hash::digest(message), &mut signature)
        })?;
        Ok(signature)
    }
}

impl Verifier {
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<bool, ErrorStack> {
        self.with_context(PkeyCtxRef::verify_init, |context| context.verify(&hash::digest(message), signature))
    }
}

impl<T> Key<T> {
    pub fn new(key: PKey<T>) -> Self {
        Self { key, idle: Mutex::default() }
    }

    fn with_context<R>(
        &self,
        init: fn(&mut PkeyCtxRef<T>) -> Result<(), ErrorStack>,
        operation: impl FnOnce(&mut PkeyCtxRef<T>) -> Result<R, ErrorStack>,
    ) -> Result<R, ErrorStack> {
        let new = || {
            let mut context = PkeyCtx::new(&self.key)?;
            init(&mut context)?;
            context.set_rsa_padding(Padding::PKCS1)?;
            context.set_signature_md(Md::sha256()).map(|()| context)
        };
        let idle = self.idle.lock().pop();
        let mut context = idle.map_or_else(new, Ok)?;
        let result = operation(&mut context)?;
        self.idle.lock().push(context);
        Ok(result)
    }
}
