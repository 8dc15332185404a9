//! Running a query on whichever backend is open. `MultiConnection` cannot run an upsert or a batch insert, and writes
//! any other's SQL three times over at each call, so the queries of a sign-in go through here too.

use diesel::backend::Backend;
use diesel::prelude::*;
use diesel::query_builder::{AstPass, InsertStatement, QueryFragment, QueryId};
use diesel::query_dsl::methods::{ExecuteDsl, LoadQuery};

use super::AnyConnection::{Postgres, Sqlite};
use super::{Result, Tx};

impl Tx<'_> {
    /// Gives the number of rows that changed.
    pub(super) fn execute<Q>(&mut self, statement: Q) -> Result<usize>
    where
        Q: ExecuteDsl<PgConnection> + ExecuteDsl<SqliteConnection>,
    {
        Ok(match self.db {
            Postgres(db) => ExecuteDsl::execute(statement, db),
            Sqlite(db) => ExecuteDsl::execute(statement, db),
        }?)
    }

    pub(super) fn load<'q, Row, Q>(&mut self, query: Q) -> Result<Vec<Row>>
    where
        Q: LoadQuery<'q, PgConnection, Row> + LoadQuery<'q, SqliteConnection, Row>,
    {
        Ok(match self.db {
            Postgres(db) => query.load(db),
            Sqlite(db) => query.load(db),
        }?)
    }

    /// The first row, if there is one.
    pub(super) fn get<'q, Row, Q>(&mut self, query: Q) -> Result<Option<Row>>
    where
        Q: LoadQuery<'q, PgConnection, Row> + LoadQuery<'q, SqliteConnection, Row>,
    {
        let row = match self.db {
            Postgres(db) => query.get_result(db),
            Sqlite(db) => query.get_result(db),
        };
        Ok(row.optional()?)
    }

    /// Inserts one row. Its type alone must decide which columns it sets, as that of `row!`'s values does.
    pub(super) fn insert<T: Table, Row: Insertable<T>>(&mut self, table: T, row: Row) -> Result<()>
    where
        ByType<InsertStatement<T, Row::Values>>: ExecuteDsl<PgConnection> + ExecuteDsl<SqliteConnection>,
    {
        self.execute(ByType(diesel::insert_into(table).values(row))).map(drop)
    }
}

/// Diesel finds the prepared statement by this type. For a bare insert, it writes the SQL anew each time to look it up.
pub(super) struct ByType<Q>(Q);

impl<Q: 'static> QueryId for ByType<Q> {
    type QueryId = Q;
}

impl<B: Backend, Q: QueryFragment<B>> QueryFragment<B> for ByType<Q> {
    fn walk_ast<'b>(&'b self, out: AstPass<'_, 'b, B>) -> QueryResult<()> {
        self.0.walk_ast(out)
    }
}
