//! Users, and their links to subjects at IdPs.

use diesel::prelude::*;

use super::column::{Column, json_column, row};
use super::prepared::{
    self,
    Value::{Integer, Text},
};
use super::schema::{identities, users};
use super::{Result, Tx, containing};
use crate::model::address::fold;
use crate::model::id::{ConnectionId, OrgId, UserId};
use crate::model::page::{Page, Paging};
use crate::model::user::{Asserted, User};

json_column!(Asserted);
row!(mod row: User in users {
    id, org_id, user_name, external_id, email, email_trusted, name, given_name, family_name, active, managed, asserted,
    created_at, updated_at, last_login_at,
});

/// More than one match is ambiguous already, so there is no need to load many.
const MAX_MATCHES: i64 = 16;

pub fn find(tx: &mut Tx<'_>, org: &OrgId, id: &UserId) -> Result<Option<User>> {
    let user = users::table.find(id.as_str()).filter(users::org_id.eq(org.as_str()));
    tx.get(user.select(row::COLUMNS))
}

pub fn linked(tx: &mut Tx<'_>, connection: &ConnectionId, subject: &str) -> Result<Option<User>> {
    let link = identities::connection_id.eq(connection.as_str()).and(identities::subject.eq(subject));
    tx.get(identities::table.inner_join(users::table).filter(link).select(row::COLUMNS))
}

pub fn link(tx: &mut Tx<'_>, connection: &ConnectionId, subject: &str, user: &UserId) -> Result<()> {
    let link = (
        identities::connection_id.eq(connection.as_str()),
        identities::subject.eq(subject),
        identities::user_id.eq(user.as_str()),
    );
    tx.execute(diesel::insert_into(identities::table).values(link))?;
    Ok(())
}

/// Each connection that knows the user, with the subject by which it does.
pub fn links(tx: &mut Tx<'_>, user: &UserId) -> Result<Vec<(String, String)>> {
    let links = identities::table.filter(identities::user_id.eq(user.as_str()));
    Ok(links.select((identities::connection_id, identities::subject)).load(tx.db)?)
}

pub fn unlink(tx: &mut Tx<'_>, connection: &ConnectionId, subject: &str) -> Result<()> {
    diesel::delete(identities::table.find((connection.as_str(), subject))).execute(tx.db)?;
    Ok(())
}

pub fn unlink_all(tx: &mut Tx<'_>, connection: &ConnectionId) -> Result<()> {
    diesel::delete(identities::table.filter(identities::connection_id.eq(connection.as_str()))).execute(tx.db)?;
    Ok(())
}

/// The users whose user name, external id or e-mail address is `name`, without case. One may come more than once.
pub fn named(tx: &mut Tx<'_>, org: &OrgId, name: &str) -> Result<Vec<User>> {
    let key = fold(name);
    // Three look-ups, because an OR tempts the planner to walk the whole organization.
    let own = users::table.filter(users::org_id.eq(org.as_str())).select(row::COLUMNS).limit(MAX_MATCHES);
    let mut found: Vec<User> = tx.load(own.filter(users::user_name_key.eq(&key)))?;
    found.extend(tx.load::<User, _>(own.filter(users::external_id_key.eq(&key)))?);
    found.extend(tx.load::<User, _>(own.filter(users::email_key.eq(&key)))?);
    Ok(found)
}

pub fn list(tx: &mut Tx<'_>, org: &OrgId, paging: &Paging) -> Result<Page<User>> {
    let pattern = containing(paging.search().unwrap_or_default());
    let rows = users::table
        .filter(users::org_id.eq(org.as_str()).and(users::id.gt(paging.cursor().unwrap_or_default())))
        .filter(users::user_name_key.like(&pattern).escape('\\').or(users::email_key.like(&pattern).escape('\\')))
        .order(users::id)
        .limit(paging.fetch())
        .select(row::COLUMNS)
        .load(tx.db)?;
    Ok(paging.page(rows, |user: &User| user.id.to_string()))
}

pub fn save(tx: &mut Tx<'_>, user: &User) -> Result<()> {
    let keys = (
        users::user_name_key.eq(fold(&user.user_name)),
        users::external_id_key.eq(user.external_id.as_deref().map(fold)),
        users::email_key.eq(user.email.as_deref().map(fold)),
    );
    let (values, stored) = ((row::values(user), keys), users::table.find(user.id.as_str()));
    // Asking is cheaper than preparing an update that finds nothing.
    match tx.get::<String, _>(stored.select(users::id))? {
        Some(_) => tx.execute(diesel::update(stored).set(values)).map(drop),
        None => tx.insert(users::table, values),
    }
}

/// Cheaper than `save`: it touches no index.
pub fn record_login(tx: &mut Tx<'_>, id: &UserId, asserted: &Asserted) -> Result<()> {
    let values = [Integer(tx.now.raw()), Text(&asserted.raw()), Text(id.as_str())];
    prepared::execute(tx.db, "UPDATE users SET last_login_at = ?, asserted = ? WHERE id = ?", &values)?;
    Ok(())
}

pub fn delete(tx: &mut Tx<'_>, id: &UserId) -> Result<()> {
    diesel::delete(users::table.find(id.as_str())).execute(tx.db)?;
    Ok(())
}
