//! Audit entries, and the checkpoints that seal them.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::event::Event;
use super::id::{EntryId, RequestId, SessionId, TenantId, UserId};
use super::key::ApiKey;
use super::principal::{Credential, Principal};
use super::secret::Digest;
use super::time::Time;
use super::user::User;

pub fn is_event_name(name: &str) -> bool {
    let word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'))
    };
    name.len() <= 100 && name.contains('.') && name.split('.').all(word)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    #[default]
    Success,
    Failure,
    Denied,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub id: EntryId,
    pub timestamp: Time,
    pub event_type: String,
    pub outcome: Outcome,
    pub user_id: Option<UserId>,
    pub tenant_id: Option<TenantId>,
    pub resource: Option<String>,
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
    pub request_id: RequestId,
    /// Stored as JSON text, so that it comes back byte for byte whatever its numbers and depth.
    #[serde(with = "json_text")]
    pub details: Map<String, Value>,
    pub expires_at: Time,
}

mod json_text {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};
    use serde_json::{Map, Value};

    pub fn serialize<S: Serializer>(details: &Map<String, Value>, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(details).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Map<String, Value>, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl Entry {
    /// `None` for an entry that another service appended.
    pub fn event(&self) -> Option<Event> {
        Event::named(&self.event_type)
    }

    /// For an event of the account itself, which goes to the user's first tenant.
    pub fn of(mut self, user: &User) -> Self {
        self.user_id = Some(user.id.clone());
        self.tenant_id = user.home_tenant().cloned();
        self
    }

    /// As `of`, for something that happened in a tenant. Anyone can name one, so it counts only if it is the user's.
    pub fn of_member(self, user: &User, tenant: Option<&TenantId>) -> Self {
        let own = tenant.filter(|tenant| user.membership(tenant).is_some());
        self.of(user).tenant(own.or(user.home_tenant()))
    }

    pub fn of_session(self, user: &User, id: &SessionId) -> Self {
        self.of(user).tenant(user.tenant_of_session(id)).on("session", id).with("session_id", id)
    }

    /// For something that `who` did. A platform admin's acts belong to no tenant unless the caller says so.
    pub fn by(self, who: &Principal) -> Self {
        let entry = Self { user_id: who.user_id().cloned(), ..self.tenant(who.acting_tenant()) };
        match &who.credential {
            Credential::Session(..) => entry,
            Credential::Key(key) => entry.with("actor_key_id", &key.id),
            Credential::Device(device) => entry.with("actor_device_id", &device.id),
            Credential::OAuth(claims) => entry.with("actor_client_id", &claims.client_id),
        }
    }

    pub fn tenant(mut self, tenant: Option<&TenantId>) -> Self {
        self.tenant_id = tenant.cloned();
        self
    }

    pub fn on(mut self, kind: &str, id: impl std::fmt::Display) -> Self {
        self.resource = Some(format!("{kind}:{id}"));
        self
    }

    pub fn about_key(self, key: &ApiKey) -> Self {
        let entry = self.tenant(key.tenant_id.as_ref()).on(key.either("api_key", "service_key"), &key.id);
        entry.with("key_id", &key.id).with("name", &key.name)
    }

    pub fn outcome(mut self, outcome: Outcome) -> Self {
        self.outcome = outcome;
        self
    }

    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        let value = serde_json::to_value(value).ok().filter(|value| !value.is_null());
        self.details.extend(value.map(|value| (name.to_owned(), value)));
        self
    }

    pub fn detail(&self, name: &str) -> Option<&str> {
        self.details.get(name)?.as_str()
    }

    /// Where the entry stands in the log.
    pub fn position(&self) -> String {
        format!("{}#{}", self.timestamp, self.id)
    }
}

/// An audit entry, as the API, exports and webhooks show it.
#[derive(Serialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct AuditEntry {
    pub id: EntryId,
    pub timestamp: Time,
    pub event_type: String,
    pub outcome: Outcome,
    pub user_id: Option<UserId>,
    pub tenant_id: Option<TenantId>,
    pub resource: Option<String>,
    pub ip: Option<String>,
    pub user_agent: Option<String>,
    pub request_id: RequestId,
    #[cfg_attr(feature = "http", schema(value_type = Object))]
    pub details: Map<String, Value>,
}

impl From<Entry> for AuditEntry {
    fn from(entry: Entry) -> Self {
        let Entry {
            id,
            timestamp,
            event_type,
            outcome,
            user_id,
            tenant_id,
            resource,
            user_agent,
            request_id,
            details,
            ..
        } = entry;
        let ip = entry.ip.map(|ip| ip.to_string());
        Self { id, timestamp, event_type, outcome, user_id, tenant_id, resource, ip, user_agent, request_id, details }
    }
}

/// Seals the entries whose positions lie in `(after, through]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub sequence: u64,
    pub after: String,
    pub through: String,
    pub count: usize,
    /// Of the archived entry lines.
    pub entries: Digest,
    /// Of the previous checkpoint's statement.
    pub previous: Option<Digest>,
    /// When the last of its entries has passed retention.
    pub retained_until: Time,
    pub signature: String,
}

impl Checkpoint {
    pub const MAX_ENTRIES: usize = 10_000;

    /// The text that is signed.
    pub fn statement(&self) -> String {
        let Self { sequence, after, through, count, entries, retained_until, .. } = self;
        let previous = self.previous.as_ref().map_or("", Digest::as_str);
        format!("aegis-checkpoint-1\n{sequence}\n{after}\n{through}\n{count}\n{entries}\n{previous}\n{retained_until}")
    }

    pub fn archive_name(sequence: u64) -> String {
        format!("audit/{sequence:012}.jsonl")
    }
}

/// One object of the archive: a line with the checkpoint, then a line for each entry.
pub struct Period {
    pub checkpoint: Checkpoint,
    pub entries: Vec<Entry>,
}

impl Period {
    pub fn lines(entries: &[Entry]) -> crate::Result<String> {
        entries
            .iter()
            .map(|entry| serde_json::to_string(entry).map(|line| line + "\n").map_err(crate::Error::unavailable))
            .collect()
    }

    pub fn write(checkpoint: &Checkpoint, lines: &str) -> crate::Result<Vec<u8>> {
        Ok(format!("{}\n{lines}", serde_json::to_string(checkpoint).map_err(crate::Error::unavailable)?).into_bytes())
    }

    /// `None` unless the entries are the very ones that the checkpoint covers. Its signature is not checked here.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (first, lines) = std::str::from_utf8(bytes).ok()?.split_once('\n')?;
        let checkpoint = serde_json::from_str::<Checkpoint>(first)
            .ok()
            .filter(|checkpoint| checkpoint.entries == Digest::of(lines))?;
        Some(Self {
            checkpoint,
            entries: lines.lines().map(|line| serde_json::from_str(line).ok()).collect::<Option<_>>()?,
        })
    }
}

/// The time part of a position.
pub fn time_of(position: &str) -> Option<Time> {
    Time::parse(position.split('#').next()?).ok()
}
