//! The super admin: made at bootstrap, and recovered by whoever may invoke this function.

use aegis_shared::edge::vault::Kept;
use aegis_shared::model::account::PasswordBacker;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::lockout::Attempts;
use aegis_shared::model::name::Email;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::{Secret, typed_code};
use aegis_shared::model::session::EndReason;
use aegis_shared::model::settings::bad_setting;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Key};
use aegis_shared::{Error, Result};
use serde::{Deserialize, Serialize};

/// The content of the admin secret.
#[derive(Serialize, Deserialize)]
pub struct FirstAdmin {
    pub email: Email,
    pub password: Secret,
}

fn configured_address(cx: &Context) -> Result<Email> {
    cx.env.parsed("AEGIS_ADMIN_EMAIL", Email::parse)?.ok_or_else(|| bad_setting("AEGIS_ADMIN_EMAIL", "must be set"))
}

fn generated(cx: &Context, email: Email) -> FirstAdmin {
    FirstAdmin { email, password: Secret::new(format!("Aegis-{}", typed_code(&cx.random.bytes::<24>()))) }
}

pub async fn first(cx: &Context) -> Result<(UserEdit<'_>, FirstAdmin)> {
    let email = configured_address(cx)?;
    let chosen = cx.env.get("AEGIS_ADMIN_PASSWORD").map(Secret::new);
    let admin = match chosen.clone() {
        Some(password) => cx
            .settings
            .password_policy
            .check("AEGIS_ADMIN_PASSWORD", &password)
            .map(|()| FirstAdmin { email, password })?,
        None => FirstAdmin {
            email: email.clone(),
            ..cx.vault()?.read_or_create(Kept::FirstAdmin, || Ok(generated(cx, email))).await?
        },
    };
    let mut user = User {
        email_verified: true,
        password: Some(cx.hash_password(&admin.password).await?),
        must_change_password: chosen.is_none(),
        ..User::new(cx.random.id(), admin.email.clone(), cx.now())
    };
    user.assign(&TenantId::initial(), Role::super_admin())?;
    let entry = cx
        .entry(Event::UserCreated)
        .of(&user)
        .on("user", &user.id)
        .with("email", &user.email)
        .with("source", "bootstrap");
    let mut edit = UserEdit::create(cx, user).by_way_of(None);
    edit.tx.audit(entry);
    Ok((edit, admin))
}

/// Makes the address a super admin with a new temporary password, which only the admin secret shows. Whatever else
/// could sign in to the account is removed, in case it was taken over.
pub async fn recover(cx: &Context, address: Option<&str>) -> Result<()> {
    let given = address.map(|address| Email::parse(address).map_err(|problem| Error::field("email", problem)));
    let admin = generated(cx, given.unwrap_or_else(|| configured_address(cx))?);
    let password = cx.hash_password(&admin.password).await?;
    cx.vault()?.replace(Kept::FirstAdmin, &admin).await?;
    cx.retry(|| async {
        let mut edit = match cx.store.user_by(&Claim::Email(admin.email.clone())).await? {
            Some(user) => UserEdit::of(cx, user),
            None => UserEdit::create(cx, User::new(cx.random.id(), admin.email.clone(), cx.now())).by_way_of(None),
        };
        let user = &mut edit.user;
        user.enable();
        user.vouch_for_address();
        user.set_password(password.clone(), PasswordBacker::Account);
        user.must_change_password = true;
        user.key_epoch += 1;
        user.identities.clear();
        user.drop_second_factors();
        user.assign(&TenantId::initial(), Role::super_admin())?;
        let entry = cx.entry(Event::UserRecovered).of(user).on("user", &user.id).with("email", &user.email);
        edit.tx.discard(&Key::<Attempts>::of(&user.id)).audit(entry);
        edit.end_all_sessions(EndReason::PasswordReset, None);
        edit.commit().await.map(drop)
    })
    .await
}

/// For when a broken hook keeps out the super admin, who alone could remove it.
pub async fn remove_hooks(cx: &Context) -> Result<()> {
    let Some(stored) = cx.store.get(&Key::product()).await? else { return Ok(()) };
    let (mut product, mut tx) = (stored.value(), cx.store.tx());
    for hook in product.hooks.drain(..) {
        tx.audit(cx.entry(Event::AegisHookRemoved).on("hook", hook.name.as_str()));
    }
    if !stored.hooks.is_empty() {
        tx.update(&stored, &product);
    }
    cx.store.commit(tx).await
}
