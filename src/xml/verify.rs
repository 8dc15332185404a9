//! Verifying an enveloped signature.
//!
//! Only signed bytes are believed: what SignedInfo says is read again from the bytes that the key signed, and the element
//! from the bytes that have its digest. So a fault in finding or canonicalizing either one ends in a refusal.
//!
//! A refusal from here quotes the message in `actual` only, so a caller can withhold all that it quotes.

use std::collections::HashSet;

use roxmltree::{Document, Node};

use super::algorithm::uses_sha1;
use super::canonical::Tree;
use super::ns::DSIG;
use super::read::{attribute, children, is};
use super::signed_info::{SignedInfo, binary, misshapen, sequence};
use crate::crypto::certificate::Certificate;
use crate::crypto::hash;
use crate::model::refusal::{Code, Refusal};

/// Its canonical form is held in memory before any key has vouched for it. Real ones have about 1,000.
const MAX_SIGNED_INFO_BYTES: usize = 16 << 10;

/// Whose signatures count, and which dated choices are tolerated in them.
#[derive(Clone, Copy)]
pub struct Signers<'a> {
    pub certificates: &'a [Certificate],
    pub allow_sha1: bool,
    pub allow_weak_keys: bool,
}

/// Verifies the signatures of one screened document.
pub struct Verifier<'a> {
    document: &'a Document<'a>,
    signers: Signers<'a>,
    tree: Option<Tree>,
}

/// An element as its signature covers it: canonical, without that signature and without comments.
pub struct Signed {
    canonical: String,
    name: String,
    id: String,
    pub algorithm: String,
    pub certificate: Certificate,
}

/// An element with its `ID`, its Signature, and that one's SignedInfo and SignatureValue, as they were received.
struct Parts<'a> {
    element: Node<'a, 'a>,
    id: &'a str,
    signature: Node<'a, 'a>,
    info: Node<'a, 'a>,
    value: Node<'a, 'a>,
}

impl<'a> Verifier<'a> {
    pub fn new(document: &'a Document<'a>, signers: Signers<'a>) -> Self {
        Self { document, signers, tree: None }
    }

    /// Verifies the signature that is a direct child of `element`. `None` means that it has none.
    pub fn verify(&mut self, element: Node, name: &str) -> Result<Option<Signed>, Refusal> {
        let mut signatures = children(element, DSIG, "Signature");
        let Some(signature) = signatures.next() else { return Ok(None) };
        if signatures.next().is_some() {
            return Err(misshapen(name, "one Signature", "several"));
        }
        let [info, value] = sequence(signature, ["SignedInfo", "SignatureValue"], Some("KeyInfo"), name)?;
        check_received(info, name)?;
        let id = attribute(element, "ID").unwrap_or_default();
        let claimed = SignedInfo::read(info, id, name)?;
        let verified = self.find_signer(&Parts { element, id, signature, info, value }, &claimed, name);

        let algorithms = [&claimed.method.uri, &claimed.digest.uri];
        if let Some(sha1) = algorithms.into_iter().find(|uri| uses_sha1(uri) && !self.signers.allow_sha1) {
            return Err(sha1_refused(name, sha1, verified.is_ok()));
        }
        let (canonical, certificate) = verified?;
        if certificate.is_weak() && !self.signers.allow_weak_keys {
            return Err(weak_key(name, certificate));
        }
        Ok(Some(Signed {
            canonical,
            name: element.tag_name().name().to_owned(),
            id: id.to_owned(),
            algorithm: claimed.method.uri,
            certificate: certificate.clone(),
        }))
    }

    /// Gives the element's signed bytes too. The digest comes first, because reformatting breaks both it and the
    /// signature, and is not the key's fault.
    fn find_signer(
        &mut self,
        parts: &Parts,
        claimed: &SignedInfo,
        name: &str,
    ) -> Result<(String, &'a Certificate), Refusal> {
        if self.tree.is_none() {
            check_namespaces(self.document, name)?;
            self.tree = Tree::parse(self.document.input_text());
        }
        let unreadable = || misshapen(name, "XML that can be canonicalized", "XML that cannot");
        let tree = self.tree.as_mut().ok_or_else(unreadable)?;

        let content =
            tree.canonical(parts.element, Some(parts.signature), &claimed.transform).ok_or_else(unreadable)?;
        if !hash::is_digest(&claimed.digest_value, claimed.digest.meaning, content.as_bytes()) {
            return Err(altered(name));
        }

        let info = tree.canonical(parts.info, None, &claimed.canonicalization).ok_or_else(unreadable)?;
        let (value, trusted) = (binary(parts.value, name)?, self.signers.certificates);
        let signer = trusted.iter().find(|one| claimed.method.meaning.verifies(one, info.as_bytes(), &value));
        let signer = signer.ok_or_else(|| unknown_signer(name, parts.signature, trusted))?;
        claimed.confirm(&info, parts.id, name)?;
        Ok((content, signer))
    }
}

impl Signed {
    /// The tree to read values from. Its root is the element that was verified.
    pub fn parse(&self) -> Result<Document<'_>, Refusal> {
        Document::parse(&self.canonical)
            .ok()
            .filter(|document| document.root_element().tag_name().name() == self.name)
            .filter(|document| attribute(document.root_element(), "ID") == Some(&self.id))
            .ok_or_else(|| misshapen(&self.name, "a signature over its own parent", "one over something else"))
    }
}

/// Refuses a document in which a reference to an `ID` could mean two elements.
pub fn check_unique_ids<'a>(roots: &[Node<'a, 'a>]) -> Result<(), Refusal> {
    let attributes = || roots.iter().flat_map(Node::descendants).flat_map(|node| node.attributes());
    let mut unseen: HashSet<_> = attributes().filter(|found| found.name() == "ID").map(|id| id.value()).collect();
    let ids = unseen.clone();
    let repeated = attributes()
        .filter(|found| found.name().eq_ignore_ascii_case("id"))
        .find(|id| ids.contains(id.value()) && !unseen.remove(id.value()));
    repeated.map_or(Ok(()), |id| {
        let fix = "The IdP has to give each element its own ID. If it does, someone rearranged this message.";
        Err(Refusal::new(Code::Malformed, "Two elements have the same ID.", fix)
            .expected("each ID once")
            .actual(id.value()))
    })
}

/// Holds for SignedInfo as it was received. Its canonical form can be longer, and can inherit `xml:` attributes.
fn check_received(info: Node, name: &str) -> Result<(), Refusal> {
    if info.range().len() > MAX_SIGNED_INFO_BYTES {
        return Err(misshapen(name, &format!("at most {MAX_SIGNED_INFO_BYTES} bytes in SignedInfo"), "more"));
    }
    // Some readers find attributes by local name alone, and would take x:URI for URI.
    let twin = info.descendants().flat_map(|node| node.attributes()).find(|found| found.namespace().is_some());
    twin.map_or(Ok(()), |twin| Err(misshapen(name, "no attribute with a namespace in SignedInfo", twin.name())))
}

/// Canonical XML (section 2.1) has no form for a document with a relative namespace name, even outside the part that is signed.
fn check_namespaces(document: &Document, name: &str) -> Result<(), Refusal> {
    let mut names = document.descendants().flat_map(|node| node.namespaces()).map(|namespace| namespace.uri());
    let has_scheme = |uri: &str| {
        let rest = uri.strip_prefix(|c: char| c.is_ascii_alphabetic()).unwrap_or_default();
        rest.bytes().find(|byte| !byte.is_ascii_alphanumeric() && !matches!(byte, b'+' | b'-' | b'.')) == Some(b':')
    };
    let relative = names.find(|uri| !uri.is_empty() && !has_scheme(uri));
    relative.map_or(Ok(()), |uri| Err(misshapen(name, "namespace names that are absolute URIs", uri)))
}

fn altered(name: &str) -> Refusal {
    let fix = "Sign in again. If this recurs, the IdP's administrator has to find what rewrites messages after \
               they are signed; even reformatting breaks a signature.";
    Refusal::new(Code::SignatureInvalid, format!("The {name} was changed after it was signed."), fix)
        .expected("content that matches the signature's digest")
        .actual("content with another digest")
}

fn unknown_signer(name: &str, signature: Node, trusted: &[Certificate]) -> Refusal {
    let fingerprints: Vec<_> = trusted.iter().map(Certificate::sha256).collect();
    let named: Vec<_> = signature
        .descendants()
        .filter(|node| is(*node, DSIG, "X509Certificate"))
        .filter_map(|node| super::text::base64(&super::read::text(node)))
        .map(|der| hex::encode(hash::digest(der)))
        .collect();
    let fix = "If the IdP has changed its signing certificate, the operator has to load the current metadata from \
               the IdP itself into this connection. Otherwise the message is forged or damaged.";
    let message = format!("The {name}'s signature does not verify with any of the IdP's certificates.");
    Refusal::new(Code::SignatureInvalid, message, fix)
        .expected(format!("a signature by a certificate with SHA-256 {}", fingerprints.join(" or ")))
        .by_unknown_key(named.is_empty() || named.iter().any(|sha256| !fingerprints.contains(sha256)))
        .actual(named.first().map_or("a signature that names no certificate".to_owned(), |sha256| {
            format!("a signature that claims the certificate with SHA-256 {sha256}")
        }))
}

fn sha1_refused(name: &str, uri: &str, verifies: bool) -> Refusal {
    let fix = if verifies {
        "The IdP's administrator has to sign with SHA-256. If the IdP cannot, the operator can set `allow_sha1`."
    } else {
        "The signature does not verify either. The IdP's administrator has to sign with SHA-256, \
         and with a certificate that this connection holds."
    };
    Refusal::new(Code::AlgorithmNotAllowed, format!("The {name}'s signature uses SHA-1."), fix)
        .expected("SHA-256, SHA-384 or SHA-512")
        .actual(uri)
}

fn weak_key(name: &str, certificate: &Certificate) -> Refusal {
    let fix = "The IdP's administrator has to sign with a longer key. Until then the operator can set \
               `allow_weak_keys`.";
    Refusal::new(Code::AlgorithmNotAllowed, format!("The {name} is signed with a weak RSA key."), fix)
        .expected("at least 2048 bits")
        .actual(format!("{} bits", certificate.public_key().bits()))
}
