//! A tenant with its owner and its provider, for stories between tenants.

use super::provider::Provider;
use super::*;

/// A password that only the mailbox's owner knows.
pub const OWN_PASSWORD: &str = "The-Owners-Own-Password-1";

pub struct Company {
    pub id: String,
    pub owner: Person,
    pub provider: Provider,
}

impl World {
    /// The world needs `LOOPBACK`.
    pub async fn company(&self) -> Company {
        let id = self.tenant().await;
        let owner = self.member(&id, "tenant_owner").await;
        Company { id, provider: self.provider(&owner, json!({})).await, owner }
    }

    /// What the authorizer says to a credential in one tenant.
    pub async fn demo_in(&self, tenant: &str, credential: impl AsRef<str>) -> Reply {
        self.get("~/demo/x").by(credential).header("x-tenant-id", tenant).await
    }

    pub async fn own_session(&self, email: &str) -> String {
        self.login(email, OWN_PASSWORD).await.is(200).text("access_token")
    }
}

impl Company {
    /// Makes an account for the address and keeps its password, `PASSWORD`.
    pub async fn squat(&self, w: &World, email: &str) -> Person {
        let id =
            w.post("/users", json!({"email": email, "password": PASSWORD})).by(&self.owner).await.is(201).text("id");
        self.change(w, &id, json!({"must_change_password": false})).await.is(200);
        w.session_of(email).await
    }

    pub fn change(&self, w: &World, user_id: &str, fields: Value) -> Call {
        w.patch(&format!("/users/{user_id}"), fields).by(&self.owner)
    }

    /// Returns the invitation's token.
    pub async fn invite(&self, w: &World, email: &str) -> String {
        w.post("/invitations", json!({"email": email})).by(&self.owner).await.is(202);
        w.mailed_token(email).await
    }

    /// The request with which the mailbox's owner accepts a new invitation, choosing `OWN_PASSWORD`.
    pub async fn acceptance(&self, w: &World, email: &str) -> Call {
        w.post("/auth/invitations/accept", json!({"token": self.invite(w, email).await, "password": OWN_PASSWORD}))
    }

    /// A session from the provider, which has verified the address.
    pub async fn sign_on(&self, w: &World, email: &str) -> Person {
        let token = self.provider.browser(w, email).await.get("aegis_token");
        Person {
            id: dpop::claims(&token)["sub"].as_str().unwrap().to_owned(),
            email: email.to_owned(),
            token,
            refresh: String::new(),
        }
    }
}

pub async fn rivals() -> (World, Company, Company) {
    let w = World::with(&[LOOPBACK, ("REGISTRATION_ENABLED", "true"), ("TENANT_SELF_SERVICE", "true")]).await;
    let (a, b) = (w.company().await, w.company().await);
    (w, a, b)
}
