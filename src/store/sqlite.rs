//! The settings of SQLite that hold for the whole process. Neither Diesel nor a PRAGMA reaches them.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::Once;

use libsqlite3_sys as sqlite;

/// A savepoint's copies of pages go into one allocation of this size, and past it into a temporary file. By default a
/// sign-in's would reach the file, and under `temp_store = MEMORY` they take a hundred small allocations.
const JOURNAL_BYTES: c_int = 1 << 20;

/// Call it before each connection is opened. Also turns off the locks that SQLite takes at each call and allocation.
pub fn configure() {
    static ONCE: Once = Once::new();
    // SAFETY: each option gets the arguments that it documents, and no connection is being opened. Diesel's connections
    // are not `Sync`, so none is used by two threads at once.
    ONCE.call_once(|| unsafe {
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_MULTITHREAD);
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_MEMSTATUS, c_int::from(false));
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_STMTJRNL_SPILL, JOURNAL_BYTES);
    });
}
