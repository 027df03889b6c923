//! Daily counts, and noticing trouble. Each kind of trouble raises one notification an hour for each subject.

use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{EntryId, Id, NotificationId};
use aegis_shared::model::job::Task;
use aegis_shared::model::network::{caller_group, network_group};
use aegis_shared::model::notification::{COUNT_SHARDS, DailyCounts, Notification};
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::{DAY, HOUR, MINUTE, Time};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Place, Tx};
use aegis_shared::{Result, record};
use serde::{Deserialize, Serialize};

use super::drafts::Drafts;

/// An entry adds at most eight items to the transaction.
const AT_ONCE: usize = 12;
const BURST: u32 = 15;
const BURST_SECONDS: i64 = 10 * MINUTE;
const QUIET_SECONDS: i64 = HOUR;
/// A forgotten script may try its key for weeks, so this kind is raised once a day.
const DEAD_KEY: &str = "dead_key";
const REMEMBERED_NETWORKS: usize = 50;
const COUNTED: [Event; 11] = [
    Event::ApiKeyRefused,
    Event::ServiceKeyRefused,
    Event::UserDisowned,
    Event::AegisJobFailed,
    Event::WebhookPaused,
    Event::AuthLogin,
    Event::AuthLoginFailed,
    Event::PermissionDenied,
    Event::RateLimitExceeded,
    Event::AuthLockout,
    Event::AuthRefreshReuse,
];

fn is_counted(entry: &Entry) -> bool {
    entry.event().is_some_and(|event| COUNTED.contains(&event))
}

/// Commits with an entry's effects, so that a replayed entry has none. A stream keeps records for a day.
#[derive(Clone, Serialize, Deserialize)]
struct Seen {
    id: EntryId,
    at: Time,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Tally {
    subject: Digest,
    since: Time,
    count: u32,
    quiet_until: Time,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Networks {
    key_id: String,
    known: Vec<String>,
    changed_at: Time,
}

record!(Seen, "SEEN", |seen| Place::of(&seen.id).until(seen.at.plus(2 * DAY)));
record!(Tally, "TALLY", |tally| Place::of(&tally.subject).until(tally.since.plus(DAY)));
record!(Networks, "NETWORKS", |networks| Place::of(&networks.key_id).until(networks.changed_at.plus(3650 * DAY)));

struct Sign {
    kind: &'static str,
    subject: String,
    /// How many within ten minutes raise the notification.
    threshold: u32,
    message: String,
}

fn sign_of_trouble(entry: &Entry) -> Option<Sign> {
    let address = entry.ip.map(caller_group).unwrap_or_default();
    let (email, user) = (entry.detail("email").unwrap_or_default(), entry.user_id.as_ref().map(ToString::to_string));
    let sign =
        |kind, subject: &str, threshold, message| Some(Sign { kind, subject: subject.to_owned(), threshold, message });
    match entry.event()? {
        Event::AuthLockout => {
            sign("lockout", &user?, 1, format!("{email} was locked out after repeated failed sign-ins."))
        }
        Event::AuthRefreshReuse => sign(
            "refresh_reuse",
            &user?,
            1,
            format!("A spent refresh token of {email} was used again. It may have been stolen; its session was ended."),
        ),
        Event::AuthLoginFailed => sign(
            "failed_sign_ins",
            &address,
            BURST,
            format!("{BURST} sign-ins from {address} failed within ten minutes."),
        ),
        Event::PermissionDenied => {
            let caller = user.or(entry.detail("actor_key_id").map(str::to_owned)).unwrap_or(address);
            sign("denials", &caller, BURST, format!("{caller} was denied {BURST} times within ten minutes."))
        }
        Event::RateLimitExceeded => {
            let caller = entry.detail("caller")?;
            sign("rate_limiting", caller, 3, format!("{caller} keeps running into its rate limit."))
        }
        Event::ApiKeyRefused | Event::ServiceKeyRefused => {
            let (id, name) = (entry.detail("key_id")?, entry.detail("name")?);
            let message = format!("The key “{name}” ({id}) no longer works, but is still being tried, from {address}.");
            sign(DEAD_KEY, id, 1, message)
        }
        Event::UserDisowned => {
            let message = format!(
                "The owner of {email} does not know the account that was made for that address. It has lost the address, \
                 and still signs in under it in this tenant. Give it its real address, or delete it."
            );
            sign("account_disowned", &user?, 1, message)
        }
        Event::WebhookPaused => {
            sign("webhook_paused", entry.resource.as_ref()?, 1, entry.detail("message")?.to_owned())
        }
        Event::AegisJobFailed => {
            let left = entry.detail("of")?;
            sign("purge_failed", left, 1, format!("What the deleted {left} left behind could not be removed."))
        }
        _ => None,
    }
}

struct Round<'a> {
    cx: &'a Context,
    tx: Tx,
    shard: u8,
    counts: Drafts<DailyCounts>,
    tallies: Drafts<Tally>,
    networks: Drafts<Networks>,
    raised: usize,
}

impl Round<'_> {
    async fn count(&mut self, entry: &Entry) -> Result<()> {
        let counter: fn(&mut DailyCounts) -> &mut u64 = match entry.event() {
            Some(Event::AuthLogin) => |day| &mut day.sign_ins,
            Some(Event::AuthLoginFailed) => |day| &mut day.failures,
            Some(Event::PermissionDenied | Event::RateLimitExceeded) => |day| &mut day.denials,
            _ => return Ok(()),
        };
        for tenant_id in entry.tenant_id.clone().map(Some).into_iter().chain([None]) {
            let blank =
                DailyCounts { tenant_id, day: entry.timestamp.floor(DAY), shard: self.shard, ..DailyCounts::default() };
            *counter(self.counts.open(self.cx, blank).await?) += 1;
        }
        Ok(())
    }

    /// A key's first network is learnt in silence.
    async fn new_network(&mut self, entry: &Entry) -> Result<Option<Sign>> {
        let (Some(key_id), Some(network)) = (entry.detail("key_id"), entry.ip.map(network_group)) else {
            return Ok(None);
        };
        let blank = Networks { key_id: key_id.to_owned(), known: vec![network.clone()], changed_at: entry.timestamp };
        let networks = self.networks.open(self.cx, blank).await?;
        if networks.known.contains(&network) {
            return Ok(None);
        }
        let message = format!("The API key {key_id} was used from a new network, {network}.");
        networks.known.insert(0, network);
        networks.known.truncate(REMEMBERED_NETWORKS);
        networks.changed_at = entry.timestamp;
        Ok(Some(Sign { kind: "new_network", subject: key_id.to_owned(), threshold: 1, message }))
    }

    async fn tally(&mut self, entry: &Entry, sign: Sign) -> Result<()> {
        let (cx, at) = (self.cx, entry.timestamp);
        let blank = Tally {
            subject: Digest::of(format!("{}:{}", sign.kind, sign.subject)),
            since: at,
            count: 0,
            quiet_until: Time::default(),
        };
        let tally = self.tallies.open(cx, blank).await?;
        if at < tally.quiet_until {
            return Ok(());
        }
        if at >= tally.since.plus(BURST_SECONDS) {
            (tally.since, tally.count) = (at, 0);
        }
        tally.count += 1;
        if tally.count < sign.threshold {
            return Ok(());
        }
        tally.quiet_until = at.plus(if sign.kind == DEAD_KEY { DAY } else { QUIET_SECONDS });
        // An address tries many tenants' users, so a burst of failures is the platform's to know.
        let (user_id, tenant_id) = if sign.kind == "failed_sign_ins" {
            (None, None)
        } else {
            (entry.user_id.clone(), entry.tenant_id.clone())
        };
        let sortable =
            (u128::from(at.micros().unsigned_abs()) << 64) | u128::from(u64::from_le_bytes(cx.random.bytes()));
        let id = NotificationId::from_bytes(sortable.to_be_bytes());
        let raised =
            Entry { user_id: user_id.clone(), tenant_id: tenant_id.clone(), ..cx.entry(Event::NotificationRaised) };
        self.tx.audit(raised.on("notification", &id).with("kind", sign.kind).with("message", &sign.message));
        self.tx.create(&cx.job(Task::Alert { text: sign.message.clone() }).caused_by(tenant_id.as_ref()));
        let (kind, message) = (sign.kind.to_owned(), sign.message);
        self.tx.create(&Notification { id, kind, message, user_id, tenant_id, created_at: at, acknowledged_at: None });
        self.raised += 1;
        Ok(())
    }
}

async fn observe_together(cx: &Context, entries: &[&Entry]) -> Result<()> {
    let counted = |entry: &&&Entry| is_counted(entry);
    let seen = cx
        .store
        .get_all(&entries.iter().filter(counted).map(|entry| Key::<Seen>::of(&entry.id)).collect::<Vec<_>>())
        .await?;
    let shard = cx.random.below(COUNT_SHARDS.into()).try_into().unwrap_or_default();
    let (counts, tallies, networks) = Default::default();
    let mut round = Round { cx, tx: cx.store.tx(), shard, counts, tallies, networks, raised: 0 };
    for entry in entries.iter().filter(|entry| seen.iter().all(|seen| seen.id != entry.id)) {
        let sign = if counted(&entry) {
            round.tx.create(&Seen { id: entry.id.clone(), at: entry.timestamp });
            round.count(entry).await?;
            sign_of_trouble(entry)
        } else {
            round.new_network(entry).await?
        };
        if let Some(sign) = sign {
            round.tally(entry, sign).await?;
        }
    }
    round.counts.save(&mut round.tx);
    round.tallies.save(&mut round.tx);
    round.networks.save(&mut round.tx);
    cx.store.commit(round.tx).await?;
    (0..round.raised).for_each(|_| cx.metric("Notifications"));
    Ok(())
}

pub async fn observe(cx: &Context, entries: &[Entry]) -> Vec<Result<()>> {
    let mut outcomes = vec![Ok(()); entries.len()];
    let matters = |entry: &Entry| entry.event() == Some(Event::ApiKeyUsed) || is_counted(entry);
    let mut relevant: Vec<_> = entries.iter().zip(&mut outcomes).filter(|(entry, _)| matters(entry)).collect();
    for chunk in relevant.chunks_mut(AT_ONCE) {
        let together: Vec<_> = chunk.iter().map(|(entry, _)| *entry).collect();
        let outcome = cx.retry(|| observe_together(cx, &together)).await;
        chunk.iter_mut().for_each(|(_, own)| **own = outcome.clone());
    }
    outcomes
}
