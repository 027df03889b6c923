//! The one way to start a session. Status, the second factor, the session cap and the audit entry apply
//! here, to every way in.

use std::borrow::Cow;
use std::sync::Arc;

use super::context::{Context, alongside};
use super::hooks;
use super::providers::live_providers;
use super::rs256::Signer;
use super::sessions::Earlier;
use super::standing::{Factor, Standing, TenantChoice};
use super::user_edit::UserEdit;
use crate::model::app::claim_map::{Reader, Subject, WithDeclared};
use crate::model::app::object::Object;
use crate::model::audit::{Entry, Outcome};
use crate::model::claims::{ACCESS, AUDIENCE, AccessClaims};
use crate::model::event::Event;
use crate::model::id::{TenantId, UserId};
use crate::model::lockout::{Attempts, Lock};
use crate::model::principal::Restriction;
use crate::model::refresh::{RefreshChain, RefreshSecret};
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::session::{EndReason, PendingSignIn, Proof, Session, SignInMethod};
use crate::model::time::MINUTE;
use crate::model::token::Token;
use crate::model::user::User;
use crate::store::{Key, Stored};
use crate::{Error, Result, ensure};

pub const PENDING_SECONDS: i64 = 5 * MINUTE;
pub const USER_DISABLED: &str = "user_disabled";
/// Causes of a refusal that come only after the right secret was given.
pub const TENANT_SUSPENDED: &str = "tenant_suspended";
pub const NOT_A_MEMBER: &str = "not_a_member";

/// A user about to be signed in. One-time things that the sign-in spends go into `edit.tx`, and commit with it.
pub struct Account<'a> {
    pub edit: UserEdit<'a>,
    attempts: Option<Stored<Attempts>>,
    /// The secret that this request has shown, or replaced.
    pub passed: Option<Lock>,
}

impl<'a> Account<'a> {
    pub async fn read(cx: &Context, id: &UserId) -> Result<(Option<Stored<User>>, Option<Stored<Attempts>>)> {
        let (user, attempts) = (Key::<User>::of(id), Key::<Attempts>::of(id));
        let mut batch = cx.read_with_facts(vec![user.raw(), attempts.raw()], &TenantId::initial()).await?;
        Ok((batch.take(&user)?, batch.take(&attempts)?))
    }

    /// With an `epoch`, only if the user's sessions have not all been ended since it was seen.
    pub async fn load(cx: &'a Context, id: &UserId, epoch: Option<u64>) -> Result<Self> {
        let (user, attempts) = Self::read(cx, id).await?;
        let user = user.ok_or_else(|| Error::unauthorized("unknown_user"))?;
        ensure!(epoch.is_none_or(|epoch| epoch == user.session_epoch), Error::unauthorized("credentials_changed"));
        Ok(Self::new(UserEdit::of(cx, user), attempts))
    }

    pub fn new(edit: UserEdit<'a>, attempts: Option<Stored<Attempts>>) -> Self {
        Self { edit, attempts, passed: None }
    }

    /// Clears the count of the secret that was passed. A browser that has `signed_in` is remembered.
    pub fn settle_attempts(&mut self, cx: &Context, signed_in: bool) {
        let (user, stored) = (&self.edit.user, self.attempts.take());
        let before = stored.as_ref().map_or_else(|| Attempts::none(user.id.clone()), Stored::value);
        let mut attempts = before.clone();
        if let Some(lock) = self.passed.take() {
            attempts.pass(&lock, cx.request_id.as_str());
        }
        if let Some(browser) = cx.browser.as_ref().filter(|_| signed_in) {
            attempts.remember(browser.digest(), user.session_epoch, cx.now());
        }
        if attempts != before {
            self.edit.tx.save(stored.as_ref(), &attempts);
        }
    }
}

/// Which credentials the session hands out.
#[derive(Clone, Copy, PartialEq)]
pub enum Carrier {
    Tokens,
    Cookie,
    Both,
    /// The session stands behind an OAuth grant alone.
    Grant,
}

#[derive(Clone)]
pub struct SignIn {
    pub proof: Proof,
    pub carrier: Carrier,
    pub tenant_id: Option<TenantId>,
    pub replaces: Option<Earlier>,
}

impl SignIn {
    pub fn new(method: SignInMethod, carrier: Carrier) -> Self {
        Self { proof: Proof::by(method), carrier, tenant_id: None, replaces: None }
    }
}

pub struct Tokens {
    pub access: Secret,
    pub refresh: Secret,
}

struct UnsignedTokens {
    signer: Arc<Signer>,
    claims: WithDeclared<AccessClaims>,
    refresh: Secret,
}

impl UnsignedTokens {
    fn sign(self) -> Result<Tokens> {
        Ok(Tokens { access: self.signer.sign(&self.claims)?, refresh: self.refresh })
    }
}

pub struct Started {
    pub user: User,
    pub session: Session,
    pub tokens: Option<Tokens>,
    pub cookie: Option<Secret>,
    /// The tenant requires a second factor, and the user has none yet.
    pub owes_factor: bool,
}

pub enum Step {
    Started(Box<Started>),
    SecondFactor { pending: Secret, user: Box<User>, proof: Box<Proof> },
}

impl Context {
    /// Commits once, so callers run it inside `retry`. A refusal's cause is the `failure_reason` for the audit log.
    pub async fn start_session(&self, mut account: Account<'_>, mut sign_in: SignIn) -> Result<Step> {
        account.edit.ask_to_sign_up().await?;
        if account.edit.user.is_kept_to_providers() {
            let live = live_providers(self, &account.edit.user).await?;
            account.edit.user.forget_lost_providers(&live);
        }
        self.check_may_sign_in(&account, &sign_in).await?;
        let (edit, proof) = (&mut account.edit, &sign_in.proof);
        if proof.second_factor.is_some() || !edit.user.has_factor_for(edit.user.backer_of(proof)) {
            if let Some(handover) = edit.user.handover_due(proof) {
                edit.hand_over(handover, Some(proof), None);
            }
            edit.user.adopt_passed_factor(proof);
            sign_in.proof.hook_claims = Box::pin(self.hook_claims(&mut edit.user, &sign_in)).await?;
            let session = self.new_session(&account.edit.user, &sign_in);
            return self.open_session(account, session, &sign_in).await.map(|started| Step::Started(Box::new(started)));
        }
        account.settle_attempts(self, false);
        let user = &account.edit.user;
        let state = PendingSignIn {
            user_id: user.id.clone(),
            session_epoch: user.session_epoch,
            proof: sign_in.proof.clone(),
            tenant_id: sign_in.tenant_id,
        };
        let entry = self
            .entry(Event::AuthMfaChallenged)
            .of_member(user, state.tenant())
            .with("auth_method", state.proof.method);
        let (pending, once) = self.one_time(state, PENDING_SECONDS);
        account.edit.tx.create(&once).audit(entry);
        Ok(Step::SecondFactor { pending, user: Box::new(account.edit.commit().await?), proof: Box::new(sign_in.proof) })
    }

    /// Asks the `before_sign_in` hook, naming the tenant in which the session would act.
    async fn hook_claims(&self, user: &mut User, sign_in: &SignIn) -> Result<Object> {
        let choice = TenantChoice::default().or_prefer(sign_in.tenant_id.as_ref().or(sign_in.proof.begun_in.as_ref()));
        let standing = self.standing_by(user, &sign_in.proof, &choice, None).await?.ok();
        hooks::before_sign_in(self, user, &sign_in.proof, standing.as_ref().map(|standing| &standing.tenant.id)).await
    }

    pub async fn check_may_sign_in(&self, account: &Account<'_>, sign_in: &SignIn) -> Result<()> {
        let (mut user, proof) = (Cow::Borrowed(&account.edit.user), &sign_in.proof);
        // What counts is where the session would stand, which a handover changes.
        if let Some(handover) = user.handover_due(proof) {
            user.to_mut().hand_over(handover, Some(proof), self.now());
        }
        let shut_out = user.backer_of(proof).is_some_and(|tenant| user.is_disabled_in(tenant));
        ensure!(user.is_active() && !shut_out, Error::unauthorized(USER_DISABLED));
        match self.standing_by(&user, proof, &TenantChoice::requiring(sign_in.tenant_id.clone()), None).await? {
            Err(Restriction::TenantSuspended) => Err(Error::unauthorized(TENANT_SUSPENDED)),
            Err(Restriction::WrongTenant) => Err(Error::unauthorized(NOT_A_MEMBER)),
            _ => Ok(()),
        }
    }

    pub fn new_session(&self, user: &User, sign_in: &SignIn) -> Session {
        let now = self.now();
        Session {
            id: self.random.id(),
            user_id: user.id.clone(),
            tenant_id: sign_in.tenant_id.clone(),
            proof: sign_in.proof.clone(),
            cookie: None,
            refresh: None,
            ip: self.ip,
            user_agent: self.user_agent.clone(),
            created_at: now,
            authenticated_at: now,
            last_seen_at: now,
            expires_at: now.plus(self.settings.session_life),
            review_at: now,
            renewal: None,
            companions: Vec::new(),
            client_id: None,
        }
    }

    /// The last step of `start_session`, for callers that continue a sign-in which has already passed its second
    /// factor. The signing key is fetched before the commit, so a fault leaves no session behind and evicts none.
    pub async fn open_session(
        &self,
        mut account: Account<'_>,
        mut session: Session,
        sign_in: &SignIn,
    ) -> Result<Started> {
        // A known browser gets guesses of its own at the password, which no other backer may hand out.
        let own = session.proof.confined_to == account.edit.user.password_proof().confined_to;
        account.settle_attempts(self, own && sign_in.carrier != Carrier::Grant);
        let mut edit = account.edit;
        let stored = match &sign_in.replaces {
            Some(earlier) => self.follow(&mut edit, &mut session, earlier).await?,
            None => None,
        };
        let cookie = matches!(sign_in.carrier, Carrier::Cookie | Carrier::Both).then(|| {
            let secret = self.random.secret();
            session.cookie = Some(secret.digest());
            Token::Cookie { user_id: session.user_id.clone(), session_id: session.id.clone(), secret }.encode()
        });
        let mut unsigned = None;
        if matches!(sign_in.carrier, Carrier::Tokens | Carrier::Both) {
            let secret = RefreshSecret { family: self.random.secret(), current: self.random.secret() };
            session.refresh = Some(RefreshChain::new(&secret, session.last_seen_at.plus(self.settings.refresh_life)));
            unsigned = Some(self.unsigned_tokens(&edit.user, &session, secret).await?);
        }
        session.review_at = session.deadline(self.settings.session_idle).0;

        let backer = edit.user.backer_of(&session.proof).cloned();
        let mut oldest = edit.user.sessions_backed_by(backer.as_ref());
        oldest.truncate((oldest.len() + 1).saturating_sub(self.settings.max_sessions));
        edit.end_sessions(&oldest, EndReason::Evicted, None);
        edit.user.add_session(&session);
        edit.user.last_login_at = Some(session.last_seen_at);

        let entry = self.entry(Event::AuthLogin).of_session(&edit.user, &session.id);
        edit.tx
            .save(stored.as_ref(), &session)
            .audit(entry.with("auth_method", session.proof.method).with("second_factor", session.proof.second_factor));
        let standing = self.session_standing(&edit.user, &session).await?;
        let owes_factor =
            standing.is_some_and(|standing| standing.require_mfa) && !edit.user.has_factor_for(backer.as_ref());
        let (user, tokens) = alongside(edit.commit(), async { unsigned.map(UnsignedTokens::sign).transpose() }).await;
        Ok(Started { user: user?, session, tokens: tokens?, cookie, owes_factor })
    }

    async fn session_standing(&self, user: &User, session: &Session) -> Result<Option<Standing>> {
        let choice = TenantChoice::default().or_prefer(session.tenant_id.as_ref());
        Ok(self.standing_by(user, &session.proof, &choice, None).await?.ok())
    }

    pub async fn session_tokens(&self, user: &User, session: &Session, secret: RefreshSecret) -> Result<Tokens> {
        self.unsigned_tokens(user, session, secret).await?.sign()
    }

    async fn unsigned_tokens(&self, user: &User, session: &Session, secret: RefreshSecret) -> Result<UnsignedTokens> {
        let standing = self.session_standing(user, session).await?;
        let factor = Factor::of_session(user, &session.proof);
        let usable = standing.as_ref().is_some_and(|standing| standing.owed(user, factor).is_none());
        let claims = AccessClaims {
            sid: Some(session.id.clone()),
            renewal: session.renewal,
            tenant_id: standing.as_ref().map(|standing| standing.tenant.id.clone()),
            role: standing.as_ref().map_or_else(|| Role::none().name, |held| held.tenant.outward_name(&held.role)),
            ..self.new_claims(user.id.as_str())
        };
        let declared = standing.filter(|_| usable).map(|standing| {
            let resolve = |subject: &Subject<'_>| standing.tenant.product.claims.resolve(subject, Reader::Platform);
            standing.as_subject(Some(user), Some(&session.proof), resolve)
        });
        let claims = WithDeclared {
            own: if usable { claims } else { claims.restricted() },
            declared: declared.unwrap_or_default(),
        };
        let refresh = Token::Refresh { user_id: user.id.clone(), session_id: session.id.clone(), secret }.encode();
        Ok(UnsignedTokens { signer: self.signer().await?, claims, refresh })
    }

    /// The claims that every access token starts from.
    pub fn new_claims(&self, subject: &str) -> AccessClaims {
        let now = self.now().seconds();
        AccessClaims {
            iss: self.settings.issuer.clone(),
            aud: AUDIENCE.to_owned(),
            sub: subject.to_owned(),
            role: Role::none().name,
            jti: self.random.id(),
            sid: None,
            kind: ACCESS.to_owned(),
            tenant_id: None,
            iat: now,
            exp: now + self.settings.access_life,
            client_id: None,
            gid: None,
            scope: None,
            cnf: None,
            renewal: None,
        }
    }

    pub fn failed_sign_in(&self, method: impl serde::Serialize, user: Option<&User>, reason: &str) -> Entry {
        let entry = self.entry(Event::AuthLoginFailed).outcome(Outcome::Failure);
        let entry = entry.with("auth_method", method).with("failure_reason", crate::model::name::excerpt(reason, 1000));
        match user {
            Some(user) => entry.of(user),
            None => entry,
        }
    }
}
