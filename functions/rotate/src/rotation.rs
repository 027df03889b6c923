//! Secrets Manager's four rotation steps, for both rings. Any step may be run again.

use aegis_shared::edge::aws::fault;
use aegis_shared::edge::vault::{self, Kept, Vault};
use aegis_shared::model::event::Event;
use aegis_shared::model::ring::Ring;
use aegis_shared::service::context::Context;
use aegis_shared::service::keyring::sign_with;
use aegis_shared::{Error, Result, ensure};
use aws_sdk_secretsmanager::Client;
use serde_json::{Value, json};

use crate::keys;

const CURRENT: &str = "AWSCURRENT";
const PENDING: &str = "AWSPENDING";

struct Rotation<'a> {
    cx: &'a Context,
    client: &'a Client,
    ring: Kept,
    secret: &'a str,
    version: &'a str,
}

pub async fn step(cx: &Context, step: &str, secret: &str, version: &str) -> Result<()> {
    let Vault::Manager(client, _) = cx.vault()? else { return Err(Error::invalid("Rotation needs Secrets Manager")) };
    let ring =
        [Kept::SigningRing, Kept::SealingRing].into_iter().find(|ring| cx.env.get(ring.variable()) == Some(secret));
    let rotation = Rotation {
        cx,
        client,
        ring: ring.ok_or_else(|| Error::field("SecretId", "is not one of our rings"))?,
        secret,
        version,
    };

    let versions = client
        .describe_secret()
        .secret_id(secret)
        .send()
        .await
        .map_err(fault)?
        .version_ids_to_stages
        .unwrap_or_default();
    let labelled = |stage: &str| {
        versions.iter().find(|(_, stages)| stages.iter().any(|label| label == stage)).map(|(id, _)| id.as_str())
    };
    let current = labelled(CURRENT).ok_or_else(|| Error::unavailable("the ring has not been bootstrapped"))?;
    match step {
        "finishSecret" => rotation.finish(current, labelled(PENDING) == Some(version)).await,
        "createSecret" | "setSecret" | "testSecret" if current == version => Ok(()),
        "createSecret" => rotation.create().await,
        "setSecret" => rotation.set().await,
        "testSecret" => rotation.test().await,
        _ => Err(Error::field("Step", "is not a rotation step")),
    }
}

impl Rotation<'_> {
    async fn current(&self) -> Result<Ring> {
        self.cx.vault()?.read(self.ring).await?.ok_or_else(|| Error::unavailable("the ring is missing"))
    }

    async fn read_pending(&self) -> Result<Option<Ring>> {
        match self
            .client
            .get_secret_value()
            .secret_id(self.secret)
            .version_id(self.version)
            .version_stage(PENDING)
            .send()
            .await
        {
            Ok(output) => output.secret_string.map(|text| vault::parse(self.ring, text.as_bytes())).transpose(),
            Err(error) if error.as_service_error().is_some_and(|error| error.is_resource_not_found_exception()) => {
                Ok(None)
            }
            Err(error) => Err(fault(error)),
        }
    }

    /// A ring that was replaced while this rotation was under way must not come back with it.
    async fn pending(&self) -> Result<Ring> {
        let pending = self.read_pending().await?.ok_or_else(|| Error::unavailable("the pending version is missing"))?;
        let continues =
            self.current().await?.keys.last().is_some_and(|newest| pending.keys.iter().any(|key| key.id == newest.id));
        ensure!(continues, Error::unavailable("the ring was replaced during this rotation; cancel the rotation"));
        Ok(pending)
    }

    async fn create(&self) -> Result<()> {
        if self.read_pending().await?.is_some() {
            return Ok(());
        }
        let mut ring = self.current().await?;
        // Sealing keys are never dropped: what they sealed and signed must stay readable.
        if self.ring == Kept::SigningRing {
            ring = ring.without_retired(&*self.cx.public_keys_now().await?, self.cx.now());
        }
        ring.keys.push(keys::generate(self.cx, self.ring)?);
        let text = serde_json::to_string(&ring).map_err(Error::unavailable)?;
        let put = self
            .client
            .put_secret_value()
            .secret_id(self.secret)
            .client_request_token(self.version)
            .secret_string(text);
        put.version_stages(PENDING).send().await.map(drop).map_err(fault)
    }

    async fn set(&self) -> Result<()> {
        let pending = self.pending().await?;
        if self.ring == Kept::SigningRing {
            keys::publish(self.cx, &pending, keys::Occasion::Rotation).await
        } else {
            Ok(())
        }
    }

    async fn test(&self) -> Result<()> {
        // When a schedule is set up, this step runs alone, on a version that has no value.
        let (cx, pending) =
            (self.cx, if self.read_pending().await?.is_some() { self.pending().await? } else { self.current().await? });
        if self.ring == Kept::SealingRing {
            let sealed = self.current().await?.seal(&cx.random.secret(), "probe", cx.random.bytes())?;
            let secret = pending.open(&sealed, "probe")?;
            return pending.open(&pending.seal(&secret, "probe", cx.random.bytes())?, "probe").map(drop);
        }
        cx.public_keys_now().await?;
        for key in &pending.keys {
            cx.verify_signature::<Value>(sign_with(key, &json!({"type": "probe"}))?.expose())
                .await
                .map_err(Error::unavailable)?;
        }
        Ok(())
    }

    async fn finish(&self, current: &str, still_pending: bool) -> Result<()> {
        let stage = |label: &str| self.client.update_secret_version_stage().secret_id(self.secret).version_stage(label);
        if current != self.version {
            self.pending().await?;
            // No transaction spans the two. In this order a retry may repeat the entry, but cannot lose it.
            self.cx.audit(self.cx.entry(Event::KeysRotated).with("ring", self.ring.variable())).await?;
            stage(CURRENT)
                .move_to_version_id(self.version)
                .remove_from_version_id(current)
                .send()
                .await
                .map_err(fault)?;
        }
        // Secrets Manager may already have removed the label along with the move.
        if still_pending && let Err(error) = stage(PENDING).remove_from_version_id(self.version).send().await {
            tracing::warn!(cause = fault(error).reason(), "the pending label was not removed");
        }
        Ok(())
    }
}

/// For a leaked key: one new key signs at once, and every token of the old ones fails within a minute.
pub async fn replace_signing_keys(cx: &Context) -> Result<()> {
    let ring = keys::new_ring(cx, Kept::SigningRing)?;
    cx.vault()?.replace(Kept::SigningRing, &ring).await?;
    keys::publish(cx, &ring, keys::Occasion::Emergency).await
}
