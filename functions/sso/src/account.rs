//! From a provider's word to an account: find it, link it or make it. Each refusal here prevents a takeover.

use aegis_shared::model::id::realm;
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::user::{Identity, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::Account;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};

use crate::connection::Connection;

const MAX_IDENTITIES: usize = 20;

/// What a provider has said, and signed.
pub struct Vouched {
    pub issuer: String,
    pub subject: String,
    pub email: Option<Email>,
    pub email_verified: bool,
    pub name: Option<Label>,
    pub groups: Vec<String>,
    /// The admin named the attribute that holds roles, so with no mapping its values are role names.
    pub groups_are_roles: bool,
}

impl Vouched {
    /// Any tenant can claim any issuer, so an identity counts only in the realm that it came through.
    pub fn identity_id(&self, connection: &Connection) -> Digest {
        Digest::of(serde_json::json!([realm(connection.tenant_id.as_ref()), self.issuer, self.subject]).to_string())
    }

    /// The highest role that the groups call for and that the connection may give.
    pub fn mapped_role<'a>(&self, connection: &Connection, tenant: &'a Tenant) -> Option<&'a Role> {
        let matching = &connection.groups;
        let by_name = self.groups_are_roles && connection.role_mapping.is_empty();
        let roles = self.groups.iter().flat_map(|value| matching.names(value)).filter_map(|group| {
            match connection.role_mapping.iter().find(|(name, _)| matching.same(name, group)) {
                Some((_, id)) => tenant.role(id),
                // An admin may type a role's name loosely, but a provider's value must be the name itself.
                None if by_name && matching.same(group, &group.trim().to_lowercase()) => tenant.role_named(group).ok(),
                None => None,
            }
        });
        roles.filter(|role| connection.check_gives(role).is_ok()).max_by_key(|role| role.level)
    }

    pub fn check_domain(&self, connection: &Connection) -> Result<()> {
        let domain = self.email.as_ref().filter(|_| self.email_verified).map(Email::domain);
        let allowed = connection.allowed_domains.is_empty()
            || connection.allowed_domains.iter().any(|allowed| Some(allowed.as_str()) == domain);
        ensure!(allowed, Error::unauthorized("the address is unverified or outside the allowed domains"));
        Ok(())
    }
}

pub fn check_reach(connection: &Connection, tenant: &Tenant, user: &User) -> Result<()> {
    let inside = user.membership(&tenant.id).is_some() && user.platform_role.is_none();
    ensure!(
        connection.tenant_id.is_none() || inside,
        Error::unauthorized("the account is outside the connection's tenant, or has a platform role")
    );
    let below = connection.ceiling.includes(&user.role_in(tenant));
    ensure!(below, Error::unauthorized("the account has more rights than the admin who configured the connection"));
    Ok(())
}

pub fn link(cx: &Context, edit: &mut UserEdit<'_>, connection: &Connection, vouched: &Vouched) -> Result<()> {
    let id = vouched.identity_id(connection);
    if edit.user.identities.iter().any(|identity| identity.id == id) {
        return Ok(());
    }
    ensure!(
        edit.user.identities.len() < MAX_IDENTITIES,
        Error::conflict(format!("An account has at most {MAX_IDENTITIES} linked identities"))
    );
    let (provider_id, provider_name) = (connection.id.clone(), connection.name.to_string());
    edit.tx.audit(
        cx.entry("sso.identity_linked")
            .of(&edit.user)
            .tenant(connection.tenant_id.as_ref().or(edit.user.home_tenant()))
            .on("sso_connection", &provider_id)
            .with("email", &vouched.email),
    );
    edit.user.identities.push(Identity {
        id,
        provider_id,
        provider_name,
        email: vouched.email.clone(),
        linked_at: cx.now(),
    });
    Ok(())
}

/// Whoever made an account for an address that nobody verified may not be its owner, so their ways in are removed.
/// Second factors stay: a provider's word never skips them.
fn take_over(edit: &mut UserEdit<'_>, connection: &Connection, tenant: &Tenant) -> Result<()> {
    let platform = connection.tenant_id.is_none();
    if !edit.user.email_verified {
        ensure!(
            platform || edit.user.belongs_only_to(&tenant.id),
            Error::unauthorized("the unverified account also belongs to another tenant")
        );
        // A passkey is a whole sign-in, and whoever made the account may hold it.
        ensure!(
            !platform || edit.user.passkeys.is_empty(),
            Error::unauthorized(
                "the unverified account has a passkey; an admin must verify its address or reset its factors"
            )
        );
        edit.end_all_sessions(EndReason::AccountLinked, None);
        edit.user.key_epoch += 1;
        edit.user.identities.retain(|_| !platform);
    }
    // A temporary password would hold the person at a change that they may be unable to make.
    if !edit.user.email_verified
        || (edit.user.must_change_password && (platform || edit.user.belongs_only_to(&tenant.id)))
    {
        (edit.user.password, edit.user.must_change_password) = (None, false);
    }
    edit.user.email_verified |= platform;
    edit.notify(&format!("Sign-in with {} was linked", connection.name));
    Ok(())
}

fn default_role<'a>(connection: &Connection, tenant: &'a Tenant) -> Result<&'a Role> {
    let role = tenant.role(&connection.default_role).filter(|role| connection.check_gives(role).is_ok());
    role.ok_or_else(|| Error::unauthorized("the connection's default role was deleted or raised"))
}

/// Follows the provider's groups, up and down. A role that the connection could not have given is left alone.
fn follow_groups(
    cx: &Context,
    edit: &mut UserEdit<'_>,
    connection: &Connection,
    tenant: &Tenant,
    vouched: &Vouched,
) -> Result<()> {
    let present = edit.user.role_in(tenant);
    let by_name = vouched.groups_are_roles && connection.role_mapping.is_empty() && tenant.role(&present.id).is_some();
    let role = match vouched.mapped_role(connection, tenant) {
        Some(role) => role,
        None if by_name || connection.role_mapping.values().any(|id| *id == present.id) => {
            default_role(connection, tenant)?
        }
        None => return Ok(()),
    };
    if role.id != present.id && connection.check_gives(&present).is_ok() {
        edit.user.platform_role = None;
        edit.user.assign(&tenant.id, role)?;
        let entry = cx.entry("rbac.granted").of(&edit.user).tenant(Some(&tenant.id)).on("user", &edit.user.id);
        edit.tx.audit(entry.with("role", &role.name).with("previous_role", &present.name).with("source", "sso"));
    }
    Ok(())
}

pub async fn resolve<'a>(
    cx: &'a Context,
    connection: &Connection,
    tenant: &Tenant,
    vouched: &Vouched,
) -> Result<Account<'a>> {
    let trusted = vouched.email_verified && connection.trust_email;
    let email =
        || vouched.email.clone().ok_or_else(|| Error::unauthorized("the provider gave no usable e-mail address"));
    let (known, linked) = match cx.store.claimant(&Claim::Identity(vouched.identity_id(connection))).await? {
        Some(id) => (Some(id), true),
        None => (cx.store.claimant(&Claim::Email(email()?)).await?, false),
    };
    let mut account = match known {
        Some(id) => {
            let mut account = Account::load(cx, &id, None).await?;
            account.edit.cause = connection.tenant_id.clone();
            check_reach(connection, tenant, &account.edit.user)?;
            if !linked {
                ensure!(
                    trusted,
                    Error::unauthorized(
                        "the address has an account, and the provider has not verified it or is not trusted for it"
                    )
                );
                take_over(&mut account.edit, connection, tenant)?;
            }
            follow_groups(cx, &mut account.edit, connection, tenant, vouched)?;
            account
        }
        None => {
            ensure!(
                connection.create_users,
                Error::unauthorized("the address has no account, and the connection creates none")
            );
            let mut user = User {
                email_verified: trusted && connection.tenant_id.is_none(),
                ..User::new(cx.random.id(), email()?, cx.now())
            };
            let role = vouched.mapped_role(connection, tenant).map_or_else(|| default_role(connection, tenant), Ok)?;
            user.assign(&tenant.id, role)?;
            let entry = cx
                .entry("user.created")
                .of(&user)
                .on("user", &user.id)
                .with("email", &user.email)
                .with("role", &role.name);
            let mut edit = UserEdit::create(cx, user);
            edit.tx.audit(entry.with("source", "sso"));
            Account { edit, attempts: None }
        }
    };
    let user = &mut account.edit.user;
    if vouched.name.is_some() && connection.tenant_id.as_ref().is_none_or(|tenant| user.belongs_only_to(tenant)) {
        user.name = vouched.name.clone();
    }
    link(cx, &mut account.edit, connection, vouched).map(|()| account)
}
