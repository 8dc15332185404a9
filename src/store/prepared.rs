//! Statements that stay prepared where Diesel would prepare them anew each time: updates, upserts and plain SQL.

use diesel::backend::Backend;
use diesel::prelude::*;
use diesel::query_builder::{AstPass, QueryFragment, QueryId};
use diesel::serialize::ToSql;
use diesel::sql_types::{BigInt, Text};

use super::AnyConnection;

pub(super) enum Value<'a> {
    Text(&'a str),
    Integer(i64),
}

/// Each `?` in `sql` takes the next value. Gives the number of rows that changed.
pub(super) fn execute(db: &mut AnyConnection, sql: &'static str, values: &[Value<'_>]) -> QueryResult<usize> {
    let statement = Statement { sql, values };
    match db {
        AnyConnection::Postgres(db) => db.execute_returning_count(&statement),
        AnyConnection::Sqlite(db) => db.execute_returning_count(&statement),
    }
}

struct Statement<'a> {
    sql: &'static str,
    values: &'a [Value<'a>],
}

/// So Diesel caches it by its text.
impl QueryId for Statement<'_> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl<B: Backend> QueryFragment<B> for Statement<'_>
where
    str: ToSql<Text, B>,
    i64: ToSql<BigInt, B>,
{
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, B>) -> QueryResult<()> {
        let mut parts = self.sql.split('?');
        for value in self.values {
            out.push_sql(parts.next().unwrap_or_default());
            match value {
                Value::Text(text) => out.push_bind_param::<Text, str>(text)?,
                Value::Integer(number) => out.push_bind_param::<BigInt, i64>(number)?,
            }
        }
        match (parts.next(), parts.next()) {
            (Some(rest), None) => {
                out.push_sql(rest);
                Ok(())
            }
            _ => Err(diesel::result::Error::QueryBuilderError("each ? needs one value".into())),
        }
    }
}
