//! Making ring keys, and publishing the public halves of the signing ring.

use aegis_shared::edge::vault::Kept;
use aegis_shared::model::event::Event;
use aegis_shared::model::ring::{PUBLISH_AHEAD_SECONDS, PublicKey, PublicKeys, Ring, RingKey};
use aegis_shared::model::secret::{Secret, base64url};
use aegis_shared::model::time::Time;
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::KeyPair as _;

pub fn generate(cx: &Context, ring: Kept) -> Result<RingKey> {
    let material = if ring == Kept::SigningRing {
        let der = KeyPair::generate(KeySize::Rsa2048).and_then(|pair| pair.as_der()).map_err(Error::unavailable)?;
        Secret::new(pem::encode(&pem::Pem::new("PRIVATE KEY", der.as_ref())))
    } else {
        cx.random.secret()
    };
    Ok(RingKey { id: base64url(cx.random.bytes::<9>()), material, created_at: cx.now() })
}

pub fn new_ring(cx: &Context, ring: Kept) -> Result<Ring> {
    Ok(Ring { version: 1, keys: vec![generate(cx, ring)?] })
}

fn public_half(key: &RingKey, signs_from: Time) -> Result<PublicKey> {
    let damaged = || Error::unavailable(format!("the signing key {} is damaged", key.id));
    let der = pem::parse(key.material.expose()).map_err(|_| damaged())?;
    let pair = KeyPair::from_pkcs8(der.contents()).map_err(|_| damaged())?;
    let (n, e) = (pair.public_key().modulus(), pair.public_key().exponent());
    let (n, e) = (base64url(n.big_endian_without_leading_zero()), base64url(e.big_endian_without_leading_zero()));
    Ok(PublicKey { kid: key.id.clone(), n, e, signs_from })
}

#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    /// The ring's keys sign at once, and join any that are published.
    Bootstrap,
    /// A new key signs only after every cache of the JWKS has seen it. Retired keys go.
    Rotation,
    /// The ring's keys sign at once, and all others go.
    Emergency,
}

pub async fn publish(cx: &Context, ring: &Ring, occasion: Occasion) -> Result<()> {
    let wait = if occasion == Occasion::Rotation { PUBLISH_AHEAD_SECONDS } else { 0 };
    let event = if occasion == Occasion::Emergency { Event::KeysReplaced } else { Event::KeysPublished };
    cx.retry(|| async {
        let stored = cx.store.get(&Key::public_keys()).await?;
        let half = |key: &RingKey| match stored.as_ref().and_then(|published| published.find(&key.id)) {
            Some(published) => Ok(published.clone()),
            None => public_half(key, cx.now().plus(wait)),
        };
        let others = stored
            .iter()
            .flat_map(|published| &published.keys)
            .filter(|key| ring.keys.iter().all(|own| own.id != key.kid));
        let kept = others.filter(|_| occasion == Occasion::Bootstrap).cloned().map(Ok);
        let published = PublicKeys { keys: kept.chain(ring.keys.iter().map(half)).collect::<Result<_>>()? };
        if stored.as_ref().is_some_and(|stored| stored.keys == published.keys) {
            return Ok(());
        }
        let entry = cx.entry(event).with("kids", ring.keys.iter().map(|key| &key.id).collect::<Vec<_>>());
        cx.store.write(|tx| tx.save(stored.as_ref(), &published).audit(entry)).await
    })
    .await
}
