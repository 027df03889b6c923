//! From a provider's word to an account: find it, link it or make it. `model::account` says how far that word goes.

use aegis_shared::model::account::{Ceiling, ProviderAccess, make_room};
use aegis_shared::model::event::Event;
use aegis_shared::model::name::Email;
use aegis_shared::model::principal::OWN_SIGN_IN_REQUIRED;
use aegis_shared::model::role::Role;
use aegis_shared::model::session::{Proof, Session, SignInMethod};
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::user::{Identity, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::handover::ask_to_accept;
use aegis_shared::service::providers::live_providers;
use aegis_shared::service::sign_in::Account;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};

use crate::connection::Connection;
use crate::vouched::Vouched;

const MAX_IDENTITIES: usize = 20;
const OUTSIDE: &str = "the account is outside the connection's tenant, or has a platform role";
const ASK_ADMIN: &str =
    "This organisation's sign-on cannot let you in. Ask its administrator to invite you, or sign in another way.";

pub enum Resolved<'a> {
    SignIn(Box<Account<'a>>, Box<Proof>),
    /// The person has to agree first. Commit the edit, which asks them, and refuse with the error.
    Asked(Box<UserEdit<'a>>, Error),
}

/// What one connection says, in the tenant where it gives roles.
pub struct Word<'a> {
    pub cx: &'a Context,
    pub connection: &'a Connection,
    pub tenant: &'a Tenant,
    pub vouched: &'a Vouched,
    pub method: SignInMethod,
}

impl<'a> Word<'a> {
    pub async fn resolve(&self) -> Result<Resolved<'a>> {
        let (cx, realm) = (self.cx, self.connection.tenant_id.as_ref());
        let (known, linked) =
            match cx.store.claimant(&Claim::Identity(self.vouched.identity_id(self.connection))).await? {
                Some(id) => (Some(id), true),
                None => (cx.store.claimant(&Claim::Email(self.email()?)).await?, false),
            };
        let Some(id) = known else { return self.create() };
        let mut account = Account::load(cx, &id, None).await?;
        let edit = &mut account.edit;
        edit.cause = realm.cloned();
        let access = realm.map_or(ProviderAccess::Link, |tenant| edit.user.access_for_provider(tenant));
        let may_ask = !linked && (self.connection.create_users || edit.user.membership(&self.tenant.id).is_some());
        match access {
            ProviderAccess::Link => self.check_ceiling(&edit.user)?,
            ProviderAccess::Ask if may_ask && self.vouched.is_trusted(self.connection) => {
                return self.ask(account.edit);
            }
            _ => return Err(Error::unauthorized(OUTSIDE).advising(ASK_ADMIN)),
        }
        if !linked {
            // The platform's provider proves the mailbox, and is no more a way round a tenant's provider than mail is.
            if realm.is_none() && edit.user.is_proved() {
                edit.user.keep_to_providers(&live_providers(cx, &edit.user).await?);
            }
            self.link_by_address(edit)?;
        }
        let identity = self.identity(edit)?.clone();
        // Until the handover the account may be a stranger's, who must not get the roles or the name of this person.
        if !identity.hands_over && edit.user.identity_backer(&identity).is_none_or(|backer| *backer == self.tenant.id) {
            self.follow_groups(edit)?;
            if self.vouched.name.is_some() && edit.user.is_spoken_for_by(identity.confined_to.as_ref()) {
                edit.user.name = self.vouched.name.clone();
            }
        }
        Ok(Resolved::SignIn(Box::new(account), Box::new(self.proof(&identity))))
    }

    /// Links the identity at the wish of someone who is signed in. It reaches no further than their session.
    pub fn link_from(&self, edit: &mut UserEdit<'_>, session: &Session) -> Result<()> {
        let (realm, backer) = (self.connection.tenant_id.as_ref(), edit.user.backer_of(&session.proof).cloned());
        if let Some(tenant) = realm {
            ensure!(backer.as_ref().is_none_or(|backer| backer == tenant), Error::forbidden(OWN_SIGN_IN_REQUIRED));
            let held = edit.user.membership(tenant).filter(|held| edit.user.lets_in(&session.proof, held));
            if let Some(role) = held.map(|held| held.role.clone()).filter(|_| edit.user.may_accept(backer.as_ref())) {
                edit.user.accept(tenant, &role)?;
            }
            let open = edit.user.access_for_provider(tenant) == ProviderAccess::Link;
            ensure!(open, Error::unauthorized(OUTSIDE).advising(ASK_ADMIN));
        }
        self.check_ceiling(&edit.user)?;
        let id = self.vouched.identity_id(self.connection);
        edit.cause = backer.clone();
        if edit.user.identities.iter().all(|identity| identity.id != id) {
            let identity = self.identity(edit)?;
            identity.confined_to = realm.cloned().or(backer);
            identity.ceiling = session.proof.ceiling.clone().filter(|_| session.proof.confined_to.is_some());
        }
        edit.notify(&format!("Sign-in with {} was linked", self.connection.name));
        Ok(())
    }

    fn email(&self) -> Result<Email> {
        let advice = "Your provider gave no e-mail address. Ask your administrator to have it sent.";
        self.vouched
            .email
            .clone()
            .ok_or_else(|| Error::unauthorized("the provider gave no usable e-mail address").advising(advice))
    }

    fn proof(&self, identity: &Identity) -> Proof {
        let own = &self.connection.ceiling;
        let ceiling = identity.ceiling.as_ref().map_or_else(|| own.clone(), |linked_under| linked_under.cap(own));
        let (confined_to, identity) = (identity.confined_to.clone(), Some(identity.id.clone()));
        let groups = self.vouched.asserted_groups(self.connection);
        Proof { confined_to, identity, ceiling: Some(Ceiling::of(&ceiling)), groups, ..Proof::by(self.method) }
    }

    fn check_ceiling(&self, user: &User) -> Result<()> {
        let advice = "Your role is above what this sign-on may give. Sign in with an e-mailed link or a password.";
        let cause = "the account has more rights than the admin who configured the connection";
        ensure!(
            self.connection.ceiling.includes(&user.role_in(self.tenant)),
            Error::unauthorized(cause).advising(advice)
        );
        Ok(())
    }

    fn new_role(&self) -> Result<&'a Role> {
        self.vouched.mapped_role(self.connection, self.tenant).map_or_else(|| self.default_role(), Ok)
    }

    fn default_role(&self) -> Result<&'a Role> {
        let role =
            self.tenant.role(&self.connection.default_role).filter(|role| self.connection.check_gives(role).is_ok());
        role.ok_or_else(|| Error::unauthorized("the connection's default role was deleted or raised"))
    }

    fn create(&self) -> Result<Resolved<'a>> {
        let (cx, connection) = (self.cx, self.connection);
        let closed = Error::unauthorized("the address has no account, and the connection creates none");
        ensure!(
            connection.create_users,
            closed.advising("You have no account here yet. Ask an administrator to invite you.")
        );
        let mut user = User {
            email_verified: self.vouched.is_trusted(connection) && connection.tenant_id.is_none(),
            name: self.vouched.name.clone(),
            ..User::new(cx.random.id(), self.email()?, cx.now())
        };
        let role = self.new_role()?;
        user.assign(&self.tenant.id, role)?;
        let entry = cx.entry(Event::UserCreated).of(&user).on("user", &user.id).with("email", &user.email);
        let mut edit = UserEdit::create(cx, user).by_way_of("sso");
        edit.tx.audit(entry.with("role", &role.name).with("source", "sso"));
        let proof = self.proof(self.identity(&mut edit)?);
        Ok(Resolved::SignIn(Box::new(Account::new(edit, None)), Box::new(proof)))
    }

    fn ask(&self, mut edit: UserEdit<'a>) -> Result<Resolved<'a>> {
        let (tenant, role) = (&self.tenant.id, &self.new_role()?.id);
        if edit.user.membership(tenant).is_none() {
            edit.user.offer(tenant, role, false, self.cx.now());
        }
        ask_to_accept(self.cx, &mut edit.tx, &edit.user, tenant, role);
        let advice = "Your address already has an account. Check your mail: open the link that we have sent, agree to \
                      join this organisation, and then sign in here again.";
        let cause =
            "the account is outside the connection's tenant, or has not accepted it; its owner was asked by mail";
        Ok(Resolved::Asked(Box::new(edit), Error::unauthorized(cause).advising(advice)))
    }

    /// Whoever made an unproved account may not own its address, so a provider that verifies the address takes it over.
    fn link_by_address(&self, edit: &mut UserEdit<'_>) -> Result<()> {
        let (realm, cause) = (
            self.connection.tenant_id.as_ref(),
            "the address has an account, and the provider has not verified it or is not trusted for it",
        );
        let advice =
            "Your address already has an account. Sign in another way, and link this provider on your account page.";
        ensure!(self.vouched.is_trusted(self.connection), Error::unauthorized(cause).advising(advice));
        let moved = "An organisation moved an account to your address. Ask for a sign-in link by e-mail: its page lets \
                     you use that account, or get a new one.";
        ensure!(
            realm.is_some() || !edit.user.was_moved(),
            Error::unauthorized("a tenant moved the account to this address").advising(moved)
        );
        let handover = edit.user.handover_by_provider(realm);
        let identity = self.identity(edit)?;
        (identity.confined_to, identity.hands_over) = (realm.cloned(), handover.is_some());
        let proof = self.proof(identity);
        if let Some(handover) = handover.filter(|_| !edit.user.has_second_factor()) {
            edit.hand_over(handover, Some(&proof), None);
        }
        // A temporary password would hold the person at a change that they may be unable to make.
        if edit.user.must_change_password && edit.user.is_spoken_for_by(realm) {
            edit.user.drop_password();
        }
        edit.notify(&format!("Sign-in with {} was linked", self.connection.name));
        Ok(())
    }

    /// The user's identity at this provider, linked if it is new, and brought up to date.
    fn identity<'u>(&self, edit: &'u mut UserEdit<'_>) -> Result<&'u mut Identity> {
        let (cx, connection, id) = (self.cx, self.connection, self.vouched.identity_id(self.connection));
        let realm = connection.tenant_id.as_ref();
        if edit.user.identities.iter().all(|identity| identity.id != id) {
            let room =
                make_room(&mut edit.user.identities, MAX_IDENTITIES, realm, |identity| identity.confined_to.as_ref());
            let full = Error::conflict(format!("An account has at most {MAX_IDENTITIES} linked identities"));
            ensure!(
                room,
                full.advising("This account has too many linked identities. Sign in by e-mailed link, and unlink one on your account page.")
            );
            let entry = cx.entry(Event::SsoIdentityLinked).of(&edit.user).tenant(realm.or(edit.user.home_tenant()));
            edit.tx.audit(entry.on("sso_connection", &connection.id).with("email", &self.vouched.email));
            edit.user.identities.push(Identity {
                id: id.clone(),
                provider_id: connection.id.clone(),
                provider_name: connection.name.to_string(),
                email: self.vouched.email.clone(),
                linked_at: cx.now(),
                confined_to: None,
                ceiling: None,
                verified: false,
                hands_over: false,
            });
        }
        let own_address = self.vouched.email.as_ref().is_some_and(|email| email.is_same_mailbox(&edit.user.email));
        let identity = edit.user.identities.iter_mut().find(|identity| identity.id == id);
        let identity = identity.ok_or_else(|| Error::unavailable("a linked identity is missing"))?;
        identity.provider_id = connection.id.clone();
        identity.confined_to = realm.cloned().or(identity.confined_to.take());
        identity.verified |= own_address && self.vouched.is_trusted(connection);
        Ok(identity)
    }

    /// Follows the provider's groups, up and down. A role that the connection could not have given is left alone.
    fn follow_groups(&self, edit: &mut UserEdit<'_>) -> Result<()> {
        let Self { cx, connection, tenant, vouched, .. } = self;
        let present = edit.user.role_in(tenant);
        let by_name =
            vouched.groups_are_roles && connection.role_mapping.is_empty() && tenant.role(&present.id).is_some();
        let role = match vouched.mapped_role(connection, tenant) {
            Some(role) => role,
            None if by_name || connection.role_mapping.values().any(|id| *id == present.id) => self.default_role()?,
            None => return Ok(()),
        };
        if role.id != present.id && connection.check_gives(&present).is_ok() {
            edit.user.platform_role = None;
            edit.user.grant(connection.tenant_id.as_ref(), &tenant.id, role)?;
            let entry = cx.entry(Event::RbacGranted).of(&edit.user).tenant(Some(&tenant.id)).on("user", &edit.user.id);
            edit.tx.audit(entry.with("role", &role.name).with("previous_role", &present.name).with("source", "sso"));
        }
        Ok(())
    }
}
