//! First-deploy bootstrap, key rotation, and the operator's emergency actions.

mod admin;
mod bootstrap;
mod custom_resource;
mod keys;
mod rotation;
mod trial;

use std::sync::Arc;

use aegis_shared::edge::outbound::{Guard, Outbound, Resolver};
use aegis_shared::model::settings::Env;
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result, ensure};
use serde_json::{Value, json};

pub use crate::admin::FirstAdmin;
pub use crate::bootstrap::bootstrap;

/// Leaves time to answer CloudFormation inside the function's 60 seconds.
const BOOTSTRAP_SECONDS: u64 = 35;

fn text<'a>(event: &'a Value, name: &str) -> Result<&'a str> {
    event.get(name).and_then(Value::as_str).ok_or_else(|| Error::field(name, "is required"))
}

async fn prepare_stack(cx: &Context, event: &Value) -> Result<()> {
    bootstrap(cx).await?;
    match trial::named_in(event) {
        Some(function) => trial::start_authorizer(cx, function).await,
        None => Ok(()),
    }
}

/// Takes events from CloudFormation, from Secrets Manager, and `{"action": …}` from an operator.
pub async fn handle(app: &Arc<App>, event: &Value) -> Result<Value> {
    let cx = &Context::background(app);
    let outcome = match (text(event, "RequestType"), text(event, "Step"), text(event, "action")) {
        (Ok(_), ..) => {
            let work = async {
                let outcome = cx.within(BOOTSTRAP_SECONDS, prepare_stack(cx, event)).await;
                outcome.inspect_err(|error| cx.report(&Error::unavailable(error.clone())))
            };
            custom_resource::answer(&cx.outbound, event, work).await
        }
        (_, Ok(step), _) => {
            rotation::step(cx, step, text(event, "SecretId")?, text(event, "ClientRequestToken")?).await
        }
        (.., Ok("bootstrap")) => bootstrap(cx).await.map(drop),
        (.., Ok("replace-signing-keys")) => rotation::replace_signing_keys(cx).await,
        (.., Ok("recover-super-admin")) => admin::recover(cx, text(event, "email").ok()).await,
        (.., Ok("remove-hooks")) => cx.retry(|| admin::remove_hooks(cx)).await,
        _ => {
            Err(Error::field("action", "must be bootstrap, replace-signing-keys, recover-super-admin or remove-hooks"))
        }
    };
    outcome.inspect_err(|error| cx.report(error)).map(|()| json!({"done": true}))
}

/// Stands in for `handle` when a setting is bad. Unanswered, CloudFormation would wait, and so would its rollback.
pub async fn decline(env: &Env, cause: &Error, event: &Value) -> Result<Value> {
    ensure!(text(event, "RequestType").is_ok(), cause.clone());
    let guard = Guard { resolver: Resolver::System, allow_loopback: env.get("AEGIS_ENV") == Some("development") };
    custom_resource::answer(&Outbound::new(guard), event, async { Err(cause.clone()) })
        .await
        .map(|()| json!({"done": false}))
}
