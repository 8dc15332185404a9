//! Finds the DER in a key or certificate file, however it was wrapped or pasted.

use crate::model::text;

const DER_SEQUENCE: u8 = 0x30;

pub struct Block {
    /// What the PEM armour calls it. Empty when there is none.
    pub label: String,
    /// `None` when the block is cut short, or is not plain base64.
    pub der: Option<Vec<u8>>,
}

/// Reads PEM, DER, or base64 of either.
pub fn blocks(bytes: &[u8]) -> Vec<Block> {
    let Some(text) = as_text(bytes) else { return vec![bare(bytes.to_vec())] };
    if text.contains("-----BEGIN") {
        return armoured(&text);
    }
    let text = text.trim().trim_matches(['"', '\'']);
    let decoded = text::base64(text).map(|one| vec![one]).or_else(|| {
        // Padding ends each of several values that were pasted one after the other.
        text.split('=').filter(|part| !part.trim().is_empty()).map(text::base64).collect()
    });
    let unwrap = |inner: Vec<u8>| as_text(&inner).map_or_else(|| vec![bare(inner)], |text| armoured(&text));
    decoded.into_iter().flatten().flat_map(unwrap).collect()
}

/// The text, with the line ends restored that a JSON string or an XML element had escaped.
fn as_text(bytes: &[u8]) -> Option<String> {
    if matches!(bytes, [DER_SEQUENCE, 0x80..=0x84, ..]) {
        return None;
    }
    let text = text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes));
    let restore = |text: String, end| if text.contains(end) { text.replace(end, "\n") } else { text };
    Some(["\\n", "\\r", "&#13;", "&#xD;"].into_iter().fold(text.into_owned(), restore))
}

fn armoured(text: &str) -> Vec<Block> {
    let block = |text: &str| {
        let (label, rest) = text.split_once("-----").unwrap_or_default();
        let der = rest.split_once("-----END").and_then(|(body, _)| text::base64(body));
        Block { label: label.split_whitespace().collect::<Vec<_>>().join(" "), der }
    };
    text.split("-----BEGIN").skip(1).map(block).collect()
}

fn bare(der: Vec<u8>) -> Block {
    Block { label: String::new(), der: Some(der) }
}
