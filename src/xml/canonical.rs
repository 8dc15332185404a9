//! Canonical XML, by libxml2.
//!
//! Callers pass screened XML. Every C object has one owner that frees it, and none leaves its thread.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::{NonNull, null, null_mut};
use std::sync::Once;

use roxmltree::Node;

/// libxml2's NOERROR, NOWARNING, NONET, COMPACT and IGNORE_ENC. Entities and DTDs are off unless asked for.
const PARSE_OPTIONS: c_int = 1 << 5 | 1 << 6 | 1 << 11 | 1 << 16 | 1 << 21;

/// The fields with which both `xmlNode` and `xmlDoc` begin.
#[repr(C)]
struct Raw {
    private: *mut c_void,
    kind: c_int,
    name: *const u8,
    children: *mut Raw,
    last: *mut Raw,
    parent: *mut Raw,
    next: *mut Raw,
    prev: *mut Raw,
}

#[link(name = "xml2")]
unsafe extern "C" {
    fn xmlInitParser();
    fn xmlSetStructuredErrorFunc(context: *mut c_void, handler: extern "C" fn(*mut c_void, *const c_void));
    fn xmlSetExternalEntityLoader(loader: extern "C" fn(*const c_char, *const c_char, *mut c_void) -> *mut c_void);
    fn xmlReadMemory(xml: *const u8, len: c_int, url: *const c_char, enc: *const c_char, options: c_int) -> *mut Raw;
    fn xmlFreeDoc(document: *mut Raw);
    fn xmlFirstElementChild(parent: *mut Raw) -> *mut Raw;
    fn xmlNextElementSibling(node: *mut Raw) -> *mut Raw;
    fn xmlOutputBufferCreateIO(
        write: unsafe extern "C" fn(context: *mut c_void, data: *const u8, len: c_int) -> c_int,
        close: *const c_void,
        context: *mut c_void,
        encoder: *mut c_void,
    ) -> *mut c_void;
    fn xmlOutputBufferClose(output: *mut c_void) -> c_int;
    fn xmlC14NExecute(
        document: *mut Raw,
        is_visible: unsafe extern "C" fn(context: *mut c_void, node: *mut Raw, parent: *mut Raw) -> c_int,
        context: *mut c_void,
        mode: c_int,
        inclusive_prefixes: *const *const c_char,
        with_comments: c_int,
        output: *mut c_void,
    ) -> c_int;
}

/// libxml2's `xmlC14NMode`.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Inclusive10 = 0,
    Exclusive = 1,
    Inclusive11 = 2,
}

#[derive(PartialEq)]
pub struct Method {
    pub mode: Mode,
    pub comments: bool,
    /// Those that the exclusive mode treats as the inclusive ones do.
    pub prefixes: Vec<CString>,
}

impl Method {
    pub const fn plain(mode: Mode) -> Self {
        Self { mode, comments: false, prefixes: Vec::new() }
    }
}

/// libxml2's own tree of a screened document.
pub struct Tree(NonNull<Raw>);

impl Tree {
    pub fn parse(xml: &str) -> Option<Self> {
        static INIT: Once = Once::new();
        extern "C" fn ignore(_context: *mut c_void, _error: *const c_void) {}
        extern "C" fn load_nothing(_url: *const c_char, _id: *const c_char, _parser: *mut c_void) -> *mut c_void {
            null_mut()
        }

        let len = xml.len().try_into().ok()?;
        // SAFETY: the library is initialized once, before any other call. The error handler is kept for each thread.
        // Neither callback follows a pointer. The parser only reads `xml`, and only during the call.
        let document = unsafe {
            INIT.call_once(|| {
                xmlInitParser();
                xmlSetExternalEntityLoader(load_nothing);
            });
            xmlSetStructuredErrorFunc(null_mut(), ignore);
            xmlReadMemory(xml.as_ptr(), len, null(), null(), PARSE_OPTIONS)
        };
        NonNull::new(document).map(Self)
    }

    /// The canonical form of `element`, less its child `without`. Both are of roxmltree's tree of the same text.
    ///
    /// libxml2 walks the whole document, though outside the element only its ancestors bear on the result. So all else
    /// is unlinked for that walk, and linked again after it.
    pub fn canonical(&mut self, element: Node, without: Option<Node>, method: &Method) -> Option<String> {
        let path = self.path_to(element)?;
        let without = match without {
            Some(child) => Some(self.path_to(child)?.pop()?),
            None => None,
        };
        // SAFETY: all nodes are in the tree that `self` owns, and an element has a parent. Canonicalizing frees no node,
        // so each link can be given back what it held.
        unsafe {
            let steps = path.iter().zip(path.iter().skip(1));
            let around = steps.flat_map(|(&parent, &node)| {
                [(&raw mut (*parent).children, node), (&raw mut (*node).next, null_mut())]
            });
            let past = without.map(|node| match (*node).prev {
                prev if prev.is_null() => (&raw mut (*(*node).parent).children, (*node).next),
                prev => (&raw mut (*prev).next, (*node).next),
            });
            let held: Vec<_> = around.chain(past).map(|(link, to)| (link, link.replace(to))).collect();
            let canonical = self.write(&path, method, element.range().len());
            held.into_iter().rev().for_each(|(link, node)| link.write(node));
            canonical
        }
    }

    /// Writes all that is linked, but for the ancestors on `path` with their attributes and namespaces.
    fn write(&mut self, mut path: &[*mut Raw], method: &Method, likely_len: usize) -> Option<String> {
        /// The `parent` of an attribute or a namespace is its element.
        unsafe extern "C" fn is_visible(path: *mut c_void, node: *mut Raw, parent: *mut Raw) -> c_int {
            // SAFETY: this is the context that is passed below.
            let Some((element, ancestors)) = unsafe { *path.cast::<&[*mut Raw]>() }.split_last() else { return 0 };
            c_int::from(node == *element || !(parent.is_null() || ancestors.contains(&parent)))
        }

        unsafe extern "C" fn append(bytes: *mut c_void, data: *const u8, len: c_int) -> c_int {
            if len > 0 {
                // SAFETY: this is the context that is passed below, and libxml2 has `len` bytes at `data`.
                unsafe { (*bytes.cast::<Vec<u8>>()).extend_from_slice(std::slice::from_raw_parts(data, len as usize)) };
            }
            len
        }

        let mut bytes = Vec::<u8>::with_capacity(likely_len);
        let list: Vec<_> = method.prefixes.iter().map(|prefix| prefix.as_ptr()).chain([null()]).collect();
        let prefixes = if method.prefixes.is_empty() { null() } else { list.as_ptr() };
        let (context, mode, comments) = ((&raw mut path).cast(), method.mode as c_int, method.comments.into());
        // SAFETY: the document, `path` and the null-terminated list outlive the call, and `bytes` outlives the output.
        let (written, closed) = unsafe {
            let output = xmlOutputBufferCreateIO(append, null(), (&raw mut bytes).cast(), null_mut());
            let output = NonNull::new(output)?.as_ptr();
            let written = xmlC14NExecute(self.0.as_ptr(), is_visible, context, mode, prefixes, comments, output);
            (written, xmlOutputBufferClose(output))
        };
        String::from_utf8(bytes).ok().filter(|_| written >= 0 && closed >= 0)
    }

    /// The document, and each element from there down to the one that has the position of `element`.
    fn path_to(&self, element: Node) -> Option<Vec<*mut Raw>> {
        let mut path = match element.parent_element() {
            Some(parent) => self.path_to(parent)?,
            None => vec![self.0.as_ptr()],
        };
        let (parent, earlier) = (*path.last()?, element.prev_siblings().skip(1).filter(Node::is_element));
        // SAFETY: `parent` is live, and the walk accepts null and gives null at the end.
        let found = unsafe { earlier.fold(xmlFirstElementChild(parent), |node, _| xmlNextElementSibling(node)) };
        path.push(NonNull::new(found)?.as_ptr());
        Some(path)
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        // SAFETY: this is the document's only owner.
        unsafe { xmlFreeDoc(self.0.as_ptr()) }
    }
}
