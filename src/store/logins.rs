//! Requests that wait for an IdP's answer, and the traces of sign-ins.

use diesel::prelude::*;

use super::column::{Column, json_column, row, word_column};
use super::schema::{logins, pending_logins};
use super::{Result, Tx, containing, lower};
use crate::model::id::{ConnectionId, OrgId};
use crate::model::login::{Demands, Login, Outcome, PendingLogin, Purpose, Trace};
use crate::model::page::{Page, Paging};

json_column!(Trace, Demands, Purpose);
word_column!(Outcome);
row!(mod pending: PendingLogin in pending_logins { id, connection_id, browser, purpose, demands, expires_at });
row!(mod login: Login in logins { id, org_id, connection_id, outcome, trace, created_at });

pub fn insert_pending(tx: &mut Tx<'_>, login: &PendingLogin) -> Result<()> {
    on_backend!(tx, |db| diesel::insert_into(pending_logins::table).values(pending::values(login)).execute(db))?;
    Ok(())
}

/// The request of this connection with this id, while it is live.
pub fn pending(tx: &mut Tx<'_>, connection: &ConnectionId, id: &str) -> Result<Option<PendingLogin>> {
    let live = pending_logins::table
        .find(id)
        .filter(pending_logins::connection_id.eq(connection.as_str()))
        .filter(pending_logins::expires_at.gt(tx.now.raw()));
    Ok(on_backend!(tx, |db| live.select(pending::COLUMNS).get_result(db)).optional()?)
}

/// True for exactly one caller.
pub fn use_pending(tx: &mut Tx<'_>, id: &str) -> Result<bool> {
    Ok(on_backend!(tx, |db| diesel::delete(pending_logins::table.find(id)).execute(db))? == 1)
}

pub fn insert(tx: &mut Tx<'_>, login: &Login) -> Result<()> {
    on_backend!(tx, |db| diesel::insert_into(logins::table).values(login::values(login)).execute(db))?;
    super::overview::count(tx, login)
}

pub fn find(tx: &mut Tx<'_>, id: &str) -> Result<Option<Login>> {
    Ok(logins::table.find(id).select(login::COLUMNS).get_result(tx.db).optional()?)
}

/// Newest first.
pub fn list(tx: &mut Tx<'_>, org: Option<&OrgId>, paging: &Paging) -> Result<Page<Login>> {
    let mut query = logins::table.select(login::COLUMNS).into_boxed();
    if let Some(org) = org {
        query = query.filter(logins::org_id.eq(org.as_str()));
    }
    if let Some(text) = paging.search() {
        query = query.filter(lower(logins::trace).like(containing(text)).escape('\\'));
    }
    if let Some(cursor) = paging.cursor() {
        query = query.filter(logins::id.lt(cursor));
    }
    let rows = query.order(logins::id.desc()).limit(paging.fetch()).load(tx.db)?;
    Ok(paging.page(rows, |login: &Login| login.id.clone()))
}
