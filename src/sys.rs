//! Settings of C libraries that hold for the whole process, and that no safe interface reaches.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::Once;

use libsqlite3_sys as sqlite;

/// A savepoint's copies of pages go into one allocation of this size, and past it into a temporary file. By default a
/// sign-in's would reach the file, and under `temp_store = MEMORY` they take a hundred small allocations.
const JOURNAL_BYTES: c_int = 1 << 20;

/// Call it before each connection is opened. Also turns off the locks that SQLite takes at each call and allocation.
pub fn configure_sqlite() {
    static ONCE: Once = Once::new();
    // SAFETY: each option gets the arguments that it documents, and no connection is being opened. Diesel's connections
    // are not `Sync`, so none is used by two threads at once.
    ONCE.call_once(|| unsafe {
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_MULTITHREAD);
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_MEMSTATUS, c_int::from(false));
        sqlite::sqlite3_config(sqlite::SQLITE_CONFIG_STMTJRNL_SPILL, JOURNAL_BYTES);
    });
}

/// Hands freed memory back to the system. glibc would keep it for the thread that allocated it, so that each thread in
/// turn grew to the size of the largest tree.
pub fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: this is glibc's signature. The function takes no pointer, and locks each arena that it visits.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> c_int;
        }
        malloc_trim(0);
    }
}
