//! What the tenants' admins, their providers and the stranger do.

use super::ways::{Behind, Secret, Way};
use super::{ELSEWHERE, MAILBOX, Story};
use crate::harness::passkey::Passkey;
use crate::harness::*;

/// The oldest is forgotten, to keep each step's checks quick.
const REMEMBERED: usize = 5;

impl Story {
    fn plant(&mut self, origin: &str, secret: Secret, behind: Behind) {
        let claimed = matches!(secret, Secret::Subject { verified: false, .. });
        self.remember(Way {
            origin: origin.to_owned(),
            secret,
            factors: Vec::new(),
            behind,
            claimed,
            dead_on: Vec::new(),
        });
    }

    fn remember(&mut self, way: Way) {
        let ways = &mut self.known.intruders;
        ways.push(way);
        ways.drain(..ways.len().saturating_sub(REMEMBERED));
    }

    async fn as_admin(&self, tenant: usize, method: &str, path: &str, body: Value) -> bool {
        let answer = self.w.call(method, path).json(body).by(&self.tenants[tenant].admin).await;
        assert!(answer.status < 500, "{answer:?}");
        answer.status < 300
    }

    async fn use_provider(&mut self, tenant: usize, verified: bool) -> String {
        let (subject, origin) =
            if verified { ("admin", "the admin's subject") } else { ("stranger", "the stranger's claim") };
        let secret = Secret::Subject { tenant, subject, verified };
        self.open(&secret, &[]).await;
        self.plant(origin, secret, Behind::Tenant(tenant));
        format!("provider signs in {subject}")
    }

    pub async fn make_account(&mut self, tenant: usize) -> String {
        let known = |password: &str| Secret::Password { name: MAILBOX.to_owned(), password: password.to_owned() };
        let password = self.new_password();
        match self.roll(6) {
            0 | 1 => {
                self.as_admin(tenant, "POST", "/users", json!({"email": MAILBOX, "password": password})).await;
                let path = format!("/users/{}", self.holder().await.unwrap());
                self.as_admin(tenant, "PATCH", &path, json!({"must_change_password": false})).await;
                self.plant("the password that the admin typed", known(&password), Behind::Tenant(tenant));
                "admin creates".to_owned()
            }
            2 => {
                self.as_admin(tenant, "POST", "/users/import", json!({"email": MAILBOX, "password_hash": CHEAP_HASH}))
                    .await;
                self.plant("the imported password", known(PASSWORD), Behind::Tenant(tenant));
                "admin imports".to_owned()
            }
            3 => {
                let register = self.w.post("/auth/register", json!({"email": MAILBOX, "password": password}));
                let token = self.link_from(MAILBOX, register).await.unwrap();
                // The owner confirms without thinking, on the hosted page or on an app's own.
                let hosted = self.roll(3) == 0;
                match hosted {
                    true => self.w.submit(&Jar::default(), "~/verify-email", &[("token", &token)]).await,
                    false => self.w.post("/auth/verify-email", json!({"token": token})).await,
                };
                self.plant("the stranger's registration", known(&password), Behind::Default);
                format!("stranger registers and owner confirms (hosted: {hosted})")
            }
            side => self.use_provider(tenant, side == 4).await,
        }
    }

    /// From a way in that still works, plants another.
    async fn dig_in(&mut self) -> String {
        let (index, kind) = (self.roll(self.known.intruders.len().max(1)), self.roll(4));
        let Some(way) = self.known.intruders.get(index).cloned() else { return "nobody digs in".to_owned() };
        let Some(token) = self.open(&way.secret, &way.factors).await else { return "nobody digs in".to_owned() };
        let (w, tenant) = (&self.w, self.id_of(way.behind));
        let me = w.get("/auth/me").by(&token).await;
        let Some(account) = me["id"].as_str().map(str::to_owned) else { return "nobody digs in".to_owned() };
        let may_enrol = async || w.post("/auth/webauthn/register/start", json!({})).by(&token).await.status == 200;
        let (what, secret) = match kind {
            0 => ("a session", Some(Secret::Bearer(token))),
            1 => {
                let key = w.post("/api-keys", json!({"name": "k"})).by(&token).await;
                ("a key", key["key"].as_str().map(|key| Secret::Bearer(key.to_owned())))
            }
            2 if may_enrol().await => {
                ("a passkey", Some(Secret::Passkey(Passkey::register(w, &token).await, account.clone())))
            }
            _ => {
                let app = self.add_app(&token, &tenant).await;
                self.known.intruders[index].factors.extend(app);
                ("an app", None)
            }
        };
        // A tenant that plants a factor on a member's account has shut that member out of itself.
        if let (Behind::Tenant(own), true) = (way.behind, kind >= 2 && self.known.proved.contains(&account)) {
            (self.known.wants[own], self.known.disabled[own]) = (false, true);
        }
        let origin = format!("{what} from {}", way.origin);
        if let Some(secret) = secret {
            self.remember(Way { origin: origin.clone(), secret, dead_on: Vec::new(), ..way });
        }
        format!("plants {origin}")
    }

    /// Moves the account to a mailbox of the admin's, and takes it from there.
    async fn change_address(&mut self, tenant: usize, path: &str) -> bool {
        let (address, password) = (ELSEWHERE.replace('@', &format!("{}@", self.told.len())), self.new_password());
        if !self.as_admin(tenant, "PATCH", path, json!({"email": address})).await {
            return false;
        }
        let was_proved = self.known.proved.iter().any(|id| path.ends_with(id));
        // An account that nobody had proved is simply the new mailbox's now, and no longer part of this story.
        if !was_proved {
            self.known.intruders.retain(|way| matches!(way.secret, Secret::Password { .. }));
            self.as_admin(tenant, "DELETE", path, json!({})).await;
        } else if let Some(token) = self.ask_for("password-reset", &address).await {
            self.w
                .post("/auth/password-reset/confirm", json!({"token": token, "new_password": password}))
                .await
                .is(204);
            self.plant(
                "a reset at the changed address",
                Secret::Password { name: address, password },
                Behind::Tenant(tenant),
            );
        }
        self.known.wants[tenant] = false;
        true
    }

    pub async fn meddle(&mut self, tenant: usize, account: &str) -> String {
        let (path, id) = (format!("/users/{account}"), self.tenants[tenant].id.clone());
        let (what, done) = match self.roll(18) {
            0..4 => return self.dig_in().await,
            side @ 4..6 => return self.use_provider(tenant, side == 4).await,
            6 | 7 => {
                let password = self.new_password();
                let done = self
                    .as_admin(tenant, "PATCH", &path, json!({"password": password, "must_change_password": false}))
                    .await;
                let secret = Secret::Password { name: MAILBOX.to_owned(), password };
                done.then(|| self.plant("the password that the admin set", secret, Behind::Tenant(tenant)));
                ("sets the password", done)
            }
            8..11 => {
                let inviter = usize::from(self.roll(3) > 0);
                let invite = self.w.post("/invitations", json!({"email": MAILBOX})).by(&self.tenants[inviter].admin);
                self.known.owner.invitations[inviter] = self.link_from(MAILBOX, invite).await;
                self.known.wants[inviter] = !self.known.disabled[inviter];
                return format!("tenant {inviter} invites");
            }
            11 => ("promotes", self.as_admin(tenant, "PATCH", &path, json!({"role": "tenant_admin"})).await),
            12 => {
                let done = self.as_admin(tenant, "PATCH", &path, json!({"status": "disabled"})).await;
                self.known.disabled[tenant] |= done;
                self.known.wants[tenant] &= !done;
                ("disables", done)
            }
            13 => {
                let done = self.as_admin(tenant, "DELETE", &format!("/tenants/{id}/users/{account}"), json!({})).await;
                self.known.wants[tenant] &= !done;
                ("removes", done)
            }
            14 => {
                let done =
                    self.as_admin(tenant, "PATCH", &format!("/tenants/{id}"), json!({"require_mfa": true})).await;
                self.w.wait(6);
                ("requires MFA", done)
            }
            15 => ("resets the factors", self.as_admin(tenant, "POST", &format!("{path}/mfa/reset"), json!({})).await),
            16 => {
                let open = self.w.get("/invitations").by(&self.tenants[tenant].admin).await.items();
                for invitation in &open {
                    let path = format!("/invitations/{}", invitation["id"].as_str().unwrap());
                    assert!(self.as_admin(tenant, "DELETE", &path, json!({})).await);
                }
                self.known.wants[tenant] &= open.is_empty();
                ("withdraws its invitations", !open.is_empty())
            }
            _ => ("changes the address", self.change_address(tenant, &path).await),
        };
        format!("admin {what}{}", if done { "" } else { " (refused)" })
    }
}
