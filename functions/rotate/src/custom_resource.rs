//! Bootstrap as a CloudFormation custom resource. The stack waits for an answer, so failure is answered too.

use aegis_shared::edge::outbound::{Outbound, read_body, send};
use aegis_shared::model::secret::Digest;
use aegis_shared::{Error, Result, ensure};
use serde_json::{Value, json};

use crate::text;

const ATTEMPTS: usize = 3;

/// The other functions get only this of the proxy's secret.
fn proxy_digest(event: &Value) -> String {
    let secret = event.pointer("/ResourceProperties/ProxySecret").and_then(Value::as_str);
    secret.filter(|secret| !secret.is_empty()).map(|secret| Digest::of(secret).to_string()).unwrap_or_default()
}

/// A failure of `work` goes to the stack alone. Returning it would make Lambda run this again during the rollback.
pub async fn answer(outbound: &Outbound, event: &Value, work: impl Future<Output = Result<()>>) -> Result<()> {
    // Deleting the stack keeps the data.
    let outcome = if text(event, "RequestType")? == "Delete" { Ok(()) } else { work.await };
    let body = json!({
        "Status": if outcome.is_ok() { "SUCCESS" } else { "FAILED" },
        "Reason": outcome.as_ref().err().map_or("", Error::reason),
        "PhysicalResourceId": text(event, "PhysicalResourceId").unwrap_or("aegis-bootstrap"),
        "Data": {"ProxyDigest": proxy_digest(event)},
        "StackId": text(event, "StackId")?,
        "RequestId": text(event, "RequestId")?,
        "LogicalResourceId": text(event, "LogicalResourceId")?,
    });
    let url = text(event, "ResponseURL")?.parse().map_err(|_| Error::field("ResponseURL", "is not a URL"))?;
    let mut outcome = Ok(());
    for _ in 0..ATTEMPTS {
        outcome = put(outbound, &url, body.to_string()).await;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

async fn put(outbound: &Outbound, url: &reqwest::Url, body: String) -> Result<()> {
    // The URL is presigned for a request with no content type.
    let response = send(outbound.presigned(reqwest::Method::PUT, url)?.body(body)).await.map_err(Error::unavailable)?;
    let status = response.status();
    read_body(response).await?;
    ensure!(status.is_success(), Error::unavailable(format!("CloudFormation answered {status}")));
    Ok(())
}
