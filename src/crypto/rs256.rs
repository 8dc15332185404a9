//! RSA signatures with SHA-256 and PKCS#1 v1.5, as tokens and SAML's Redirect binding have them.

use openssl::error::ErrorStack;
use openssl::md::Md;
use openssl::pkey::{PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Padding;
use parking_lot::Mutex;

use super::hash;

pub(super) struct Signer {
    key: PKey<Private>,
    /// OpenSSL 3 searches its providers each time that a context is set up, so they are used again.
    idle: Mutex<Vec<PkeyCtx<Private>>>,
}

impl Signer {
    pub fn new(key: PKey<Private>) -> Self {
        Self { key, idle: Mutex::default() }
    }

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let idle = self.idle.lock().pop();
        let (mut context, mut signature) = (idle.map_or_else(|| self.context(), Ok)?, Vec::new());
        context.sign_to_vec(&hash::digest(message), &mut signature)?;
        self.idle.lock().push(context);
        Ok(signature)
    }

    fn context(&self) -> Result<PkeyCtx<Private>, ErrorStack> {
        let mut context = PkeyCtx::new(&self.key)?;
        context.sign_init()?;
        context.set_rsa_padding(Padding::PKCS1)?;
        context.set_signature_md(Md::sha256())?;
        Ok(context)
    }
}
