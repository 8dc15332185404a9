//! Connections that have no IdP yet. An IdP asks for the bridge's URLs and key before it gives its own.

use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::Change;
use crate::model::connection::Connection;
use crate::model::input::{self, Invalid, Object};

const ABOUT_THE_IDP: [&str; 11] = [
    "idp_metadata_xml",
    "idp_metadata_url",
    "idp_entity_id",
    "idp_sso_url",
    "idp_slo_url",
    "idp_binding",
    "idp_certificates",
    "issuer",
    "client_id",
    "client_secret",
    "scopes",
];

#[derive(Deserialize, ToSchema)]
pub struct Draft {
    /// Makes the connection without its IdP's details, and disabled, so that the IdP can be given its URLs first.
    #[serde(default)]
    draft: bool,
}

/// Whether `body` leaves the connection a draft. It stops being one with the first field about its IdP.
pub(super) fn take(body: &mut Object, stored: Option<&Connection>, change: Change) -> Result<bool, Invalid> {
    let Draft { draft: asked } = input::take(body, &["draft"])?;
    if asked && stored.is_some_and(|stored| !stored.is_draft()) {
        return Err(Invalid::new("draft", "is not for a connection that has its IdP; set enabled to false"));
    }
    let names_idp = ABOUT_THE_IDP.iter().any(|field| body.get(*field).is_some_and(|value| !value.is_null()));
    let draft = !names_idp && (asked || change == Change::Patch && stored.is_some_and(Connection::is_draft));
    if draft && *body.entry("enabled").or_insert(Value::Bool(false)) != false {
        return Err(Invalid::new("enabled", "must be false until the connection has its IdP's details"));
    }
    Ok(draft)
}
