//! Text as editors, shells and browsers really save it.

use std::borrow::Cow;

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const BYTE_ORDER_MARK: char = '\u{feff}';
const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. `None` for anything else: a code page is never guessed.
pub fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [1..=127, 0, ..]) => UTF_16LE,
        (None, [0, 1..=127, ..]) => UTF_16BE,
        (None, _) => UTF_8,
    };
    Some(match encoding.decode_without_bom_handling_and_without_replacement(bytes)? {
        Cow::Borrowed(text) => Cow::Borrowed(text.trim_start_matches(BYTE_ORDER_MARK)),
        Cow::Owned(text) => Cow::Owned(text.trim_start_matches(BYTE_ORDER_MARK).to_owned()),
    })
}

/// Decodes base64 however it is wrapped or indented.
pub fn base64(text: &str) -> Option<Vec<u8>> {
    ANY_PADDING.decode(text).or_else(|_| ANY_PADDING.decode(text.split_whitespace().collect::<String>())).ok()
}

/// A name or a value from a form. On a SAML message this is several times faster than `form_urlencoded`.
pub fn form_decoded(text: impl AsRef<[u8]>) -> String {
    let (mut rest, mut bytes) = (text.as_ref(), Vec::with_capacity(text.as_ref().len()));
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    while let Some((plain, [mark, after @ ..])) = memchr::memchr2(b'%', b'+', rest).map(|at| rest.split_at(at)) {
        let escaped =
            after.split_first_chunk().and_then(|([high, low], after)| Some((digit(high)? << 4 | digit(low)?, after)));
        let (byte, after) = if *mark == b'+' { (b' ', after) } else { escaped.unwrap_or((b'%', after)) };
        bytes.extend_from_slice(plain);
        bytes.push(byte);
        rest = after;
    }
    bytes.extend_from_slice(rest);
    String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}
