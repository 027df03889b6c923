//! The one `authenticate`, behind the authorizer, introspection and our own routes. A JWT, cookie or device
//! credential takes one consistent batch read, and an API key two reads.

use super::client_tokens;
use super::context::Context;
use super::standing::{Factor, Standing, TenantChoice};
use crate::model::audit::{Entry, Outcome};
use crate::model::claims::AccessClaims;
use crate::model::device::Device;
use crate::model::event::Event;
use crate::model::id::{ClientId, DeviceId, KeyId, RoleId, SessionId, TenantId, UserId};
use crate::model::key::ApiKey;
use crate::model::principal::{Credential, Principal, Restriction};
use crate::model::refresh::{Presented, RefreshSecret};
use crate::model::role::Role;
use crate::model::secret::{Secret, derived_id};
use crate::model::session::{RevokedToken, Session};
use crate::model::tenant::Tenant;
use crate::model::time::{HOUR, Time};
use crate::model::token::Token;
use crate::model::user::User;
use crate::store::{Batch, Key, RawKey, Stored};
use crate::{Error, Result, ensure};

pub(super) fn found<T>(record: Option<T>, what: &str) -> Result<T> {
    record.ok_or_else(|| Error::unauthorized(format!("no such {what}")))
}

pub(super) fn active(user: Option<User>) -> Result<User> {
    found(user.filter(User::is_active), "active user")
}

impl Context {
    /// A dead credential is `Unauthorized`. A storage fault is never mistaken for one.
    pub async fn authenticate(&self, token: &Token, choice: &TenantChoice) -> Result<Principal> {
        match token {
            Token::Jwt(jwt) => {
                let claims = self.access_claims(jwt.expose()).await?;
                match claims.client_id.as_deref().map(ClientId::of_public) {
                    None => self.by_access_token(claims, choice).await,
                    Some(id) => client_tokens::authenticate(self, found(id, "client")?, claims, choice).await,
                }
            }
            Token::Cookie { user_id, session_id, secret } => self.by_cookie(user_id, session_id, secret, choice).await,
            Token::Key(key) => self.by_key(key, choice).await,
            Token::Device { user_id, device_id, secret } => self.by_device(user_id, device_id, secret, choice).await,
            Token::Refresh { .. } | Token::ClientRefresh { .. } => {
                Err(Error::unauthorized("a refresh token is no credential"))
            }
        }
    }

    pub fn check_session(&self, user: &User, session: &Session) -> Result<()> {
        ensure!(user.is_active() && user.sessions.contains(&session.id), Error::unauthorized("the session has ended"));
        let timed_out = session.timed_out(self.now(), self.settings.session_idle);
        ensure!(timed_out.is_none(), Error::unauthorized("the session has timed out"));
        Ok(())
    }

    pub(super) fn live_session(
        &self,
        batch: &mut Batch,
        user_id: &UserId,
        session_id: &SessionId,
    ) -> Result<(User, Session)> {
        let user = active(batch.value(&Key::of(user_id))?)?;
        let session = found(batch.value(&Key::within(user_id, session_id))?, "session")?;
        self.check_session(&user, &session)?;
        Ok((user, session))
    }

    /// Reads the token's user, session and blacklist entry, along with `more`.
    pub(super) async fn read_for_token(
        &self,
        claims: &AccessClaims,
        choice: &TenantChoice,
        mut more: Vec<RawKey>,
    ) -> Result<(UserId, SessionId, Batch)> {
        let user_id = UserId::parse(&claims.sub).map_err(Error::unauthorized)?;
        let session_id = found(claims.sid.clone(), "session")?;
        let revoked = Key::<RevokedToken>::of(&claims.jti);
        more.extend([
            Key::<User>::of(&user_id).raw(),
            Key::<Session>::within(&user_id, &session_id).raw(),
            revoked.raw(),
        ]);
        let mut batch = self.read_with_facts(more, &choice.or_prefer(claims.tenant_id.as_ref()).likely()).await?;
        ensure!(batch.value(&revoked)?.is_none(), Error::unauthorized("the token was revoked"));
        Ok((user_id, session_id, batch))
    }

    async fn by_access_token(&self, claims: AccessClaims, choice: &TenantChoice) -> Result<Principal> {
        let (user_id, session_id, mut batch) = self.read_for_token(&claims, choice, Vec::new()).await?;
        let (user, session) = self.live_session(&mut batch, &user_id, &session_id)?;
        ensure!(claims.renewal == session.renewal, Error::unauthorized("the user has signed in again"));
        self.session_principal(user, session, Some(claims), choice).await
    }

    async fn by_cookie(
        &self,
        user_id: &UserId,
        session_id: &SessionId,
        secret: &Secret,
        choice: &TenantChoice,
    ) -> Result<Principal> {
        let keys = vec![Key::<User>::of(user_id).raw(), Key::<Session>::within(user_id, session_id).raw()];
        let (user, session) =
            self.live_session(&mut self.read_with_facts(keys, &choice.likely()).await?, user_id, session_id)?;
        ensure!(session.cookie == Some(secret.digest()), Error::unauthorized("wrong cookie"));
        self.session_principal(user, session, None, choice).await
    }

    pub(super) async fn by_refresh_token(
        &self,
        user_id: &UserId,
        session_id: &SessionId,
        secret: &RefreshSecret,
    ) -> Result<Principal> {
        let (user, session) = self.read_session(user_id, session_id).await?;
        let verdict = session.refresh.as_ref().map(|chain| chain.judge(secret, self.now()));
        ensure!(
            matches!(verdict, Some(Presented::Current | Presented::Repeat(_))),
            Error::unauthorized("wrong refresh token")
        );
        self.session_principal(user.into_value(), session.into_value(), None, &TenantChoice::default()).await
    }

    /// A live session and its user, ready to be changed.
    pub async fn read_session(
        &self,
        user_id: &UserId,
        session_id: &SessionId,
    ) -> Result<(Stored<User>, Stored<Session>)> {
        let (user_key, session_key) = (Key::<User>::of(user_id), Key::<Session>::within(user_id, session_id));
        let mut batch = self.read_with_facts(vec![user_key.raw(), session_key.raw()], &TenantId::initial()).await?;
        let (user, session) = (found(batch.take(&user_key)?, "user")?, found(batch.take(&session_key)?, "session")?);
        self.check_session(&user, &session)?;
        Ok((user, session))
    }

    async fn session_principal(
        &self,
        user: User,
        session: Session,
        claims: Option<AccessClaims>,
        choice: &TenantChoice,
    ) -> Result<Principal> {
        let choice = choice.or_prefer(session.tenant_id.as_ref());
        let standing = self.standing_by(&user, &session.proof, &choice, None).await?;
        let factor = Factor::of_session(&user, &session.proof);
        Ok(principal(user, standing, factor, Credential::Session(Box::new(session), claims.map(Box::new))))
    }

    /// The key that has this secret, live or not.
    pub(super) async fn key_record(&self, secret: &Secret) -> Result<Option<ApiKey>> {
        let key = self.store.get(&Key::<ApiKey>::of(derived_id::<KeyId>(secret.expose()))).await?;
        Ok(key.map(Stored::into_value).filter(|key| key.digest == secret.digest()))
    }

    /// Someone still holds a key that has been ended. That is noted once an hour, however often they try.
    async fn refuse_key(&self, key: &ApiKey, reason: &str) -> Result<Principal> {
        if self.is_first_in(&format!("audited:{}", key.id), HOUR).await? {
            let entry = self.entry(key.either(Event::ApiKeyRefused, Event::ServiceKeyRefused)).about_key(key);
            let user_id = key.owner.as_ref().map(|owner| owner.user_id.clone());
            self.audit(Entry { user_id, ..entry.outcome(Outcome::Denied).with("reason", reason) }).await?;
        }
        Err(Error::unauthorized(format!("the key is dead: {reason}")))
    }

    async fn by_key(&self, secret: &Secret, choice: &TenantChoice) -> Result<Principal> {
        let key = found(self.key_record(secret).await?, "key")?;
        if key.is_expired(self.now()) {
            return self.refuse_key(&key, if key.revoked { "revoked" } else { "expired" }).await;
        }
        let Some(owner) = key.owner.clone() else {
            let tenant_id = key.tenant_id.clone();
            return self.machine(tenant_id, Role::none(), Credential::Key(Box::new(key)), choice).await;
        };
        let choice = choice.or_prefer(key.tenant_id.as_ref());
        let user_key = Key::<User>::of(&owner.user_id);
        let user = match self.read_with_facts(vec![user_key.raw()], &choice.likely()).await?.value(&user_key)? {
            Some(user) if user.key_epoch != owner.key_epoch => return self.refuse_key(&key, "revoked").await,
            Some(user) if user.is_active() => user,
            _ => return self.refuse_key(&key, "owner_inactive").await,
        };
        let standing =
            self.capped_standing(&user, key.tenant_id.as_ref(), &owner.role, key.created_at, &choice).await?;
        let factor = Factor::of_owner(&user, key.tenant_id.as_ref());
        Ok(principal(user, standing, factor, Credential::Key(Box::new(key))))
    }

    async fn by_device(
        &self,
        user_id: &UserId,
        device_id: &DeviceId,
        secret: &Secret,
        choice: &TenantChoice,
    ) -> Result<Principal> {
        let (user_key, device_key) = (Key::<User>::of(user_id), Key::<Device>::of(device_id));
        let mut batch = self.read_with_facts(vec![user_key.raw(), device_key.raw()], &choice.likely()).await?;
        let user = active(batch.value(&user_key)?)?;
        let live = |device: &Device| {
            device.user_id == user.id
                && device.key_epoch == user.key_epoch
                && device.accepts(&secret.digest(), self.now())
        };
        let device = found(batch.value(&device_key)?.filter(live), "device")?;
        let standing =
            self.capped_standing(&user, Some(&device.tenant_id), &device.role, device.created_at, choice).await?;
        let factor = Factor::of_owner(&user, Some(&device.tenant_id));
        Ok(principal(user, standing, factor, Credential::Device(Box::new(device))))
    }

    /// The owner's present standing, cut down to the role that a key or device was made with. Only a platform role
    /// reaches beyond the tenant that it was made in.
    async fn capped_standing(
        &self,
        user: &User,
        tenant: Option<&TenantId>,
        ceiling: &RoleId,
        made: Time,
        choice: &TenantChoice,
    ) -> Result<Result<Standing, Restriction>> {
        let roams = ceiling.is_platform() && user.platform_role.is_some();
        if !roams && choice.required.is_some() && choice.required.as_ref() != tenant {
            return Ok(Err(Restriction::WrongTenant));
        }
        let choice = if roams { choice.or_prefer(tenant) } else { TenantChoice::requiring(tenant.cloned()) };
        let standing = match self.standing(user, &choice, None).await? {
            Ok(standing) if !roams && !standing.tenant.owns(made) => {
                return Err(Error::unauthorized("the tenant is gone"));
            }
            Ok(standing) if roams || standing.tenant.is_active() => standing,
            Ok(_) => return Ok(Err(Restriction::TenantSuspended)),
            refused => return Ok(refused),
        };
        let defined = self.tenant_with_role(&standing.tenant.id, Some(ceiling)).await?;
        let ceiling = defined.and_then(|tenant| tenant.role(ceiling).cloned()).unwrap_or_else(Role::none);
        Ok(Ok(Standing { role: standing.role.capped_by(&ceiling), ..standing }))
    }

    /// A caller with no user behind it. One that is bound to a tenant shares that tenant's fate.
    pub(super) async fn machine(
        &self,
        bound: Option<TenantId>,
        role: Role,
        credential: Credential,
        choice: &TenantChoice,
    ) -> Result<Principal> {
        let (mut restriction, mut tenant) = (None, None);
        if let Some(id) = &bound {
            let tenant = tenant.insert(found(self.tenant(id).await?, "tenant")?);
            let elsewhere = choice.required.as_ref().is_some_and(|required| required != id);
            restriction = elsewhere
                .then_some(Restriction::WrongTenant)
                .or((!tenant.is_active()).then_some(Restriction::TenantSuspended));
        }
        Ok(Principal {
            user: None,
            tenant_id: bound,
            role,
            credential,
            restriction,
            tenant,
            delegation: None,
            rate_limit_per_minute: None,
        })
    }
}

pub(super) fn principal(
    user: User,
    standing: Result<Standing, Restriction>,
    factor: Factor,
    credential: Credential,
) -> Principal {
    let restriction = match &standing {
        Err(Restriction::NoTenant) if user.must_change_password => Some(Restriction::PasswordChange),
        Err(refusal) => Some(*refusal),
        Ok(standing) => standing.owed(&user, factor),
    };
    let outward =
        |Standing { tenant, role, .. }| (Role { name: Tenant::outward_name(&tenant, &role), ..role }, Some(tenant));
    let (role, tenant) = standing.map_or_else(|_| (Role::none(), None), outward);
    let tenant_id = tenant.as_ref().map(|tenant| tenant.id.clone());
    Principal {
        user: Some(user),
        tenant_id,
        role,
        credential,
        restriction,
        tenant,
        delegation: None,
        rate_limit_per_minute: None,
    }
}
