//! A sign-in from the IdP's tile: a response that answers no request.
//!
//! Nothing ties such a response to the browser that brings it, so anyone could have a victim's browser post their own.
//! By default it therefore only sends the browser to the app, which begins an ordinary sign-in. RelayState is not read.

use super::finish::{Finishing, app_changed};
use super::{Next, route};
use crate::flows::Result;
use crate::model::address::with_query;
use crate::model::login::{Demands, Outcome};
use crate::model::navigation::Outgoing;
use crate::model::refusal::{Code, Refusal};
use crate::oauth::authorize::hint_for;
use crate::store::apps;

pub(super) fn open(mut at: Finishing<'_, '_>) -> Result<Next> {
    let settings = &at.connection.settings;
    let app = settings.idp_initiated_app.as_ref().ok_or_else(unsolicited);
    let app = at.attempt.check("request", app, "There is none, and the connection has an app for its tile.")?;
    at.attempt.trace.client_id = Some(app.clone());
    let app = apps::find(at.tx, app)?.filter(|app| app.serves(&at.org.id));
    let start = app.and_then(|app| app.settings.initiate_login_uri).ok_or_else(app_changed);
    let start = at.attempt.check("app", start, "It serves this organization.")?;
    let admitted = at.admit(&Demands::default())?;

    let is_only = route::enabled(at.bridge, at.tx, &at.org.id)?.len() == 1;
    let hint = match at.vouched.profile.email.as_deref() {
        Some(email) if is_only && at.org.settings.owns(email) => email.to_owned(),
        email => hint_for(&at.connection.id, email),
    };
    let to = Outgoing::Redirect(with_query(&start, &[("iss", &at.bridge.settings.public_url), ("login_hint", &hint)]));
    if settings.allow_unsolicited_session {
        return Ok(Next::SignedIn { to, session: at.sign_in(admitted, None)?.1 });
    }
    at.attempt.store(at.bridge, at.tx, Outcome::Forwarded)?;
    Ok(Next::Go(to))
}

fn unsolicited() -> Refusal {
    let fix = "The person should begin from the app. To let the IdP's tile work, the operator can set the \
               connection's `idp_initiated_app`.";
    Refusal::new(Code::Unsolicited, "The IdP sent a response that answers no request.", fix)
        .expected("InResponseTo in the signed content")
        .actual("none")
}
