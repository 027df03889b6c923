//! What the mailbox's owner does. They know their own secrets, and nothing that others have planted.

use super::ways::{Behind, Secret};
use super::{MAILBOX, Story};
use crate::harness::*;

#[derive(Clone, Default)]
pub struct Owner {
    password: String,
    factors: Vec<String>,
    /// By tenant: the token of its latest invitation.
    pub invitations: [Option<String>; 2],
}

impl Story {
    /// Every password of the owner's was set under proof of the mailbox, so signing in with one is a handover.
    async fn sign_in(&mut self) -> Option<String> {
        let Owner { password, factors, .. } = self.known.owner.clone();
        let token = self.open(&Secret::Password { name: MAILBOX.to_owned(), password }, &factors).await?;
        let account = dpop::claims(&token)["sub"].as_str().unwrap().to_owned();
        if !self.known.proved.contains(&account) {
            // A provider's verified word is a power that its admin keeps, and no secret that could be dropped.
            let planted = self
                .known
                .intruders
                .iter_mut()
                .filter(|way| !matches!(way.secret, Secret::Subject { verified: true, .. }));
            planted.for_each(|way| way.dead_on.push(account.clone()));
            self.known.proved.push(account);
        }
        Some(token)
    }

    async fn sign_in_by_provider(&mut self, tenant: usize) -> Option<String> {
        let secret = Secret::Subject { tenant, subject: "owner", verified: true };
        let token = self.open(&secret, &self.known.owner.factors).await?;
        let account = dpop::claims(&token)["sub"].as_str().unwrap().to_owned();
        let claims = self.known.intruders.iter_mut().filter(|way| way.claimed && way.behind == Behind::Tenant(tenant));
        claims.for_each(|way| way.dead_on.push(account.clone()));
        Some(token)
    }

    /// Follows a link with a new password: by JSON as "it is my account", or on its page as "I do not know it".
    async fn follow(&mut self, (route, page, field): (&str, &str, &str), token: &str, mine: bool) -> bool {
        let password = self.new_password();
        let fields = [("token", token), (field, &password), ("decision", "deny")];
        let answer = match mine {
            true => self.w.post(route, json!({"token": token, field: password})).await,
            false => self.w.submit(&Jar::default(), page, &fields).await,
        };
        assert!(answer.status < 500, "{answer:?}");
        let done = if mine { answer.status < 300 } else { answer.status == 302 };
        // An invitation leaves a password that the owner already has.
        let old = std::mem::replace(&mut self.known.owner.password, password);
        if self.sign_in().await.is_none() {
            let new = std::mem::replace(&mut self.known.owner.password, old);
            if self.sign_in().await.is_none() && done {
                self.known.owner.password = new;
            }
        }
        done
    }

    async fn reset(&mut self, mine: bool) -> bool {
        let Some(token) = self.ask_for("password-reset", MAILBOX).await else { return false };
        self.follow(("/auth/password-reset/confirm", "~/reset-password", "new_password"), &token, mine).await
    }

    async fn accept(&mut self, tenant: usize, mine: bool) -> bool {
        let Some(token) = self.known.owner.invitations[tenant].clone() else { return false };
        let done = self.follow(("/auth/invitations/accept", "~/invitation", "password"), &token, mine).await;
        self.known.accepted[tenant] |= done;
        done
    }

    async fn is_inside(&mut self, token: Option<String>, tenant: usize) -> bool {
        let (Some(token), id) = (token, self.tenants[tenant].id.clone()) else { return false };
        if self.w.get("/auth/me").by(&token).header("x-tenant-id", &id).await["restriction"]
            == "MFA_ENROLLMENT_REQUIRED"
        {
            let app = self.add_app(&token, &id).await;
            self.known.owner.factors.extend(app);
        }
        self.acts_as(&token, &id).await.is_some()
    }

    /// Tries what the pages offer, the least drastic first.
    pub async fn get_into(&mut self, tenant: usize) -> bool {
        for attempt in 0..5 {
            match attempt {
                0 => {}
                1 => drop(self.accept(tenant, true).await),
                2 => drop(self.reset(true).await),
                3 => drop(self.accept(tenant, false).await),
                _ => drop(self.reset(false).await),
            }
            let token = self.sign_in().await;
            if self.is_inside(token, tenant).await {
                return true;
            }
        }
        let token = self.sign_in_by_provider(tenant).await;
        self.is_inside(token, tenant).await
    }

    pub async fn owner_acts(&mut self, tenant: usize) -> String {
        let id = self.tenants[tenant].id.clone();
        let invited = (0..2).rev().find(|tenant| self.known.wants[*tenant]).unwrap_or(tenant);
        let (what, done) = match self.roll(11) {
            0 | 1 => ("resets", self.reset(true).await),
            2 => ("disowns", self.accept(invited, false).await || self.reset(false).await),
            3..6 => ("accepts", self.accept(invited, true).await),
            6 | 7 => ("uses the provider", self.sign_in_by_provider(tenant).await.is_some()),
            side => match self.sign_in().await {
                None => ("signs in", false),
                Some(token) if side == 8 => {
                    let app = self.add_app(&token, &id).await;
                    self.known.owner.factors.extend(app.clone());
                    ("adds an app", app.is_some())
                }
                Some(token) if side == 10 => {
                    let made = self.w.post("/auth/tenants", json!({"name": "Own"})).by(token).await;
                    self.known.founded = made["id"].as_str().map(str::to_owned).or(self.known.founded.take());
                    ("makes a tenant", made.status == 201)
                }
                Some(token) => {
                    let done =
                        self.w.call("POST", &format!("/auth/memberships/{id}/accept")).by(token).await.status < 300;
                    self.known.accepted[tenant] |= done;
                    ("says yes", done)
                }
            },
        };
        format!("owner {what}{}", if done { "" } else { " (refused)" })
    }
}
