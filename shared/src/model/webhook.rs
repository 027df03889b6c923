//! Webhook subscriptions and their delivery log.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use url::Url;

use super::id::{TenantId, UserId, WebhookId};
use super::secret::{Sealed, Secret};
use super::time::Time;

const SECRET_PREFIX: &str = "whsec_";
/// For the platform, and for each tenant.
pub const MAX_WEBHOOKS: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Webhook {
    pub id: WebhookId,
    /// Absent on a platform webhook, which gets every tenant's events.
    pub tenant_id: Option<TenantId>,
    pub url: Url,
    /// Event names, `user.*` or `*`.
    pub events: Vec<String>,
    pub secret: Sealed,
    pub enabled: bool,
    pub created_at: Time,
    pub saved_by: Option<UserId>,
    /// Since when every attempt has failed.
    pub failing_since: Option<Time>,
}

impl Webhook {
    pub fn wants(&self, event_type: &str) -> bool {
        let matches = |pattern: &String| {
            pattern.strip_suffix('*').map_or(pattern == event_type, |start| event_type.starts_with(start))
        };
        // A receiver that fails now and then would otherwise feed on the entries about its own failures.
        let echo = matches!(event_type, "webhook.failing" | "webhook.recovered");
        self.enabled && !echo && self.events.iter().any(matches)
    }

    /// In the form of the Standard Webhooks specification.
    pub fn new_secret(random: [u8; 32]) -> Secret {
        Secret::new(format!("{SECRET_PREFIX}{}", STANDARD.encode(random)))
    }

    /// The `webhook-signature` header.
    pub fn signature(secret: &Secret, id: &str, at: Time, payload: &str) -> String {
        let key = STANDARD.decode(secret.expose().trim_start_matches(SECRET_PREFIX)).unwrap_or_default();
        let signed = format!("{id}.{}.{payload}", at.seconds());
        format!("v1,{}", STANDARD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), signed.as_bytes())))
    }

    /// What the sealed secret is bound to.
    pub fn secret_owner(id: &WebhookId) -> String {
        format!("webhook:{id}")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum DeliveryStatus {
    Pending,
    Delivered,
    Failed,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Delivery {
    /// Sorts by the event's time. It is the `webhook-id` header, the same on every attempt.
    pub id: String,
    pub webhook_id: WebhookId,
    pub tenant_id: Option<TenantId>,
    pub event_type: String,
    pub payload: String,
    pub status: DeliveryStatus,
    pub attempts: u32,
    pub response_status: Option<u16>,
    pub error: Option<String>,
    pub created_at: Time,
    pub last_attempt_at: Option<Time>,
}
