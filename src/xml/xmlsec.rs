//! The calls into libxmlsec1 and libxml2.
//!
//! Callers pass screened XML. Every C object has one owner that frees it, and none leaves its thread.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{NonNull, null, null_mut};
use std::sync::LazyLock;

use foreign_types::ForeignType;
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use roxmltree::Node;
use xmlsec::bindings as c;

use crate::crypto::certificate::Certificate;

/// libxml2's NOERROR, NOWARNING, NONET and IGNORE_ENC. Entities and DTDs are off unless asked for.
const PARSE_OPTIONS: c_int = 1 << 5 | 1 << 6 | 1 << 11 | 1 << 21;

// What the generated bindings leave out, or hold for some versions of libxml2 only.
unsafe extern "C" {
    fn xmlInitParser();
    fn xmlReadMemory(xml: *const u8, len: c_int, url: *const c_char, enc: *const c_char, opts: c_int) -> c::xmlDocPtr;
    fn xmlAddID(validation: *mut c_void, doc: c::xmlDocPtr, id: *const u8, attribute: c::xmlAttrPtr) -> *mut c_void;
    fn xmlGetID(doc: c::xmlDocPtr, id: *const u8) -> c::xmlAttrPtr;
    fn xmlSetStructuredErrorFunc(context: *mut c_void, handler: extern "C" fn(*mut c_void, *const c_void));
    fn xmlSecErrorsSetCallback(callback: *const c_void);
    fn xmlSecIOCleanupCallbacks();
    fn xmlSecOpenSSLEvpKeyAdopt(key: *mut c_void) -> c::xmlSecKeyDataPtr;
}

/// libxml2's own tree of a screened document.
pub struct Tree(NonNull<c::xmlDoc>);

/// A `Signature` element, its parent's `ID`, and the only algorithms that processing it may use.
pub struct Target<'a> {
    pub signature: Node<'a, 'a>,
    pub id: &'a str,
    pub algorithms: &'a [&'static str],
}

pub enum Verdict {
    /// With the bytes that were digested.
    Valid(Vec<u8>),
    DigestDiffers,
    NotByThisKey,
}

pub struct Values {
    pub digest: String,
    pub signature: String,
}

impl Tree {
    pub fn parse(xml: &str) -> Option<Self> {
        prepare()?;
        let len = xml.len().try_into().ok()?;
        // SAFETY: the pointer and length are those of `xml`, which the parser only reads, and only during the call.
        NonNull::new(unsafe { xmlReadMemory(xml.as_ptr(), len, null(), null(), PARSE_OPTIONS) }).map(Self)
    }

    pub fn verify(&mut self, target: &Target, certificate: &Certificate) -> Verdict {
        let verdict = self.try_verify(target, certificate).unwrap_or(Verdict::NotByThisKey);
        forget_openssl_errors();
        verdict
    }

    /// Computes the two values that a signature template leaves empty.
    pub fn sign(&mut self, target: &Target, key: &PKey<Private>) -> Option<Values> {
        let values = self.try_sign(target, key);
        forget_openssl_errors();
        values
    }

    fn try_verify(&mut self, target: &Target, certificate: &Certificate) -> Option<Verdict> {
        let signature = self.bind(target)?;
        let context = Context::new(Key::sharing(certificate.public_key())?, target.algorithms)?;
        let mut focus = Focus { signature, changed: Vec::new() };
        // SAFETY: `signature` is in the tree that `self` owns, and `focus` outlives the one call that uses it. The
        // reference and its buffer belong to `context`, which outlives the copy made of them.
        unsafe {
            let raw = context.0.as_ptr();
            (*raw).transformCtx.userData = (&raw mut focus).cast();
            (*raw).transformCtx.preExecCallback = Some(Focus::narrow);
            require(c::xmlSecDSigCtxVerify(raw, signature) == 0)?;
            let references = &raw mut (*raw).signedInfoReferences;
            require(c::xmlSecPtrListGetSize(references) == 1)?;
            let reference = NonNull::new(c::xmlSecPtrListGetItem(references, 0))?.cast::<c::xmlSecDSigReferenceCtx>();
            if reference.as_ref().status != c::xmlSecDSigStatus_xmlSecDSigStatusSucceeded {
                return Some(Verdict::DigestDiffers);
            }
            require((*raw).status == c::xmlSecDSigStatus_xmlSecDSigStatusSucceeded)?;
            let buffer = NonNull::new(c::xmlSecDSigReferenceCtxGetPreDigestBuffer(reference.as_ptr()))?.as_ptr();
            let data = NonNull::new(c::xmlSecBufferGetData(buffer))?;
            let len = c::xmlSecBufferGetSize(buffer) as usize;
            Some(Verdict::Valid(std::slice::from_raw_parts(data.as_ptr(), len).to_vec()))
        }
    }

    fn try_sign(&mut self, target: &Target, key: &PKey<Private>) -> Option<Values> {
        let signature = self.bind(target)?;
        let context = Context::new(Key::sharing(key)?, target.algorithms)?;
        // SAFETY: `signature` is in the tree that `self` owns, and each pointer is checked before it is followed.
        unsafe {
            require(c::xmlSecDSigCtxSign(context.0.as_ptr(), signature) == 0)?;
            let text_of = |name: &CStr| {
                let element = c::xmlSecFindNode(signature, name.as_ptr().cast(), (&raw const c::xmlSecDSigNs).cast());
                let text = NonNull::new(element.as_ref()?.children.as_ref()?.content)?;
                CStr::from_ptr(text.as_ptr().cast()).to_str().ok().map(str::to_owned)
            };
            Some(Values { digest: text_of(c"DigestValue")?, signature: text_of(c"SignatureValue")? })
        }
    }

    /// Finds the signature in this tree, and makes the id lead to its parent and nowhere else.
    fn bind(&mut self, target: &Target) -> Option<c::xmlNodePtr> {
        let id = CString::new(target.id).ok()?;
        let doc = self.0.as_ptr();
        let signature = self.locate(target.signature)?;
        // SAFETY: all nodes are in the tree that `self` owns. With no DTD, `xmlHasNsProp` gives a real attribute.
        unsafe {
            let attribute = NonNull::new(c::xmlHasNsProp((*signature).parent, c"ID".as_ptr().cast(), null()))?.as_ptr();
            if xmlGetID(doc, id.as_ptr().cast()).is_null() {
                xmlAddID(null_mut(), doc, id.as_ptr().cast(), attribute);
            }
            (xmlGetID(doc, id.as_ptr().cast()) == attribute).then_some(signature)
        }
    }

    /// The element at the same position as `element` has in its own tree.
    fn locate(&self, element: Node) -> Option<c::xmlNodePtr> {
        // SAFETY: the document is live, and both sibling walks accept null and give null at the end.
        let found = unsafe {
            let first = match element.parent_element() {
                Some(parent) => c::xmlFirstElementChild(self.locate(parent)?),
                None => c::xmlDocGetRootElement(self.0.as_ptr()),
            };
            let earlier = element.prev_siblings().skip(1).filter(Node::is_element);
            earlier.fold(first, |node, _| c::xmlNextElementSibling(node))
        };
        (!found.is_null()).then_some(found)
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        // SAFETY: this is the document's only owner.
        unsafe { c::xmlFreeDoc(self.0.as_ptr()) }
    }
}

/// To canonicalize SignedInfo, libxml2 walks the whole document, though only its ancestors bear on the result. So the
/// rest of the root element is unlinked for that walk, and linked again when this is dropped.
///
/// xmlsec has digested the reference by then. If a version had not, the digest would differ, and that is a refusal.
struct Focus {
    signature: c::xmlNodePtr,
    /// Links, each with what it held.
    changed: Vec<(*mut c::xmlNodePtr, c::xmlNodePtr)>,
}

impl Focus {
    /// xmlsec calls this just before it canonicalizes SignedInfo.
    unsafe extern "C" fn narrow(transforms: c::xmlSecTransformCtxPtr) -> c_int {
        // SAFETY: `userData` is a live `Focus` that nothing else is using. Its signature is in a live tree, where each
        // element has a parent, and the document has its `type_` where a node does.
        unsafe {
            let focus = &mut *(*transforms).userData.cast::<Self>();
            let mut node = focus.signature;
            while (*(*node).parent).type_ == c::xmlElementType_XML_ELEMENT_NODE {
                let parent = (*node).parent;
                for (link, to) in [(&raw mut (*parent).children, node), (&raw mut (*node).next, null_mut())] {
                    focus.changed.push((link, link.replace(to)));
                }
                node = parent;
            }
        }
        0
    }
}

impl Drop for Focus {
    fn drop(&mut self) {
        // SAFETY: the tree is still borrowed, and verifying frees none of its nodes.
        self.changed.iter().rev().for_each(|(link, held)| unsafe { link.write(*held) });
    }
}

struct Context(NonNull<c::xmlSecDSigCtx>);

impl Context {
    /// With a key already set and no key manager, xmlsec never reads the message's `KeyInfo`.
    fn new(key: Key, algorithms: &[&'static str]) -> Option<Self> {
        // SAFETY: a `Key` exists, so the library is initialized. The context takes over the key and frees it.
        unsafe {
            let context = Self(NonNull::new(c::xmlSecDSigCtxCreate(null_mut()))?);
            let raw = context.0.as_ptr();
            (*raw).signKey = std::mem::ManuallyDrop::new(key).0.as_ptr();
            (*raw).enabledReferenceUris = c::xmlSecTransformUriTypeSameDocument;
            // The "Visa3D" flag resolves `#id` by a table look-up, where the default builds an XPointer from it.
            (*raw).flags = c::XMLSEC_DSIG_FLAGS_STORE_SIGNEDINFO_REFERENCES
                | c::XMLSEC_DSIG_FLAGS_IGNORE_MANIFESTS
                | c::XMLSEC_DSIG_FLAGS_USE_VISA3D_HACK;
            // An empty list would enable everything.
            require(!algorithms.is_empty())?;
            for algorithm in algorithms {
                let id = transform(algorithm)?;
                require(c::xmlSecDSigCtxEnableReferenceTransform(raw, id) == 0)?;
                require(c::xmlSecDSigCtxEnableSignatureTransform(raw, id) == 0)?;
            }
            Some(context)
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: this is the context's only owner.
        unsafe { c::xmlSecDSigCtxDestroy(self.0.as_ptr()) }
    }
}

/// Finds an algorithm once for each thread, since xmlsec compares its URI with every one that it knows.
fn transform(algorithm: &'static str) -> Option<c::xmlSecTransformId> {
    thread_local!(static FOUND: RefCell<BTreeMap<&'static str, c::xmlSecTransformId>> = RefCell::default());
    if let Some(id) = FOUND.with_borrow(|found| found.get(algorithm).copied()) {
        return Some(id);
    }
    prepare()?;
    let uri = CString::new(algorithm).ok()?;
    // SAFETY: the library is initialized, and the ids in its list are static.
    let id = unsafe {
        c::xmlSecTransformIdListFindByHref(c::xmlSecTransformIdsGet(), uri.as_ptr().cast(), c::xmlSecTransformUsageAny)
    };
    require(!id.is_null())?;
    FOUND.with_borrow_mut(|found| found.insert(algorithm, id));
    Some(id)
}

struct Key(NonNull<c::xmlSecKey>);

impl Key {
    /// Holds a reference to a key that OpenSSL has parsed already. Parsing costs more than a signature.
    fn sharing<T>(parsed: &PKey<T>) -> Option<Self> {
        prepare()?;
        let reference = parsed.clone();
        // SAFETY: the program and xmlsec use one OpenSSL. Each of the two calls that take an object over does so only
        // if it succeeds, and otherwise the object is freed here.
        unsafe {
            let key = Self(NonNull::new(c::xmlSecKeyCreate())?);
            let data = NonNull::new(xmlSecOpenSSLEvpKeyAdopt(reference.as_ptr().cast()))?.as_ptr();
            std::mem::forget(reference);
            if c::xmlSecKeySetValue(key.0.as_ptr(), data) != 0 {
                c::xmlSecKeyDataDestroy(data);
                return None;
            }
            Some(key)
        }
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        // SAFETY: this is the key's only owner.
        unsafe { c::xmlSecKeyDestroy(self.0.as_ptr()) }
    }
}

/// Initializes the libraries once, without their file and network readers, and silences them on this thread.
fn prepare() -> Option<()> {
    // SAFETY: `LazyLock` runs this on one thread, before any other call into the libraries.
    static READY: LazyLock<bool> = LazyLock::new(|| unsafe {
        xmlInitParser();
        let ready = c::xmlSecInit() == 0 && c::xmlSecOpenSSLAppInit(null()) == 0 && c::xmlSecOpenSSLInit() == 0;
        if ready {
            xmlSecErrorsSetCallback(null());
            xmlSecIOCleanupCallbacks();
        }
        ready
    });
    extern "C" fn ignore(_context: *mut c_void, _error: *const c_void) {}

    require(*READY)?;
    // SAFETY: the handler is kept per thread, and follows neither of its pointers.
    unsafe { xmlSetStructuredErrorFunc(null_mut(), ignore) };
    Some(())
}

/// Left in the thread's queue, they would be blamed on its next use of OpenSSL, such as a TLS read.
fn forget_openssl_errors() {
    drop(ErrorStack::get());
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}
