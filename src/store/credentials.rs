//! Hashed bearer secrets.

use diesel::prelude::*;

use super::column::{Column, row, word_column};
use super::schema::credentials;
use super::{Result, Tx, containing};
use crate::model::address::fold;
use crate::model::credential::{Access, Credential, CredentialKind};
use crate::model::id::OrgId;
use crate::model::page::{Page, Paging};

word_column!(CredentialKind, Access);
row!(mod row: Credential in credentials { id, kind, hash, name, org_id, scope, created_at, expires_at, last_used_at });

pub fn insert(tx: &mut Tx<'_>, credential: &Credential) -> Result<()> {
    let search = credentials::search.eq(fold(&credential.name));
    diesel::insert_into(credentials::table).values((row::values(credential), search)).execute(tx.db)?;
    Ok(())
}

/// The credential with this hash, unless it has expired.
pub fn live(tx: &mut Tx<'_>, kind: CredentialKind, hash: &str) -> Result<Option<Credential>> {
    let found = credentials::table.filter(credentials::hash.eq(hash)).select(row::COLUMNS);
    let found: Option<Credential> = tx.get(found)?;
    Ok(found.filter(|found| found.kind == kind && found.expires_at.is_none_or(|end| end > tx.now)))
}

pub fn mark_used(tx: &mut Tx<'_>, id: &str) -> Result<()> {
    diesel::update(credentials::table.find(id)).set(credentials::last_used_at.eq(tx.now.raw())).execute(tx.db)?;
    Ok(())
}

pub fn find(tx: &mut Tx<'_>, id: &str) -> Result<Option<Credential>> {
    Ok(credentials::table.find(id).select(row::COLUMNS).get_result(tx.db).optional()?)
}

pub fn list(tx: &mut Tx<'_>, kind: CredentialKind, org: Option<&OrgId>, paging: &Paging) -> Result<Page<Credential>> {
    let next = credentials::kind.eq(kind.raw()).and(credentials::id.gt(paging.cursor().unwrap_or_default()));
    let mut query = credentials::table.filter(next).select(row::COLUMNS).into_boxed();
    if let Some(text) = paging.search() {
        query = query.filter(credentials::search.like(containing(text)).escape('\\'));
    }
    if let Some(org) = org {
        query = query.filter(credentials::org_id.eq(org.as_str()));
    }
    let rows = query.order(credentials::id).limit(paging.fetch()).load(tx.db)?;
    Ok(paging.page(rows, |credential: &Credential| credential.id.clone()))
}

pub fn delete(tx: &mut Tx<'_>, id: &str) -> Result<()> {
    diesel::delete(credentials::table.find(id)).execute(tx.db)?;
    Ok(())
}
