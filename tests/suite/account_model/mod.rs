//! Random stories about one mailbox, told through the gateway. Its owner, a stranger, and the admins and providers of
//! two tenants take turns, and the model tracks who knows each secret. After each step:
//!
//! - safety: nobody but the owner acts outside the tenant that stands behind their way in, and nothing that was
//!   planted before a handover works after it;
//! - liveness: the owner can get into every tenant that wants them.
//!
//! AEGIS_STORIES=100..400 tells those seeds in place of the usual few.

mod intruders;
mod owner;
mod ways;

use futures_util::StreamExt;

use self::ways::{Behind, Way};
use crate::harness::provider::Provider;
use crate::harness::*;

const MAILBOX: &str = "owner@example.com";
/// The mailbox that the tenants' admins can read.
const ELSEWHERE: &str = "admins@example.com";
const STEPS: usize = 14;
const USUAL_SEEDS: std::ops::Range<u64> = 0..8;

struct Tenant {
    id: String,
    /// An API key of its owner.
    admin: String,
    provider: Provider,
}

/// What the model knows. It is copied for a trial that is then undone.
#[derive(Clone, Default)]
struct Knowledge {
    intruders: Vec<Way>,
    owner: owner::Owner,
    /// The accounts whose address the owner has taken over.
    proved: Vec<String>,
    /// By tenant: the owner has said yes to it.
    accepted: [bool; 2],
    /// By tenant: it has invited the owner, and has not shut them out since.
    wants: [bool; 2],
    disabled: [bool; 2],
    /// The tenant that the owner made last.
    founded: Option<String>,
}

struct Story {
    w: World,
    tenants: [Tenant; 2],
    known: Knowledge,
    dice: u64,
    told: Vec<String>,
}

type Verdict = Result<(), String>;

impl Story {
    async fn begin(seed: u64) -> Self {
        let settings = [
            LOOPBACK,
            ("LOCKOUT_THRESHOLD", "1000"),
            ("MAX_CONCURRENT_SESSIONS", "50"),
            ("REGISTRATION_ENABLED", "true"),
            ("TENANT_SELF_SERVICE", "true"),
        ];
        let w = World::with(&settings).await;
        let tenant = async || {
            let id = w.tenant().await;
            let admin = w.member(&id, "tenant_owner").await;
            // With a factor, the key goes on working when its tenant requires one.
            w.add_totp(&admin).await;
            let admin = w.key(&admin, "admin").await.text("key");
            Tenant { id, provider: w.provider(&admin, json!({})).await, admin }
        };
        let tenants = [tenant().await, tenant().await];
        Self { w, tenants, known: Knowledge::default(), dice: seed, told: Vec::new() }
    }

    /// SplitMix64.
    fn roll(&mut self, sides: usize) -> usize {
        self.dice = self.dice.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.dice ^ (self.dice >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ (mixed >> 31)) % sides as u64) as usize
    }

    fn new_password(&mut self) -> String {
        format!("Password-Number-{}", self.roll(1_000_000_000))
    }

    /// The id of the account that has the address now.
    async fn holder(&self) -> Option<String> {
        let found = self.w.get(&format!("/users?q={MAILBOX}")).by(&self.w.root).await.items();
        found.first().map(|user| user["id"].as_str().unwrap().to_owned())
    }

    async fn step(&mut self) {
        // The first tenant is the busier, so that it often has the account to itself.
        let tenant = usize::from(self.roll(3) == 0);
        let did = match self.holder().await {
            None if self.roll(4) > 0 => self.make_account(tenant).await,
            Some(id) if self.roll(5) < 3 => self.meddle(tenant, &id).await,
            _ => self.owner_acts(tenant).await,
        };
        self.told.push(format!("{did} [tenant {tenant}]"));
    }

    async fn check_safety(&mut self) -> Verdict {
        for way in self.known.intruders.clone() {
            let Some(credential) = self.open(&way.secret, &way.factors).await else { continue };
            let made = self.w.post("/auth/tenants", json!({"name": "Planted"})).by(&credential).await.status == 201;
            let Knowledge { founded, .. } = self.known.clone();
            if made || (founded.is_some() && self.acts_as(&credential, &founded.unwrap_or_default()).await.is_some()) {
                return Err(format!("safety: {} made a tenant, or got into the owner's", way.origin));
            }
            for (place, tenant) in
                [Behind::Tenant(0), Behind::Tenant(1), Behind::Default].map(|place| (place, self.id_of(place)))
            {
                let Some(account) = self.acts_as(&credential, &tenant).await else { continue };
                let unwelcome = self.known.proved.contains(&account)
                    && !matches!(way.behind, Behind::Tenant(own) if self.known.accepted[own]);
                let fault = if place != way.behind {
                    "acts outside its tenant"
                } else if way.dead_on.contains(&account) {
                    "outlived a handover"
                } else if unwelcome {
                    "got into a proved account whose membership was never accepted"
                } else {
                    continue;
                };
                return Err(format!("safety: {} {fault}, in {place:?}", way.origin));
            }
        }
        Ok(())
    }

    /// The owner tries in earnest, and the table is then put back, so that the story goes on as if they had not.
    async fn check_liveness(&mut self) -> Verdict {
        self.w.settle().await;
        for tenant in (0..2).filter(|tenant| self.known.wants[*tenant]).collect::<Vec<_>>() {
            let (table, known) = (self.w.proxy.main_table().await, self.known.clone());
            let entered = self.get_into(tenant).await;
            self.w.settle().await;
            self.w.proxy.rewind(&table).await;
            self.known = known;
            if !entered {
                return Err(format!("liveness: the owner cannot get into tenant {tenant}"));
            }
        }
        Ok(())
    }
}

async fn tell(seed: u64) -> Verdict {
    let mut story = Story::begin(seed).await;
    for _ in 0..STEPS {
        story.step().await;
        if let Err(fault) = story.check_safety().await.and(story.check_liveness().await) {
            return Err(format!("seed {seed}: {fault}\n  after: {}", story.told.join("; ")));
        }
    }
    Ok(())
}

#[tokio::test]
async fn no_story_ends_in_a_takeover_or_a_dead_end() {
    let chosen = std::env::var("AEGIS_STORIES").ok().map(|range| {
        let (first, end) = range.split_once("..").expect("AEGIS_STORIES is like 100..400");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let verdicts: Vec<_> = futures_util::stream::iter(chosen.unwrap_or(USUAL_SEEDS)).then(tell).collect().await;
    let faults: Vec<_> = verdicts.into_iter().filter_map(Result::err).collect();
    assert!(faults.is_empty(), "{} stories went wrong:\n{}", faults.len(), faults.join("\n"));
}
