//! Verifying an enveloped signature, in the one form that SAML Core 5.4 allows.
//!
//! A refusal from here quotes the message in `actual` only, so a caller can withhold all that it quotes.

use std::collections::HashSet;

use roxmltree::{Document, Node};

use super::algorithm::{CANONICALIZATIONS, DIGESTS, ENVELOPED, EXCLUSIVE_C14N, SIGNATURES, uses_sha1};
use super::ns::DSIG;
use super::read::{attribute, children, elements, is};
use super::xmlsec::{Target, Tree, Verdict};
use crate::crypto::certificate::Certificate;
use crate::crypto::hash;
use crate::model::refusal::{Code, Refusal};

/// Canonicalization looks up each listed prefix at each element.
const MAX_INCLUSIVE_PREFIXES: usize = 32;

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
    pub algorithm: &'static str,
    pub certificate: Certificate,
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
        let form = Form::read(signature, element, name)?;
        let verified = self.find_signer(&Target { signature, id: form.id, algorithms: &form.algorithms }, name);

        if let Some(sha1) = form.algorithms.iter().find(|uri| uses_sha1(uri) && !self.signers.allow_sha1) {
            return Err(sha1_refused(name, sha1, verified.is_ok()));
        }
        let (canonical, certificate) = verified?;
        if certificate.is_weak() && !self.signers.allow_weak_keys {
            return Err(weak_key(name, certificate));
        }
        Ok(Some(Signed {
            canonical,
            name: element.tag_name().name().to_owned(),
            id: form.id.to_owned(),
            algorithm: form.method,
            certificate: certificate.clone(),
        }))
    }

    fn find_signer(&mut self, target: &Target, name: &str) -> Result<(String, &'a Certificate), Refusal> {
        if self.tree.is_none() {
            self.tree = Tree::parse(self.document.input_text());
        }
        let unreadable = || misshapen(name, "XML that can be canonicalized", "XML that cannot");
        let tree = self.tree.as_mut().ok_or_else(unreadable)?;
        for certificate in self.signers.certificates {
            match tree.verify(target, certificate) {
                Verdict::Valid(bytes) => return Ok((String::from_utf8(bytes).map_err(|_| unreadable())?, certificate)),
                Verdict::DigestDiffers => return Err(altered(name)),
                Verdict::NotByThisKey => {}
            }
        }
        Err(unknown_signer(name, target.signature, self.signers.certificates))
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

/// What a well-shaped signature asks for.
struct Form<'a> {
    id: &'a str,
    method: &'static str,
    algorithms: Vec<&'static str>,
}

impl<'a> Form<'a> {
    fn read(signature: Node, parent: Node<'a, '_>, name: &str) -> Result<Self, Refusal> {
        let [info, _] = sequence(signature, ["SignedInfo", "SignatureValue"], Some("KeyInfo"), name)?;
        // libxmlsec1 finds attributes by local name alone, so it would take x:URI for the URI that is checked here.
        if let Some(twin) =
            info.descendants().flat_map(|node| node.attributes()).find(|found| found.namespace().is_some())
        {
            return Err(misshapen(name, "no attribute with a namespace in SignedInfo", twin.name()));
        }
        let [c14n, method, reference] =
            sequence(info, ["CanonicalizationMethod", "SignatureMethod", "Reference"], None, name)?;
        let method = allowed(method, SIGNATURES, "RSA or ECDSA with SHA-256, SHA-384 or SHA-512", name)?;

        let uri = attribute(reference, "URI");
        let id = attribute(parent, "ID")
            .filter(|id| !id.is_empty() && id.chars().all(|c| c.is_alphanumeric() || "_-.:+/=".contains(c)))
            .filter(|id| uri.and_then(|uri| uri.strip_prefix('#')) == Some(id))
            .ok_or_else(|| misshapen(name, "a Reference to the ID of the Signature's parent", uri.unwrap_or("none")))?;

        let [transforms, digest, _] = sequence(reference, ["Transforms", "DigestMethod", "DigestValue"], None, name)?;
        let digest = allowed(digest, DIGESTS, "a SHA-256, SHA-384 or SHA-512 digest", name)?;
        let mut algorithms = read_transforms(transforms, name)?;
        algorithms.extend([method, digest, canonicalization(c14n, name)?]);
        Ok(Self { id, method, algorithms })
    }
}

fn read_transforms(transforms: Node, name: &str) -> Result<Vec<&'static str>, Refusal> {
    let step = |transform| match attribute(transform, "Algorithm") {
        Some(ENVELOPED) => Ok(ENVELOPED),
        _ => canonicalization(transform, name),
    };
    let steps = elements(transforms).map(step).collect::<Result<Vec<_>, _>>()?;
    match steps.as_slice() {
        [ENVELOPED] => Ok(steps),
        [ENVELOPED, second] if *second != ENVELOPED => Ok(steps),
        _ => Err(misshapen(name, "the enveloped-signature transform, then canonicalization", &steps.join(", "))),
    }
}

fn canonicalization(method: Node, name: &str) -> Result<&'static str, Refusal> {
    let lists =
        children(method, EXCLUSIVE_C14N, "InclusiveNamespaces").filter_map(|list| attribute(list, "PrefixList"));
    if lists.flat_map(|list| list.split(' ')).nth(MAX_INCLUSIVE_PREFIXES).is_some() {
        return Err(misshapen(name, &format!("at most {MAX_INCLUSIVE_PREFIXES} inclusive prefixes"), "more"));
    }
    allowed(method, CANONICALIZATIONS, "only the enveloped-signature transform and canonicalization", name)
}

/// The children of `parent`, which must be exactly `names`, and then `optional` or nothing.
fn sequence<'a, 'x, const N: usize>(
    parent: Node<'a, 'x>,
    names: [&str; N],
    optional: Option<&str>,
    name: &str,
) -> Result<[Node<'a, 'x>; N], Refusal> {
    let mut expected = names.into_iter().chain(optional);
    let in_order = elements(parent).all(|node| expected.next().is_some_and(|name| is(node, DSIG, name)));
    let required = elements(parent).take(N).collect::<Vec<_>>().try_into().ok();
    required.filter(|_| in_order).ok_or_else(|| {
        let found: Vec<_> = elements(parent).map(|node| node.tag_name().name()).collect();
        misshapen(name, &names.join(", "), &found.join(", "))
    })
}

fn allowed(method: Node, known: &[&'static str], expected: &str, name: &str) -> Result<&'static str, Refusal> {
    let uri = attribute(method, "Algorithm").unwrap_or("none");
    known.iter().copied().find(|known| *known == uri).ok_or_else(|| {
        let fix = "The IdP's administrator has to sign with RSA-SHA256 and exclusive canonicalization.";
        let message = format!("The {name}'s signature uses an algorithm that is not allowed.");
        Refusal::new(Code::AlgorithmNotAllowed, message, fix).expected(expected).actual(uri)
    })
}

fn misshapen(name: &str, expected: &str, actual: &str) -> Refusal {
    let fix = "The IdP has to put one enveloped signature in the element that it signs. \
               If it does, someone rearranged this message.";
    Refusal::new(
        Code::SignatureInvalid,
        format!("The {name}'s signature does not have the form that SAML allows."),
        fix,
    )
    .expected(expected)
    .actual(actual)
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
