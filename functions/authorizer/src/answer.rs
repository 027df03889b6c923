//! What the gateway is told. Context values are flat strings, which every kind of gateway passes on.

use aegis_shared::Error;
use aegis_shared::model::app::claim_map::{ClaimMap, context_key};
use aegis_shared::model::principal::{Credential, Principal};
use aegis_shared::service::context::Context;
use serde_json::{Map, Value, json};

const MAX_RESOURCE_BYTES: usize = 512;

fn as_text((name, value): (String, Value)) -> (String, Value) {
    (context_key(&name), if value.is_string() { value } else { value.to_string().into() })
}

pub fn identity(who: &Principal, declared_claims: &ClaimMap) -> Map<String, Value> {
    let (claims, session) = (who.claims(), who.signed_in());
    let amr = session.map(|session| session.proof.amr().join(" ")).unwrap_or_default();
    let auth_time = session.map(|session| session.authenticated_at.seconds().to_string()).unwrap_or_default();
    let permissions: Vec<_> = who.permissions().map(|permission| permission.as_str()).collect();
    let permissions = permissions.join(" ");
    let own = match &who.credential {
        Credential::Session(session, _) => ("session_id", Some(session.id.as_str())),
        Credential::Key(key) => ("key_id", Some(key.id.as_str())),
        Credential::Device(device) => ("device_id", Some(device.id.as_str())),
        Credential::OAuth(claims) => ("session_id", claims.sid.as_ref().map(|id| id.as_str())),
    };
    let pairs = [
        ("user_id", Some(who.user_id().map_or("", |id| id.as_str()))),
        ("email", Some(who.email().unwrap_or_default())),
        ("email_verified", Some(if who.email_verified() { "true" } else { "false" })),
        ("amr", Some(amr.as_str())),
        ("auth_time", Some(auth_time.as_str())),
        ("role", Some(who.role.name.as_str())),
        ("tenant_id", Some(who.tenant_id.as_ref().map_or("", |id| id.as_str()))),
        ("permissions", Some(permissions.as_str())),
        ("auth_method", Some(who.auth_method())),
        ("key_scope", who.key_scope().map(|scope| scope.name())),
        ("client_id", claims.and_then(|claims| claims.client_id.as_deref())),
        ("scope", claims.and_then(|claims| claims.scope.as_deref())),
        own,
    ];
    let mut context: Map<_, _> = who.declared(declared_claims).into_iter().map(as_text).collect();
    context.extend(pairs.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into()))));
    context
}

/// A REST API's gateway response can show these.
pub fn refusal(cx: &Context, error: &Error) -> Map<String, Value> {
    let pairs = [
        ("error", error.kind.status_and_code().1.to_owned()),
        ("detail", error.detail.clone()),
        ("request_id", cx.request_id.to_string()),
        ("retry_after", error.retry_after.map(|seconds| seconds.to_string()).unwrap_or_default()),
    ];
    pairs.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}

/// It turns AppSync's cache off, whatever the API's own setting.
pub fn for_appsync(identity: Option<Map<String, Value>>) -> Value {
    json!({"isAuthorized": identity.is_some(), "resolverContext": identity.unwrap_or_default(), "ttlOverride": 0})
}

/// The ARN of this request alone, as far as a policy can say it. An over-long one is cut and left open-ended, and a
/// `*` in the path becomes `?`, which stands for one character.
fn resource(arn: &str) -> String {
    let mut resource = arn.replace('*', "?");
    if resource.len() > MAX_RESOURCE_BYTES {
        resource.truncate(resource.floor_char_boundary(MAX_RESOURCE_BYTES - 1));
        resource.push('*');
    }
    resource
}

pub fn verdict(allow: bool, simple: bool, principal: &str, arn: &str, context: Map<String, Value>) -> Value {
    let mut verdict = if simple {
        json!({"isAuthorized": allow})
    } else {
        let statement = json!({"Action": "execute-api:Invoke", "Effect": if allow { "Allow" } else { "Deny" }, "Resource": resource(arn)});
        json!({"principalId": principal, "policyDocument": {"Version": "2012-10-17", "Statement": [statement]}})
    };
    verdict.as_object_mut().and_then(|verdict| verdict.insert("context".to_owned(), context.into()));
    verdict
}
