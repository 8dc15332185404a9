//! Connecting, and bringing the schema up to date.

use diesel::backend::Backend;
use diesel::connection::SimpleConnection;
use diesel::migration::MigrationSource;
use diesel::prelude::*;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};
use secrecy::ExposeSecret;

use super::{AnyConnection, Error, Lock, Result, Tx};
use crate::config::Database;
use crate::model::clock::Time;

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");

/// libpq waits for minutes on a server that has vanished, unless it is told otherwise.
const POSTGRES_DEFAULTS: [(&str, &str); 5] = [
    ("connect_timeout", "3"),
    ("tcp_user_timeout", "10000"),
    ("keepalives_idle", "5"),
    ("keepalives_interval", "2"),
    ("application_name", "ssobridge"),
];

pub fn connect(database: &Database) -> Result<AnyConnection> {
    match database {
        Database::Sqlite(path) => {
            let mut db = SqliteConnection::establish(&path.to_string_lossy())
                .map_err(|error| Error::Unavailable(error.to_string()))?;
            // A longer log saves copying the same few pages to the database again and again. Each commit is still synced.
            db.batch_execute(
                "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
                 PRAGMA wal_autocheckpoint = 8000; PRAGMA foreign_keys = ON; PRAGMA case_sensitive_like = ON;",
            )?;
            Ok(AnyConnection::Sqlite(db))
        }
        Database::Postgres(url) => {
            let url = url.expose_secret();
            let defaults: Vec<_> = POSTGRES_DEFAULTS.into_iter().filter(|(name, _)| !url.contains(name)).collect();
            let mut db = PgConnection::establish(&crate::model::address::with_query(url, &defaults))
                .map_err(|error| Error::Unavailable(without_password(&error.to_string(), url)))?;
            // A replica that hangs or is cut off in mid-transaction must not keep its locks from the others.
            db.batch_execute("SET client_min_messages = error; SET idle_in_transaction_session_timeout = '60s'")
                .map_err(|error| Error::Unavailable(error.to_string()))?;
            Ok(AnyConnection::Postgres(db))
        }
    }
}

/// libpq quotes the parts of a URL that it cannot read.
fn without_password(message: &str, url: &str) -> String {
    let credentials = url.split_once("://").and_then(|(_, rest)| rest.rsplit_once('@'));
    let password = credentials.and_then(|(credentials, _)| credentials.split_once(':')).map(|(_, password)| password);
    let message = message.split_whitespace().collect::<Vec<_>>().join(" ");
    match password {
        Some(password) if !password.is_empty() => message.replace(password, "***"),
        _ => message,
    }
}

/// One transaction under a lock, so that replicas which start together migrate once.
pub fn migrate(db: &mut AnyConnection, now: Time) -> Result<()> {
    match db {
        AnyConnection::Sqlite(db) => db.immediate_transaction(|db| run_pending(db, SQLITE)),
        db => db.transaction(|db| {
            Tx::new(db, now).lock(Lock::Settings)?;
            match db {
                AnyConnection::Postgres(db) => run_pending(db, POSTGRES),
                AnyConnection::Sqlite(_) => Ok(()),
            }
        }),
    }
}

fn run_pending<B: Backend>(db: &mut impl MigrationHarness<B>, migrations: EmbeddedMigrations) -> Result<()> {
    let failed = |error: Box<dyn std::error::Error + Send + Sync>| Error::Failed(error.to_string());
    let known = MigrationSource::<B>::migrations(&migrations).map_err(failed)?;
    let applied = db.applied_migrations().map_err(failed)?;
    if let Some(unknown) = applied.iter().find(|version| known.iter().all(|ours| ours.name().version() != **version)) {
        return Err(Error::Newer(unknown.to_string()));
    }
    db.run_pending_migrations(migrations).map(drop).map_err(failed)
}
