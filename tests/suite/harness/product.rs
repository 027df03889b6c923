//! Changing the product's settings, and waiting until every instance has them.

use super::receiver::Receiver;
use super::*;

/// A hook at an address of the test's own.
pub struct Hook {
    name: &'static str,
    pub receiver: Receiver,
    pub secret: String,
}

impl World {
    pub fn outwait_facts(&self) {
        self.wait(6);
    }

    pub async fn settings(&self, fields: Value) {
        self.patch("/settings", fields).by(&self.root).await.is(200);
        self.outwait_facts();
    }

    pub async fn shared_role(&self, name: &str, level: u8, permissions: &[&str]) -> Reply {
        self.post("/roles", json!({"name": name, "level": level, "permissions": permissions}))
            .by(&self.root)
            .await
            .is(201)
    }

    pub async fn hook(&self, name: &'static str, answer: Value) -> Hook {
        let receiver = Receiver::start().await;
        let url = receiver.reply(&format!("/{name}"), answer);
        self.delete(&format!("/hooks/{name}")).by(&self.root).await;
        let secret =
            self.put(&format!("/hooks/{name}"), json!({"url": url})).by(&self.root).await.is(200).text("secret");
        self.outwait_facts();
        Hook { name, receiver, secret }
    }

    /// The authorizer's context for a credential.
    pub async fn context_of(&self, credential: impl AsRef<str>) -> Reply {
        self.get("~/demo/x").by(credential).await.is(200)
    }

    pub async fn change_user(&self, person: &Person, fields: Value) -> Reply {
        self.patch(&format!("/users/{}", person.id), fields).by(&self.root).await.is(200)
    }
}

impl Hook {
    pub fn answer(&self, answer: Value) {
        self.receiver.reply(&format!("/{}", self.name), answer);
    }

    pub fn calls(&self) -> Vec<Value> {
        self.receiver.bodies(&format!("/{}", self.name))
    }
}
