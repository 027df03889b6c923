//! Searching and sealing read about as much as they keep.

use aegis_shared::model::id::TenantId;

use crate::harness::*;

/// Writes `count` entries straight into the table, taking their tenant and type from `kinds` in turn.
async fn fill(w: &World, count: usize, kinds: &[(&str, &str)], note: &str) {
    let cx = w.context();
    let entry = |(tenant, event_type): &(&str, &str)| {
        cx.entry_named(event_type).tenant(Some(&TenantId::parse(tenant).unwrap())).with("note", note)
    };
    for chunk in kinds.iter().cycle().take(count).map(entry).collect::<Vec<_>>().chunks(100) {
        cx.store.write(|tx| chunk.iter().fold(tx, |tx, entry| tx.audit(entry.clone()))).await.unwrap();
    }
}

#[tokio::test]
async fn a_tenants_search_for_one_event_type_leaps_over_the_rest_of_its_log() {
    let w = World::start().await;
    let (a, b) = (w.tenant().await, w.tenant().await);
    let admin = w.member(&a, "tenant_admin").await;
    for _ in 0..3 {
        fill(&w, 3, &[(&a, "app.rare"), (&b, "app.rare"), (&a, "app.busy")], "").await;
        fill(&w, 1000, &[(&a, "app.busy")], "").await;
    }
    w.proxy.reset(None);
    let page = w.get("/audit-logs?event_type=app.rare").by(&admin).await.is(200);
    assert!(page["next_cursor"].is_null() && page.items().len() == 3);
    assert!(w.proxy.items_queried() < 1800, "{} keys were read", w.proxy.items_queried());

    let (mut seen, mut cursor) = (Vec::new(), String::new());
    for _ in 0..3 {
        let page = w.get(&format!("/audit-logs?event_type=app.rare&limit=1{cursor}")).by(&admin).await.is(200);
        cursor = format!("&cursor={}", page["next_cursor"].as_str().unwrap_or_default());
        seen.extend(page.items().iter().map(|entry| entry["timestamp"].to_string()));
    }
    assert!(seen.len() == 3 && seen.is_sorted_by(|newer, older| newer > older), "{seen:?}");
}

async fn checkpoint_sizes(w: &World) -> Vec<usize> {
    let sealed = w.proxy.items("CHECKPOINT#").await;
    sealed.iter().map(|item| item["count"]["N"].as_str().unwrap().parse().unwrap()).collect()
}

#[tokio::test]
async fn sealing_reads_each_entry_once_however_many_checkpoints_it_takes() {
    let (w, count) = (World::with(&[("AUDIT_SEAL_SECONDS", "3600")]).await, 2600);
    fill(&w, count, &[("default", "app.busy")], &"x".repeat(3000)).await;
    w.wait(2 * 3600);
    w.proxy.reset(None);
    w.dev.pump.tick().await.unwrap();
    let read = w.proxy.items_queried();
    assert!((count..count + 100).contains(&read), "{read} items were read to seal {count}");
    let report = w.get("/audit-logs/verify").by(&w.root).await.is(200);
    assert!(report["checkpoints"] != 0 && report["problems"] == json!([]), "{}", report.body);
    let counts = checkpoint_sizes(&w).await;
    assert!(matches!(counts[..], [full, rest] if full + rest >= count), "{counts:?}");
}
