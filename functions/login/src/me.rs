//! Who the caller is, and what they may say of themselves.

use aegis_shared::http::{Access, Api, Body, Cx, Input, Json, Operation, Reply, nullable};
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::app::profile::{NotesChange, Profile, ProfileChange};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{SessionId, TenantId, UserId};
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Permission;
use aegis_shared::model::principal::{OWN_SIGN_IN_REQUIRED, Principal, Restriction};
use aegis_shared::model::role::Role;
use aegis_shared::model::user::{Membership, User};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/auth/me", "The caller, with their present role and permissions", Access::Profile, me);
    api.guarded("PATCH /api/v1/auth/me", "Change your own name, profile and preferences", Access::User, update);
}

#[derive(Serialize, ToSchema)]
struct Me {
    id: UserId,
    email: Email,
    email_verified: bool,
    username: Option<Username>,
    name: Option<Label>,
    #[serde(flatten)]
    profile: Profile,
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    preferences: Fields,
    role: String,
    level: u8,
    tenant_id: Option<TenantId>,
    permissions: Vec<Permission>,
    /// The tenants that `X-Tenant-Id` can choose among, and those that wait for your yes.
    tenants: Vec<MyTenant>,
    /// Whether users may make tenants of their own here, with `POST /auth/tenants`.
    tenant_self_service: bool,
    auth_method: &'static str,
    session_id: Option<SessionId>,
    /// Set if one tenant stands behind this sign-in, which then reaches no other.
    confined_to: Option<TenantId>,
    must_change_password: bool,
    has_password: bool,
    mfa_enabled: bool,
    totp_enabled: bool,
    recovery_codes_left: usize,
    /// The `detail` with which other routes refuse this credential for now, such as `MFA_ENROLLMENT_REQUIRED`.
    restriction: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct MyTenant {
    id: TenantId,
    name: Label,
    role: String,
    /// Whether that role has any administrative right there.
    manages: bool,
    /// False while the membership is only the tenant's claim. It then gives its role only if the tenant made the account.
    accepted: bool,
    /// This sign-in does not open it: use the tenant's single sign-on.
    needs_sso: bool,
}

async fn tenants(cx: &Cx, who: &Principal, user: &User) -> Result<Vec<MyTenant>> {
    let roams = who.session().is_ok() && who.backer().is_none();
    let shown = |held: &&Membership| !held.disabled && (roams || Some(&held.tenant_id) == who.tenant_id.as_ref());
    let closed = |held| who.session().is_ok_and(|session| !user.lets_in(&session.proof, held));
    let held = user.memberships.iter().filter(shown).map(|held| (&held.tenant_id, &held.role, closed(held)));
    let offered = user.offers(cx.now()).filter(|_| roams).map(|offer| (&offer.tenant_id, &offer.role, false));
    let mut tenants = Vec::new();
    for (id, role, needs_sso) in held.chain(offered).collect::<Vec<_>>() {
        tenants.extend(cx.tenant(id).await?.map(|tenant| MyTenant {
            id: id.clone(),
            name: tenant.name.clone(),
            role: tenant.role(role).cloned().unwrap_or_else(Role::none).name,
            manages: tenant.role(role).is_some_and(|role| role.permissions.iter().any(Permission::is_administrative)),
            accepted: user.has_accepted(id),
            needs_sso,
        }));
    }
    Ok(tenants)
}

#[derive(Deserialize, ToSchema)]
struct OwnChange {
    #[serde(default, deserialize_with = "nullable")]
    name: Option<Option<Label>>,
}

/// Read only to be refused, so that nobody takes them for saved.
struct ForAdmins(NotesChange);

impl Input for ForAdmins {
    fn read(cx: &Cx, body: Body) -> Result<Self> {
        Json::read(cx, body).map(|Json(notes)| Self(notes))
    }

    fn describe(_: &mut Operation) {}
}

async fn update(
    cx: Cx,
    who: Principal,
    (ForAdmins(notes), (Json(own), Json(profile))): (ForAdmins, (Json<OwnChange>, Json<ProfileChange>)),
) -> Result<Reply<Me>> {
    if let Some(field) = notes.fields().first() {
        return Err(Error::forbidden(format!(
            "Only an admin can change '{field}'. Keep your own data in 'preferences'"
        )));
    }
    let fields = [Vec::from_iter(own.name.is_some().then_some("name")), profile.fields()].concat();
    ensure!(!fields.is_empty(), Error::invalid("The body names nothing that can be changed"));
    cx.retry(|| async {
        let mut edit = UserEdit::load(&cx, &who.user()?.id).await?;
        // Every tenant of the user's shows this profile.
        ensure!(edit.user.is_spoken_for_by(who.sole_tenant()), Error::forbidden(OWN_SIGN_IN_REQUIRED));
        edit.user.name = own.name.clone().unwrap_or(edit.user.name.take());
        profile.apply(&mut edit.user)?;
        let entry = cx.entry_by(&who, Event::UserUpdated).on("user", &edit.user.id).with("email", &edit.user.email);
        edit.tx.audit(entry.with("fields", &fields));
        let shown = show(&cx, &who, &edit.user).await?;
        edit.commit().await.map(|_| shown)
    })
    .await
}

async fn me(cx: Cx, who: Principal, (): ()) -> Result<Reply<Me>> {
    show(&cx, &who, who.user()?).await
}

async fn show(cx: &Cx, who: &Principal, user: &User) -> Result<Reply<Me>> {
    let (tenants, factors) = (tenants(cx, who, user).await?, user.factors_asked(who.backer()));
    let app = factors.iter().find(|set| set.has_totp());
    Ok(Reply(Me {
        id: user.id.clone(),
        email: user.email.clone(),
        email_verified: user.email_verified,
        username: user.username.clone(),
        name: user.name.clone(),
        profile: user.profile.clone(),
        preferences: user.preferences.fields(),
        role: who.role.name.clone(),
        level: who.role.level,
        tenant_id: who.tenant_id.clone(),
        permissions: who.permissions().cloned().collect(),
        tenants,
        tenant_self_service: cx.settings.tenant_self_service,
        auth_method: who.auth_method(),
        session_id: who.session().ok().map(|session| session.id.clone()),
        confined_to: who.backer().cloned(),
        must_change_password: user.must_change_password,
        has_password: user.password.is_some(),
        mfa_enabled: !factors.is_empty(),
        totp_enabled: app.is_some(),
        recovery_codes_left: app.map_or(0, |set| set.recovery_codes.len()),
        restriction: who.restriction.map(Restriction::detail),
    }))
}
