#![recursion_limit = "256"]

use aegis_authorizer::Authorizer;
use aegis_shared::service::{app, context::Context};
use lambda_runtime::{LambdaEvent, service_fn};

/// The SDK allocates so often that the system's allocator would take an eighth of a call's CPU.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    app::run(|app| async move {
        let authorizer = &Authorizer::new(&app)?;
        Context::background(&app).warm_up().await;
        lambda_runtime::run(service_fn(|event: LambdaEvent<_>| authorizer.handle(event.payload))).await
    })
}
