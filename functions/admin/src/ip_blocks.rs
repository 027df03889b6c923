//! Addresses and ranges that neither our routes nor the authorizer serve.

use aegis_shared::http::{Access, Api, Created, Cx, Json, Listing, NoContent, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{BlockId, UserId};
use aegis_shared::model::name::Label;
use aegis_shared::model::network::{IpBlock, IpBlocks, parse_range};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::Time;
use aegis_shared::store::{Key, Page};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// They share one item, which every instance reads each five seconds.
const MAX_BLOCKS: usize = 300;
const ACCESS: Access = Access::Platform(Right::NETWORK_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/ip-blocks", "Block an address or a range", ACCESS, create);
    api.guarded("GET /api/v1/ip-blocks", "List the blocks in force", ACCESS, list);
    api.guarded("DELETE /api/v1/ip-blocks/{id}", "Lift a block", ACCESS, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewIpBlock {
    /// Such as `203.0.113.7` or `203.0.113.0/24`.
    #[serde(alias = "ip", alias = "address")]
    cidr: String,
    reason: Option<Label>,
    expires_at: Option<Time>,
    /// Needed when the range holds the address that this request comes from.
    #[serde(default)]
    include_own_address: bool,
}

#[derive(Serialize, ToSchema)]
struct IpBlockView {
    id: BlockId,
    cidr: String,
    reason: Option<Label>,
    created_by: Option<UserId>,
    created_at: Time,
    expires_at: Option<Time>,
}

fn view(IpBlock { id, cidr, reason, created_by, created_at, expires_at }: IpBlock) -> IpBlockView {
    IpBlockView { id, cidr: cidr.to_string(), reason, created_by, created_at, expires_at }
}

/// `change` returns the block that it added or removed.
async fn edit(
    cx: &Cx,
    who: &Principal,
    event: Event,
    change: impl Fn(&mut Vec<IpBlock>) -> Result<IpBlock>,
) -> Result<IpBlock> {
    cx.retry(|| async {
        let stored = cx.store.get(&Key::ip_blocks()).await?;
        let mut blocks: Vec<_> =
            stored.iter().flat_map(|all| &all.blocks).filter(|block| block.in_force(cx.now())).cloned().collect();
        let block = change(&mut blocks)?;
        let entry =
            cx.entry_by(who, event).on("ip_block", &block.id).with("cidr", block.cidr).with("reason", &block.reason);
        let all = IpBlocks { blocks };
        cx.store.write(|tx| tx.save(stored.as_ref(), &all).overwrite(&all.ranges()).audit(entry)).await?;
        cx.forget_facts();
        Ok(block)
    })
    .await
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewIpBlock>) -> Result<Created<IpBlockView>> {
    let cidr = parse_range(&given.cidr).map_err(|problem| Error::field("cidr", problem))?;
    if let Some(own) = cx.ip.filter(|own| cidr.contains(own) && !given.include_own_address) {
        return Err(Error::field(
            "cidr",
            format!("holds your own address, {own}; set include_own_address if you mean to lock yourself out"),
        ));
    }
    ensure!(given.expires_at.is_none_or(|end| end > cx.now()), Error::field("expires_at", "must be in the future"));
    let NewIpBlock { reason, expires_at, .. } = given;
    let block = IpBlock {
        id: cx.random.id(),
        cidr,
        reason,
        created_by: who.user_id().cloned(),
        created_at: cx.now(),
        expires_at,
    };
    let add = |blocks: &mut Vec<IpBlock>| {
        ensure!(blocks.iter().all(|other| other.cidr != cidr), Error::conflict("This range is already blocked"));
        ensure!(blocks.len() < MAX_BLOCKS, Error::conflict(format!("There can be at most {MAX_BLOCKS} blocks")));
        blocks.push(block.clone());
        Ok(block.clone())
    };
    edit(&cx, &who, Event::IpBlockCreated, add).await.map(|block| Reply(view(block)))
}

async fn list(cx: Cx, _: Principal, Listing(paging): Listing) -> Result<Page<IpBlockView>> {
    let stored = cx.store.get(&Key::ip_blocks()).await?;
    let blocks = stored.iter().flat_map(|all| &all.blocks).filter(|block| block.in_force(cx.now())).cloned();
    Ok(Page::slice(blocks, |block| format!("{}#{}", block.created_at, block.id), &paging).map(view))
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let id: BlockId = cx.id("id")?;
    let remove = |blocks: &mut Vec<IpBlock>| {
        blocks.extract_if(.., |block| block.id == id).next().ok_or_else(|| Error::not_found("block"))
    };
    edit(&cx, &who, Event::IpBlockDeleted, remove).await.map(|_| NoContent)
}
