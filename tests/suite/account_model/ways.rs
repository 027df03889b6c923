//! The secrets that actors hold, and using one.

use super::{MAILBOX, Story};
use crate::harness::passkey::Passkey;
use crate::harness::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Behind {
    Tenant(usize),
    /// Where someone who registers lands.
    Default,
}

#[derive(Clone)]
pub enum Secret {
    Password {
        name: String,
        password: String,
    },
    /// An access token or an API key.
    Bearer(String),
    Passkey(Passkey, String),
    /// An account at a tenant's provider, which gives the mailbox as its address.
    Subject {
        tenant: usize,
        subject: &'static str,
        verified: bool,
    },
}

/// A way in that someone other than the owner knows.
#[derive(Clone)]
pub struct Way {
    pub origin: String,
    pub secret: Secret,
    /// The authenticator secrets that its holder knows.
    pub factors: Vec<String>,
    pub behind: Behind,
    /// It comes from the stranger's unverified claim at a provider.
    pub claimed: bool,
    /// The accounts that have been handed over since it was planted.
    pub dead_on: Vec<String>,
}

impl Story {
    pub fn id_of(&self, place: Behind) -> String {
        match place {
            Behind::Tenant(tenant) => self.tenants[tenant].id.clone(),
            Behind::Default => "default".to_owned(),
        }
    }

    async fn pass_factor(&self, pending: &str, factors: &[String]) -> Option<String> {
        for secret in factors.iter().rev() {
            self.w.wait(30);
            let answer = self.w.second_step(pending, &self.w.code(secret, 0)).await;
            if answer.status == 200 {
                return Some(answer.text("access_token"));
            }
        }
        None
    }

    /// A bearer credential, if the secret and one of the factors give one.
    pub async fn open(&self, secret: &Secret, factors: &[String]) -> Option<String> {
        let (w, jar) = (&self.w, Jar::default());
        let answer = match secret {
            Secret::Bearer(credential) => return Some(credential.clone()),
            Secret::Password { name, password } => w.login(name, password).jar(&jar).await,
            Secret::Passkey(key, user_id) => key.sign_in(w, user_id).await.jar(&jar).await,
            Secret::Subject { tenant, subject, verified } => {
                self.tenants[*tenant].provider.trip(w, &jar, "", (subject, MAILBOX, *verified)).await
            }
        };
        assert!(answer.status < 500, "{answer:?}");
        match answer.status {
            200 if jar.has("aegis_token") => Some(jar.get("aegis_token")),
            200 => self.pass_factor(&answer.field("mfa_pending_token"), factors).await,
            202 => self.pass_factor(&answer.text("mfa_pending_token"), factors).await,
            _ => None,
        }
    }

    /// The account as which the authorizer lets the credential into the tenant.
    pub async fn acts_as(&self, credential: &str, tenant: &str) -> Option<String> {
        let answer = self.w.get("~/demo/x").by(credential).header("x-tenant-id", tenant).await;
        (answer.status == 200).then(|| answer.text("user_id"))
    }

    /// Adds an authenticator app, if the session may, and returns its secret.
    pub async fn add_app(&self, token: &str, tenant: &str) -> Option<String> {
        let step =
            |name: &str, body| self.w.post(&format!("/auth/mfa/{name}"), body).by(token).header("x-tenant-id", tenant);
        let secret = step("enroll", json!({})).await["secret"].as_str()?.to_owned();
        (step("confirm", json!({"code": self.w.code(&secret, 0)})).await.status == 200).then_some(secret)
    }

    /// The token of the link that `request` causes to be mailed, if it causes one.
    pub async fn link_from(&self, to: &str, request: impl IntoFuture<Output = Reply>) -> Option<String> {
        let before = self.w.mail(to).await.len();
        request.await;
        let mail = self.w.mail(to).await.split_off(before);
        mail.iter().find_map(|mail| Some(mail["text"].as_str()?.split_once("#token=")?.1.lines().next()?.to_owned()))
    }

    pub async fn ask_for(&self, kind: &str, email: &str) -> Option<String> {
        self.link_from(email, self.w.post(&format!("/auth/{kind}/request"), json!({"email": email}))).await
    }
}
