//! Asking the team's hooks. A hook is called once for an attempt, however often its use case has to run again, and
//! anything but a clear answer is a fault.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde_json::{Value, json};

use super::context::Context;
use crate::edge::functions::Functions;
use crate::edge::outbound;
use crate::model::app::hook::{HOOK_REFUSED, Hook, HookFailure, HookName, Said, Target, Verdict};
use crate::model::app::object::Object;
use crate::model::audit::Outcome;
use crate::model::event::Event;
use crate::model::id::TenantId;
use crate::model::name::excerpt;
use crate::model::secret::Digest;
use crate::model::session::Proof;
use crate::model::time::MINUTE;
use crate::model::user::User;
use crate::{Error, Result, ensure};

/// All three can be asked in one request, and still leave it time to answer.
const TIME_LIMIT: Duration = Duration::from_secs(5);

/// The answers that this request has had, by the id of the attempt.
#[derive(Clone, Default)]
pub(super) struct Asked(Arc<Mutex<HashMap<String, Verdict>>>);

pub struct Question<'a> {
    pub hook: HookName,
    /// Tells apart the attempts of one request.
    pub name: &'a str,
    pub tenant: Option<&'a TenantId>,
    /// `user`, and whatever else this hook gets.
    pub fields: Value,
}

/// A user as a hook sees them, with the platform's notes.
pub fn described(user: &User) -> Value {
    let notes = user.notes_of(None).cloned().unwrap_or_default();
    let mut fields = json!({
        "id": user.id,
        "email": user.email,
        "email_verified": user.email_verified,
        "username": user.username,
        "name": user.name,
        "external_id": notes.external_id,
        "attributes": notes.attributes.fields(),
    });
    join(&mut fields, json!(user.profile));
    fields
}

fn join(fields: &mut Value, more: Value) {
    if let (Value::Object(fields), Value::Object(more)) = (fields, more) {
        fields.extend(more);
    }
}

async fn call(cx: &Context, hook: &Hook, id: &str, payload: String) -> Result<Vec<u8>> {
    match &hook.target {
        Target::Address { url, secret } => {
            let secret = cx.unseal(secret, &hook.name.secret_owner()).await?;
            let response = outbound::send(cx.platform_outbound.signed(url, &secret, (id, cx.now()), &payload)?).await?;
            ensure!(response.status() == 200, Error::invalid(format!("it answered {}", response.status())));
            outbound::read_body(response).await
        }
        Target::Function { arn } => {
            // A laptop has only made-up keys, which must not be sent to AWS.
            let reachable = cx.settings.production || cx.env.get("AWS_ENDPOINT_URL_LAMBDA").is_some();
            ensure!(reachable, Error::invalid("set AWS_ENDPOINT_URL_LAMBDA to a local Lambda service"));
            let functions = cx.hook_functions.get_or_init(|| Functions::new(&cx.env, TIME_LIMIT));
            let outcome = functions.as_ref().map_err(Clone::clone)?.invoke(arn, payload).await?;
            // Its message is left out, since it could repeat a password.
            outcome.map_err(|crash| Error::invalid(format!("the function failed with {}; see its log", crash.kind)))
        }
    }
}

/// Keeps the cause for the console, and returns the fault to answer with.
pub async fn failure(cx: &Context, hook: HookName, cause: &Error) -> Error {
    let reason = excerpt(cause.reason(), 300);
    let note = async {
        let failure = HookFailure { hook, at: cx.now(), reason: reason.clone(), request_id: cx.request_id.clone() };
        cx.store.write(|tx| tx.overwrite(&failure)).await?;
        if cx.is_first_in(&format!("audited:{}", hook.as_str()), MINUTE).await? {
            let entry = cx.entry(Event::AegisHookFailed).on("hook", hook.as_str()).outcome(Outcome::Failure);
            cx.audit(entry.with("reason", &reason)).await?;
        }
        Ok(())
    };
    note.await.unwrap_or_else(|error| cx.report(&error));
    Error::unavailable(format!("the hook {} failed: {reason}", hook.as_str()))
}

/// `None` if no such hook is set.
pub async fn ask(cx: &Context, question: Question<'_>) -> Result<Option<Verdict>> {
    let Question { hook: name, tenant, mut fields, .. } = question;
    let product = cx.product().await?;
    let Some(hook) = product.hook(name) else { return Ok(None) };
    let id = format!("hok_{}", Digest::of(format!("{} {} {}", cx.request_id, name.as_str(), question.name)));
    let asked = || cx.hooks_asked.0.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(verdict) = asked().get(&id) {
        return Ok(Some(verdict.clone()));
    }
    join(&mut fields, json!({"hook": name, "id": id, "tenant_id": tenant, "ip": cx.ip, "user_agent": cx.user_agent}));
    let answer = tokio::time::timeout(TIME_LIMIT, Box::pin(call(cx, hook, &id, fields.to_string()))).await;
    let answer = answer.unwrap_or_else(|_| Err(Error::invalid("it did not answer within 5 seconds")));
    match answer.and_then(|body| Verdict::read(&body)) {
        Ok(verdict) => Ok(Some(asked().entry(id).or_insert(verdict).clone())),
        Err(cause) => Err(failure(cx, name, &cause).await),
    }
}

/// Changes the user as the hook said.
pub async fn apply(cx: &Context, hook: HookName, said: &Object, user: &mut User) -> Result<Said> {
    match Said::read(said).and_then(|said| said.apply(user).map(|()| said)) {
        Err(cause) => Err(failure(cx, hook, &cause).await),
        applied => applied,
    }
}

/// Asks a hook that can refuse `user`, and changes them as it says.
async fn consult(
    cx: &Context,
    hook: HookName,
    user: &mut User,
    tenant: Option<&TenantId>,
    mut fields: Value,
) -> Result<Option<Verdict>> {
    if cx.product().await?.hook(hook).is_none() {
        return Ok(None);
    }
    join(&mut fields, json!({"user": described(user)}));
    let question = Question { hook, name: user.email.as_str(), tenant, fields };
    let Some(verdict) = ask(cx, question).await? else { return Ok(None) };
    if verdict.allow {
        return apply(cx, hook, &verdict.user, user).await.map(|_| Some(verdict));
    }
    let entry = cx.entry(Event::AegisHookRefused).on("hook", hook.as_str()).outcome(Outcome::Denied);
    let entry = if hook == HookName::BeforeSignIn { entry.of_member(user, tenant) } else { entry.tenant(tenant) };
    cx.audit(entry.with("email", &user.email).with("message", &verdict.message)).await?;
    let plain = "This account is not allowed here. Ask an administrator";
    Err(Error::forbidden(verdict.message.unwrap_or_else(|| plain.to_owned())).with_code(HOOK_REFUSED))
}

/// For an account that does not exist yet. `source` says how it would be made. Returns what the hook said of the user.
pub async fn before_sign_up(cx: &Context, user: &mut User, source: &str) -> Result<Option<Object>> {
    let tenant = user.home_tenant().cloned();
    let verdict = consult(cx, HookName::BeforeSignUp, user, tenant.as_ref(), json!({"source": source})).await?;
    Ok(verdict.map(|verdict| verdict.user))
}

/// For someone who has passed every check of ours. Returns the claims to keep on their session.
pub async fn before_sign_in(cx: &Context, user: &mut User, proof: &Proof, tenant: Option<&TenantId>) -> Result<Object> {
    let fields = json!({"method": proof.method, "amr": proof.amr(), "confined_to": user.backer_of(proof)});
    let verdict = consult(cx, HookName::BeforeSignIn, user, tenant, fields).await?;
    Ok(verdict.map(|verdict| verdict.claims).unwrap_or_default())
}
