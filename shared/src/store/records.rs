//! Where each shared record lives.

use std::fmt::Display;

use super::lists;
use super::record::{Key, Place};
use crate::model::app::hook::{HookFailure, MovedUsers};
use crate::model::app::product::Product;
use crate::model::device::Device;
use crate::model::id::{TenantId, UserId, realm};
use crate::model::job::Job;
use crate::model::key::ApiKey;
use crate::model::link::Invitation;
use crate::model::lockout::Attempts;
use crate::model::network::{BlockedRanges, IpBlocks};
use crate::model::notification::{DailyCounts, Notification};
use crate::model::oauth::{ClientStatus, Grant};
use crate::model::passkey::StoredPasskey;
use crate::model::resource::Resource;
use crate::model::ring::PublicKeys;
use crate::model::secret::sha256;
use crate::model::session::{RevokedToken, Session, Socket};
use crate::model::sso::{SignInOptions, UpstreamTokens};
use crate::model::tenant::{Tenant, TenantRemoval};
use crate::model::time::{DAY, Time};
use crate::model::user::User;
use crate::model::webhook::{Delivery, Webhook};

/// The worker's agenda is spread over this many lists.
pub const DUE_SHARDS: u8 = 4;

pub fn due_list(shard: u8) -> String {
    format!("DUE#{shard}")
}

/// The jobs that are in a lane, by lane and then by time.
pub fn lanes_list(shard: u8) -> String {
    format!("LANES#{shard}")
}

fn due_shard(id: &str) -> u8 {
    let [byte, ..] = sha256(id);
    byte % DUE_SHARDS
}

fn due(place: Place, at: Time, id: &str) -> Place {
    place.listed(due_list(due_shard(id)), format!("{at}#{id}"))
}

/// The list of one user's API keys, or of all service keys.
pub fn keys_list(owner: Option<&UserId>) -> String {
    format!("KEYS#{}", owner.map_or("service", UserId::as_str))
}

/// Positions on a list that the platform reads whole and a tenant reads by this prefix.
pub fn realm_list(tenant: Option<&TenantId>) -> String {
    format!("{}#", realm(tenant))
}

impl super::Span {
    /// A tenant's part of such a list, or all of it for the platform.
    pub fn of_realm(tenant: Option<&TenantId>) -> Self {
        tenant.map_or_else(Self::all, |_| Self::prefix(&realm_list(tenant)))
    }

    /// One user's part of the list of devices.
    pub fn of_devices(tenant: Option<&TenantId>, user: &UserId) -> Self {
        Self::prefix(&format!("{}{user}#", realm_list(tenant)))
    }
}

/// Declares a record's kind and place.
#[macro_export]
macro_rules! record {
    ($type:ty, $kind:literal, |$record:pat_param| $place:expr) => {
        impl $crate::store::Record for $type {
            const KIND: &'static str = $kind;

            fn place(&self) -> $crate::store::Place {
                let $record = self;
                $place
            }
        }
    };
}

record!(User, "USER", |user| Place::of(&user.id).listed(lists::USERS, &user.email));
record!(Attempts, "ATTEMPTS", |attempts| Place::of(&attempts.user_id).until(attempts.matters_until()));
record!(Tenant, "TENANT", |tenant| Place::of(&tenant.id)
    .listed(lists::TENANTS, format!("{}#{}", tenant.created_at, tenant.id)));
record!(RevokedToken, "REVOKED", |token| Place::of(&token.jti).until(token.expires_at));
record!(PublicKeys, "PUBLICKEYS", |_| Place::of("all"));
record!(Product, "SETTINGS", |_| Place::of("all"));
record!(HookFailure, "HOOKFAILURE", |failure| Place::of(failure.hook.as_str()).until(failure.at.plus(90 * DAY)));
record!(IpBlocks, "IPBLOCKS", |_| Place::of("all"));
record!(BlockedRanges, "IPBLOCKS", |_| Place::of("ranges"));
record!(ClientStatus, "CLIENTSTATUS", |status| Place::of(format!("{}#{}", status.client_id, status.copy)));
record!(Grant, "GRANT", |grant| Place::of(&grant.id).until(grant.expires_at));
record!(Socket, "SOCKET", |socket| Place::within(&socket.user_id, &socket.connection_id).until(socket.expires_at));
record!(Webhook, "WEBHOOK", |webhook| Place::within(realm(webhook.tenant_id.as_ref()), &webhook.id)
    .listed(lists::WEBHOOKS, &webhook.id));
record!(Delivery, "DELIVERY", |delivery| Place::within(&delivery.webhook_id, &delivery.id)
    .until(delivery.created_at.plus(30 * DAY)));
record!(StoredPasskey, "PASSKEY", |passkey| Place::within(&passkey.user_id, &passkey.id));
record!(MovedUsers, "MOVED", |moved| Place::of(moved.shard));
record!(SignInOptions, "SIGNIN", |options| Place::of(realm(options.tenant_id.as_ref())));
record!(UpstreamTokens, "UPSTREAM", |kept| Place::within(&kept.user_id, &kept.identity_id));
record!(TenantRemoval, "REMOVAL", |removal| Place::of(&removal.tenant_id));

// A job has no time to live: only the worker ends it, and says so if it gives up.
record!(Job, "JOB", |job| match &job.lane {
    None => due(Place::of(&job.id), job.due_at, job.id.as_str()),
    // The lane is in the key, which is all that a stream's filter sees.
    Some(lane) => Place::within(&job.id, lane)
        .listed(lanes_list(due_shard(job.id.as_str())), format!("{lane}#{}#{}", job.due_at, job.id)),
});

record!(Session, "SESSION", |session| {
    // It outlives its expiry so that the worker can still audit the time-out.
    let place = Place::within(&session.user_id, &session.id).until(session.expires_at.plus(7 * DAY));
    due(place, session.review_at, session.id.as_str())
});

record!(ApiKey, "KEY", |key| {
    let list = keys_list(key.owner.as_ref().map(|owner| &owner.user_id));
    let position = format!("{}{}#{}", realm_list(key.tenant_id.as_ref()), key.created_at, key.id);
    let place = Place::of(&key.id).until(key.expires_at.map(|end| end.plus(30 * DAY)));
    if key.revoked { place } else { place.listed(list, position) }
});

record!(Device, "DEVICE", |device| {
    let position = format!("{}{}#{}", realm_list(Some(&device.tenant_id)), device.user_id, device.id);
    Place::of(&device.id).listed(lists::DEVICES, position).until(device.expires_at.plus(30 * DAY))
});

record!(Invitation, "INVITATION", |invitation| {
    let position = format!("{}{}#{}", realm_list(Some(&invitation.tenant_id)), invitation.created_at, invitation.id);
    Place::of(&invitation.id).listed(lists::INVITATIONS, position).until(invitation.expires_at)
});

record!(Resource, "RESOURCE", |resource| {
    let name = format!("{}#{}", resource.kind, resource.id);
    Place::of(format!("{}#{name}", resource.tenant_id)).listed(lists::resources(&resource.tenant_id), name)
});

record!(Notification, "NOTIFICATION", |notification| {
    // Ids sort by time.
    let place = Place::within("all", &notification.id).until(notification.created_at.plus(90 * DAY));
    place.listed(lists::notifications(notification.tenant_id.as_ref()), &notification.id)
});

record!(DailyCounts, "COUNTS", |counts| {
    let partition = format!("{}#{}", realm(counts.tenant_id.as_ref()), counts.shard);
    Place::within(partition, counts.day.date()).until(counts.day.plus(100 * DAY))
});

impl Key<Resource> {
    pub fn named(tenant: &TenantId, kind: &str, id: &str) -> Self {
        Self::of(format!("{tenant}#{kind}#{id}"))
    }
}

impl Key<PublicKeys> {
    pub fn public_keys() -> Self {
        Self::holding(&PublicKeys::default())
    }
}

impl Key<Product> {
    pub fn product() -> Self {
        Self::holding(&Product::default())
    }
}

impl Key<IpBlocks> {
    pub fn ip_blocks() -> Self {
        Self::holding(&IpBlocks::default())
    }
}

impl Key<BlockedRanges> {
    pub fn blocked_ranges() -> Self {
        Self::holding(&BlockedRanges::default())
    }
}

impl Key<ClientStatus> {
    pub fn client_status(client_id: impl Display, copy: u32) -> Self {
        Self::of(format!("{client_id}#{copy}"))
    }
}
