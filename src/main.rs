/// It also serves libxml2, OpenSSL and SQLite. With glibc's allocator, a tenth of a sign-in goes to allocation.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    ssobridge::run()
}
