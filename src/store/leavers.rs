//! The names of people who were deactivated or deleted, as hashes.

use diesel::prelude::*;

use super::schema::leavers;
use super::{Result, Tx};
use crate::crypto::hash;
use crate::model::address::fold;
use crate::model::id::{OrgId, UserId};

fn hashed(org: &OrgId, name: &str) -> String {
    hash::sha256([org.as_str(), &fold(name)].join("\0"))
}

pub fn add(tx: &mut Tx<'_>, org: &OrgId, user: &UserId, name: &str) -> Result<()> {
    let values = (
        leavers::name_hash.eq(hashed(org, name)),
        leavers::user_id.eq(user.as_str()),
        leavers::org_id.eq(org.as_str()),
    );
    let insert = diesel::insert_into(leavers::table).values(values).on_conflict_do_nothing();
    tx.execute(insert)?;
    Ok(())
}

/// A leaver who was known by this name.
pub fn named(tx: &mut Tx<'_>, org: &OrgId, name: &str) -> Result<Option<UserId>> {
    let found = leavers::table.filter(leavers::name_hash.eq(hashed(org, name))).select(leavers::user_id);
    Ok(tx.get::<String, _>(found)?.map(UserId::from))
}

pub fn forget(tx: &mut Tx<'_>, user: &UserId) -> Result<()> {
    diesel::delete(leavers::table.filter(leavers::user_id.eq(user.as_str()))).execute(tx.db)?;
    Ok(())
}
