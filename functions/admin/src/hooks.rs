//! Setting the three hooks. A hook sees passwords and can let anyone in, so only the super admin sets one.

use aegis_shared::http::{Access, Api, Cx, Json, NoContent, Reply};
use aegis_shared::model::app::hook::{Hook, HookFailure, HookName, MovedUsers, Target};
use aegis_shared::model::event::Event;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::Time;
use aegis_shared::model::webhook::Webhook;
use aegis_shared::store::{Key, Page};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::settings;

const READ: Access = Access::Platform(Right::SETTINGS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/hooks", "List the hooks that are set", READ, list);
    api.guarded("GET /api/v1/hooks/{name}", "Read a hook, with its last failure", READ, read);
    api.guarded("PUT /api/v1/hooks/{name}", "Set a hook", Access::SuperAdmin, put);
    api.guarded("DELETE /api/v1/hooks/{name}", "Remove a hook", Access::SuperAdmin, delete);
}

/// Give `url` or `function_arn`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewHook {
    /// An https address. Calls to it are signed as webhooks are.
    url: Option<String>,
    /// A Lambda function that the stack's parameter `HookFunctionArns` lists.
    function_arn: Option<String>,
    /// Replaces the secret of a hook that already has an address.
    #[serde(default)]
    rotate_secret: bool,
}

#[derive(Serialize, ToSchema)]
struct HookView {
    name: HookName,
    url: Option<String>,
    function_arn: Option<String>,
    updated_at: Time,
    /// Since the hook was last set.
    last_failure: Option<HookFailure>,
    /// On `verify_password`: how many users it has vouched for, ever.
    users_moved: Option<u64>,
    /// Only in the answer that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    secret: Option<Secret>,
}

fn view(Hook { name, target, updated_at }: Hook) -> HookView {
    let (url, function_arn) = match target {
        Target::Address { url, .. } => (Some(url.into()), None),
        Target::Function { arn } => (None, Some(arn)),
    };
    HookView { name, url, function_arn, updated_at, last_failure: None, users_moved: None, secret: None }
}

fn named(cx: &Cx) -> Result<HookName> {
    let name = HookName::ALL.into_iter().find(|name| name.as_str() == cx.param("name"));
    name.ok_or_else(|| Error::not_found("hook. There are before_sign_up, before_sign_in and verify_password"))
}

async fn list(cx: Cx, _: Principal, (): ()) -> Result<Page<HookView>> {
    let keys = HookName::ALL.map(|name| Key::<HookFailure>::of(name.as_str()));
    let (product, failures) = (cx.product_now().await?, cx.store.get_all(&keys).await?);
    let shards: Vec<_> = (0..MovedUsers::SHARDS).map(Key::<MovedUsers>::of).collect();
    let moved = cx.store.get_all(&shards).await?.iter().map(|part| part.count).sum();
    Ok(Page::whole(product.hooks.iter().map(|hook| {
        let failure = failures.iter().find(|failure| failure.hook == hook.name && hook.updated_at <= failure.at);
        let users_moved = (hook.name == HookName::VerifyPassword).then_some(moved);
        HookView { last_failure: failure.map(|failure| failure.value()), users_moved, ..view(hook.clone()) }
    })))
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<HookView>> {
    let name = named(&cx)?;
    let found = list(cx, who, ()).await?.items.into_iter().find(|hook| hook.name == name);
    found.map(Reply).ok_or_else(|| Error::not_found("hook"))
}

/// A function that Aegis may not invoke would fail every sign-in, the super admin's too.
fn checked_arn(cx: &Cx, arn: &str) -> Result<String> {
    let parts: Vec<_> = arn.split(':').collect();
    let word = |part: &&str| {
        !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_$".contains(&byte))
    };
    let shaped = matches!(
        parts.as_slice(),
        ["arn", _, "lambda", _, _, "function", _] | ["arn", _, "lambda", _, _, "function", _, _]
    );
    let example = "must be like arn:aws:lambda:eu-west-1:123456789012:function:name";
    ensure!(shaped && arn.len() <= 256 && parts.iter().all(word), Error::field("function_arn", example));
    let mut granted = cx.env.get("HOOK_FUNCTION_ARNS").unwrap_or_default().split(',');
    let allowed = cx.env.get("AEGIS_STACK").is_none() || granted.any(|listed| listed == arn);
    ensure!(allowed, Error::field("function_arn", "must first be listed in the stack's parameter HookFunctionArns"));
    Ok(arn.to_owned())
}

async fn put(cx: Cx, who: Principal, Json(given): Json<NewHook>) -> Result<Reply<HookView>> {
    let (name, secret) = (named(&cx)?, Webhook::new_secret(cx.random.bytes()));
    let wanted = match (&given.url, &given.function_arn) {
        (Some(url), None) => Target::Address {
            url: cx.platform_outbound.guard.check_field("url", "The hook's URL", url).await?,
            secret: cx.seal(&secret, &name.secret_owner()).await?,
        },
        (None, Some(arn)) => Target::Function { arn: checked_arn(&cx, arn.trim())? },
        _ => return Err(Error::field("url", "is required, or else function_arn, and not both")),
    };
    settings::edit(&cx, |product| {
        let earlier = product.hooks.extract_if(.., |hook| hook.name == name).next().map(|hook| hook.target);
        let (target, fresh) = match (wanted.clone(), earlier) {
            (Target::Address { url, .. }, Some(Target::Address { secret, .. })) if !given.rotate_secret => {
                (Target::Address { url, secret }, false)
            }
            (target, _) => (target, given.url.is_some()),
        };
        // An address's path and query may hold a secret of the receiver's.
        let shown = match &target {
            Target::Address { url, .. } => url.host_str().unwrap_or_default().to_owned(),
            Target::Function { arn } => arn.clone(),
        };
        let hook = Hook { name, target, updated_at: cx.now() };
        product.hooks.push(hook.clone());
        let entry = cx.entry_by(&who, Event::AegisHookSet).on("hook", name.as_str()).with("target", shown);
        Ok((
            Reply(HookView { secret: fresh.then(|| secret.clone()), ..view(hook) }),
            entry.with("secret_rotated", fresh),
        ))
    })
    .await
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let name = named(&cx)?;
    settings::edit(&cx, |product| {
        ensure!(product.hooks.extract_if(.., |hook| hook.name == name).count() > 0, Error::not_found("hook"));
        Ok((NoContent, cx.entry_by(&who, Event::AegisHookRemoved).on("hook", name.as_str())))
    })
    .await
}
