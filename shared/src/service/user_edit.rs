//! One atomic change to a user, with whatever must commit alongside it.

use std::collections::{BTreeMap, BTreeSet};

use super::context::Context;
use crate::model::event::Event;
use crate::model::id::{SessionId, TenantId, UserId};
use crate::model::job::{Job, Task};
use crate::model::session::EndReason;
use crate::model::user::User;
use crate::store::{Stored, Tx};
use crate::{Error, Result};

/// A transaction has room for this many entries for ended sessions. The first of each tenant lists all of its own.
const AUDITED_ONE_BY_ONE: usize = 20;

/// For a notice about a credential that belongs to a tenant or the platform, and not to whoever made it.
pub const OUTLASTS_RESET: &str = " A password reset does not end it; an admin can, in the console.";

pub struct UserEdit<'a> {
    pub(super) cx: &'a Context,
    before: Option<Stored<User>>,
    /// Another user, as stored and as it will be, that gives up its address in the same transaction.
    predecessor: Option<Box<(Option<Stored<User>>, User)>>,
    pub user: User,
    pub tx: Tx,
    /// The tenant whose admin or provider makes the change. Its notices count against that tenant.
    pub cause: Option<TenantId>,
    /// How the new account comes about, while the `before_sign_up` hook has yet to allow it.
    #[cfg_attr(not(feature = "http"), allow(dead_code, reason = "only a route makes accounts that need asking for"))]
    sign_up: Option<&'static str>,
}

impl<'a> UserEdit<'a> {
    /// The `before_sign_up` hook is asked before it commits, unless `by_way_of` says otherwise.
    pub fn create(cx: &'a Context, user: User) -> Self {
        Self { cx, before: None, predecessor: None, user, tx: cx.store.tx(), cause: None, sign_up: Some("new_account") }
    }

    /// What to tell the hook as the account's `source`. With none it is not asked: the platform has spoken already.
    pub fn by_way_of(self, source: impl Into<Option<&'static str>>) -> Self {
        Self { sign_up: source.into(), ..self }
    }

    /// `commit` does this itself. It is for a caller that needs what the hook says of the user before then.
    #[cfg(feature = "http")]
    pub async fn ask_to_sign_up(&mut self) -> Result<()> {
        let Some(source) = self.sign_up.take() else { return Ok(()) };
        Box::pin(super::hooks::before_sign_up(self.cx, &mut self.user, source)).await.map(drop)
    }

    pub fn of(cx: &'a Context, stored: Stored<User>) -> Self {
        let mut user = stored.value();
        user.pin_custody();
        Self { before: Some(stored), sign_up: None, ..Self::create(cx, user) }
    }

    pub(super) fn succeeded_by(self, user: User) -> Self {
        Self { predecessor: Some(Box::new((self.before, self.user))), tx: self.tx, ..Self::create(self.cx, user) }
    }

    pub async fn load(cx: &'a Context, id: &UserId) -> Result<Self> {
        Ok(Self::of(cx, cx.store.user(id).await?.ok_or_else(|| Error::not_found("user"))?))
    }

    /// For a change that a session makes to its own user: it commits only if that session has not been ended meanwhile.
    pub async fn own(cx: &'a Context, session: &crate::model::session::Session) -> Result<Self> {
        let user = cx.store.user(&session.user_id).await?.ok_or_else(|| Error::unauthorized("the user is gone"))?;
        cx.check_session(&user, session)?;
        Ok(Self { cause: session.proof.confined_to.clone(), ..Self::of(cx, user) })
    }

    /// Ends those of the sessions that are live, and audits each with its reason.
    pub fn end_sessions(&mut self, ids: &[SessionId], reason: EndReason, actor: Option<&UserId>) {
        let (ended, kept): (Vec<_>, _) =
            std::mem::take(&mut self.user.sessions).into_iter().partition(|id| ids.contains(id));
        self.user.sessions = kept;
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in &ended {
            let tenant = self.user.tenant_of_session(id);
            let has_room = groups.len() + 1 < AUDITED_ONE_BY_ONE || groups.contains_key(&tenant);
            groups.entry(tenant.filter(|_| has_room)).or_default().push(id);
        }
        let firsts = groups.iter().filter_map(|(tenant, ids)| Some((tenant, ids.first()?, Some(ids))));
        let rest = groups.iter().flat_map(|(tenant, ids)| ids.iter().skip(1).map(move |id| (tenant, id, None)));
        for (tenant, id, all) in firsts.chain(rest).take(AUDITED_ONE_BY_ONE) {
            let entry = self.cx.entry(Event::SessionExpired).of_session(&self.user, id).tenant(*tenant);
            self.tx.audit(entry.with("reason", reason).with("actor_id", actor).with("session_ids", all));
        }
    }

    /// Also voids sign-ins and mailed links that are under way.
    pub fn end_all_sessions(&mut self, reason: EndReason, actor: Option<&UserId>) {
        self.user.session_epoch += 1;
        self.end_sessions(&self.user.sessions.clone(), reason, actor);
    }

    /// Ends what a session with this backer may end: everything, or only the sessions of its own tenant.
    pub fn end_sessions_in_reach(&mut self, backer: Option<&TenantId>, reason: EndReason) {
        if self.user.is_spoken_for_by(backer) {
            self.end_all_sessions(reason, None);
        } else {
            self.end_sessions(&self.user.sessions_backed_by(backer), reason, None);
            // Lasting grants outlive those sessions, and rest on these ids.
            let given = self.user.consents.iter_mut().filter(|consent| consent.confined_to.as_ref() == backer);
            given.for_each(|consent| consent.id = self.cx.random.id());
        }
    }

    /// Tells the user by mail that their account's security has changed.
    pub fn notify(&mut self, subject: &str) {
        self.tx.create(&self.cx.notice(&self.user, subject, "", self.cause.as_ref()));
    }

    /// Leaves word for the clients that watch a session which has ended, or whose consent has.
    fn tell_watchers(&mut self) {
        let User { consents, sessions, .. } = &mut self.user;
        consents.iter_mut().for_each(|consent| consent.watched.retain(|id| sessions.contains(id)));
        let watching = |user: &User| -> BTreeSet<_> {
            let each = user
                .consents
                .iter()
                .flat_map(|given| given.watched.iter().map(|id| (given.client_id.clone(), id.clone())));
            each.collect()
        };
        let before = self.before.as_deref().map(watching).unwrap_or_default();
        let watchers: Vec<_> = before.difference(&watching(&self.user)).cloned().collect();
        if !watchers.is_empty() {
            self.tx.create(&self.cx.job(Task::SessionsEnded { user_id: self.user.id.clone(), watchers }));
        }
    }

    pub async fn commit(mut self) -> Result<User> {
        #[cfg(feature = "http")]
        self.ask_to_sign_up().await?;
        self.tell_watchers();
        self.user.pin_custody();
        let other = self.predecessor.as_deref().map(|(before, after)| (before.as_ref(), Some(after)));
        self.tx.users(&[other.as_slice(), &[(self.before.as_ref(), Some(&self.user))]].concat());
        self.cx.store.commit(self.tx).await.map(|()| self.user)
    }

    pub async fn delete(mut self) -> Result<()> {
        self.user.consents.clear();
        self.tell_watchers();
        self.tx.user(self.before.as_ref(), None).create(&self.cx.job(Task::PurgeUser { user_id: self.user.id }));
        self.cx.store.commit(self.tx).await
    }
}

impl Context {
    /// The job that mails `user` about a change to their account. `more` follows the first sentence.
    pub fn notice(&self, user: &User, subject: &str, more: &str, cause: Option<&TenantId>) -> Job {
        let from = self.ip.map(|ip| format!(", from the address {ip}")).unwrap_or_default();
        let text = format!(
            "{subject} for your account {} at {} UTC{from}.{more}\n\nIf you did not expect this, reset your password and \
             tell your administrator at once.",
            user.email,
            self.now().utc().format("%Y-%m-%d %H:%M"),
        );
        // An address that nobody has proved gets this mail only because a tenant typed it.
        let cause = cause.or(user.custodian().filter(|_| !user.email_verified));
        self.job(Task::Notice { to: user.email.clone(), subject: subject.to_owned(), text, for_admin: false })
            .caused_by(cause)
    }
}
