//! Work that a request leaves for the worker, because nothing may run after a response.

use serde::{Deserialize, Serialize};

use super::id::{ClientId, JobId, SessionId, TenantId, UserId, WebhookId, realm};
use super::link::Purpose;
use super::name::Email;
use super::time::{DAY, HOUR, MINUTE, Time};

/// The wait after each failed attempt. The attempt after the last wait is final.
const BACKOFF: [i64; 7] = [5, MINUTE, 5 * MINUTE, 30 * MINUTE, 2 * HOUR, 5 * HOUR, 10 * HOUR];

#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub task: Task,
    pub attempts: usize,
    pub due_at: Time,
    /// Absent for work that no tenant can make in bulk.
    pub lane: Option<Lane>,
    /// An attempt began and has not reported. If the job comes due like this, that attempt died with its process.
    #[serde(default)]
    pub running: bool,
}

/// A queue of its own, with a bounded share of the worker, so that whoever fills it delays nobody else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Lane {
    /// Mail that a tenant caused.
    Mail { tenant_id: TenantId },
    /// Deliveries to a tenant's webhooks and clients, or to the platform's.
    Webhooks { tenant_id: Option<TenantId> },
}

impl std::fmt::Display for Lane {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Mail { tenant_id } => write!(f, "mail:{tenant_id}"),
            Self::Webhooks { tenant_id } => write!(f, "webhooks:{}", realm(tenant_id.as_ref())),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Task {
    /// The worker mints the token, so that it is never stored, and decides whether the address gets a mail at all.
    Link {
        email: Email,
        purpose: Purpose,
    },
    Notice {
        to: Email,
        subject: String,
        text: String,
        /// It counts against no allowance of its reader's, since whatever makes these limits their number.
        #[serde(default)]
        for_admin: bool,
    },
    /// A security notification, for the admins.
    Alert {
        text: String,
    },
    Deliver {
        webhook_id: WebhookId,
        delivery_id: String,
    },
    /// These clients had signed the user in through these sessions, which have ended for them.
    SessionsEnded {
        user_id: UserId,
        watchers: Vec<(ClientId, SessionId)>,
    },
    /// One back-channel logout.
    Logout {
        user_id: UserId,
        client_id: ClientId,
        session_id: SessionId,
    },
    PurgeUser {
        user_id: UserId,
    },
    PurgeTenant {
        tenant_id: TenantId,
    },
}

impl Job {
    /// Counts a mail against the tenant that caused it, if one did.
    pub fn caused_by(self, tenant: Option<&TenantId>) -> Self {
        Self { lane: tenant.map(|tenant| Lane::Mail { tenant_id: tenant.clone() }), ..self }
    }

    /// The tenant that the job counts against.
    pub fn tenant(&self) -> Option<&TenantId> {
        match self.lane.as_ref()? {
            Lane::Mail { tenant_id } => Some(tenant_id),
            Lane::Webhooks { tenant_id } => tenant_id.as_ref(),
        }
    }

    /// Counts an attempt, and keeps other workers off the job while it lasts.
    pub fn started(&self, now: Time) -> Self {
        Self { attempts: self.attempts + 1, due_at: now.plus(MINUTE), running: true, ..self.clone() }
    }

    pub fn failed(&self, now: Time) -> Self {
        let wait = BACKOFF.get(self.attempts.saturating_sub(1)).copied().unwrap_or(HOUR);
        Self { due_at: now.plus(wait), running: false, ..self.clone() }
    }

    /// Why a job that has come due gets no further attempt. A purge is worth doing however late.
    pub fn hopeless(&self, now: Time) -> Option<&'static str> {
        let purge = matches!(self.task, Task::PurgeUser { .. } | Task::PurgeTenant { .. });
        if self.is_last_attempt() {
            Some("its last attempt never finished")
        } else {
            (!purge && now >= self.due_at.plus(7 * DAY)).then_some("it was a week overdue")
        }
    }

    pub fn is_last_attempt(&self) -> bool {
        // A link that arrives hours after it was asked for only alarms its reader.
        let retries = if matches!(self.task, Task::Link { .. }) { 3 } else { BACKOFF.len() };
        self.attempts > retries
    }
}
