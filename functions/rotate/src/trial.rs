//! Starting the new authorizer once, before any API depends on it. The stack has a second function with its code and
//! settings, which nothing else calls.

use std::time::Duration;

use aegis_shared::edge::functions::Functions;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result, ensure};
use serde_json::{Value, json};

/// The function's own time limit, and its start.
const PATIENCE: Duration = Duration::from_secs(15);

/// Asks `function` about a key that does not exist. To refuse that, it must start, read its settings and reach the table.
pub async fn start_authorizer(cx: &Context, function: &str) -> Result<()> {
    let event = json!({
        "type": "TOKEN",
        "authorizationToken": "Bearer aegis_trial",
        "methodArn": "arn:aws:execute-api:us-east-1:000000000000:trial/trial/GET/",
    });
    let failed = |cause: &str| Error::unavailable(format!("the new authorizer does not work: {cause}"));
    let outcome = Functions::new(&cx.env, PATIENCE)?.invoke(function, event.to_string()).await;
    let Err(crash) = outcome.map_err(|error| failed(error.reason()))? else {
        return Err(failed("it did not refuse a key that does not exist"));
    };
    ensure!(crash.message == "Unauthorized", failed(Error::from(crash).reason()));
    Ok(())
}

/// The function that a CloudFormation event names, if any. A rollback to an earlier release names none.
pub fn named_in(event: &Value) -> Option<&str> {
    event.pointer("/ResourceProperties/TrialAuthorizer")?.as_str()
}
