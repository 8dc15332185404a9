//! The parameters of a request, from a query or a form.

use super::{ErrorCode, OAuthError};

/// Each takes many times the room of its text.
const MAX_PARAMETERS: usize = 200;

#[derive(Clone, Default)]
pub struct Params(Vec<(String, String)>);

impl Params {
    /// RFC 6749 3.1: a parameter without a value counts as left out.
    pub fn parse(encoded: &[u8]) -> Self {
        let pairs = encoded.split(|byte| *byte == b'&').filter_map(|pair| {
            let mut parts = pair.splitn(2, |byte| *byte == b'=');
            parts.next().zip(parts.next())
        });
        let given = pairs.filter(|(_, value)| !value.is_empty()).map(|(name, value)| (decode(name), decode(value)));
        Self(given.take(MAX_PARAMETERS + 1).collect())
    }

    /// RFC 6749 3.1: none may come twice, or two readers of one request could disagree.
    pub fn get(&self, name: &str) -> Result<Option<&str>, OAuthError> {
        if self.0.len() > MAX_PARAMETERS {
            return Err(ErrorCode::InvalidRequest.because(format!("there are more than {MAX_PARAMETERS} parameters")));
        }
        let mut values = self.0.iter().filter(|(given, _)| given == name).map(|(_, value)| value.as_str());
        match (values.next(), values.next()) {
            (_, Some(_)) => Err(ErrorCode::InvalidRequest.because(format!("{name} is given more than once"))),
            (Some(value), _) if value.contains('\0') => {
                Err(ErrorCode::InvalidRequest.because(format!("{name} contains a NUL character")))
            }
            (value, None) => Ok(value),
        }
    }

    pub fn require(&self, name: &str) -> Result<&str, OAuthError> {
        self.get(name)?.ok_or_else(|| ErrorCode::InvalidRequest.because(format!("{name} is required")))
    }

    /// The words of a space-separated list, each once.
    pub fn words(&self, name: &str) -> Result<Vec<&str>, OAuthError> {
        let mut seen = std::collections::HashSet::new();
        Ok(self.get(name)?.unwrap_or_default().split_ascii_whitespace().filter(|word| seen.insert(*word)).collect())
    }

    /// The others, for a form that repeats the request.
    pub fn without(&self, name: &str) -> Vec<(String, String)> {
        self.0.iter().filter(|(given, _)| given != name).cloned().collect()
    }
}

/// Several times faster on a SAML message than `form_urlencoded`, which goes byte by byte.
fn decode(text: &[u8]) -> String {
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    let bytes = urlencoding::decode_binary(&spaced).into_owned();
    String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}
