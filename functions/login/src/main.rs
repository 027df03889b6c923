/// Where the kernel offers huge pages, this puts Argon2's memory on them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    aegis_shared::http::lambda::main(aegis_login::api)
}
