//! Tamper evidence. These tests change the table and the archive directly.

use aegis_shared::model::audit::Checkpoint;

use crate::harness::*;

/// Three sealed periods, each with sign-ins in it.
async fn sealed(settings: &[(&str, &str)]) -> World {
    let w = World::with(&[settings, &[("AUDIT_SEAL_SECONDS", "3600")]].concat()).await;
    for _ in 0..3 {
        w.sign_in(ROOT_EMAIL).await;
        w.start_of_next(3600);
        w.wait(180);
        w.tick().await;
    }
    w
}

async fn problems(w: &World) -> Vec<(String, Value)> {
    let report = w.get("/audit-logs/verify").by(&w.root).await.is(200);
    report["problems"]
        .as_array()
        .unwrap()
        .iter()
        .map(|problem| (problem["kind"].as_str().unwrap().to_owned(), problem["checkpoint"].clone()))
        .collect()
}

#[tokio::test]
async fn verify_names_each_entry_that_was_changed_removed_or_inserted() {
    let w = sealed(&[]).await;
    let clean = w.operate(&["audit", "verify"]).await;
    assert!(clean.ok && clean.out.contains("under 3 checkpoints"), "{}{}", clean.out, clean.err);

    let mut entries: Vec<_> =
        w.proxy.items("AUDIT#").await.into_iter().filter(|item| item["event_type"]["S"] == "auth.login").collect();
    let id = |item: &Value| item["id"]["S"].as_str().unwrap().to_owned();
    let inserted: Value =
        serde_json::from_str(&entries[0].to_string().replace(&id(&entries[0]), "evt_forged")).unwrap();
    entries[1]["ip"] = json!({"S": "192.0.2.1"});
    entries[2].as_object_mut().unwrap().remove("by_user");
    for item in [&inserted, &entries[1], &entries[2]] {
        w.proxy.put(item).await;
    }
    w.proxy.remove(&entries[3]).await;

    let verified = w.operate(&["audit", "verify"]).await;
    let named = [("inserted", &inserted), ("changed", &entries[1]), ("changed", &entries[2]), ("removed", &entries[3])];
    assert!(
        named.iter().all(|(what, item)| verified.out.contains(&format!("entry {what} {}", id(item)))),
        "{}",
        verified.out
    );
    assert!(!verified.ok && verified.err.contains("4 problems"), "{}", verified.err);
}

#[tokio::test]
async fn verify_names_a_checkpoint_or_archive_that_is_missing_or_altered() {
    let w = sealed(&[]).await;
    let checkpoints = w.proxy.items("CHECKPOINT#").await;
    for (index, checkpoint) in checkpoints.iter().enumerate() {
        w.proxy.remove(checkpoint).await;
        assert_eq!(problems(&w).await, [("checkpoint_missing".to_owned(), json!(index + 1))]);
        let mut altered = checkpoint.clone();
        altered["count"] = json!({"N": "0"});
        w.proxy.put(&altered).await;
        assert_eq!(problems(&w).await, [("checkpoint_altered".to_owned(), json!(index + 1))]);
        w.proxy.put(checkpoint).await;
    }
    let file = w.data.path().join("archive/audit/000000000002.jsonl");
    std::fs::write(&file, std::fs::read_to_string(&file).unwrap().replace("127.0.0.1", "192.0.2.1")).unwrap();
    assert_eq!(problems(&w).await, [("archive_altered".to_owned(), json!(2))]);
    std::fs::remove_file(&file).unwrap();
    assert_eq!(problems(&w).await, [("archive_missing".to_owned(), json!(2))]);
    w.proxy.remove(&checkpoints[1]).await;
    assert_eq!(problems(&w).await, [("checkpoint_missing".to_owned(), json!(2))]);
}

#[tokio::test]
async fn verify_keeps_working_after_retention_has_removed_entries() {
    let w = sealed(&[("AUDIT_RETENTION_DAYS", "1")]).await;
    w.wait(86_400 - 5400);
    w.tick().await;
    let expired = |item: &Value| item["ttl"]["N"].as_str().unwrap().parse::<i64>().unwrap() <= w.now().seconds();
    for item in w.proxy.items("AUDIT#").await.iter().filter(|item| expired(item)) {
        w.proxy.remove(item).await;
    }
    std::fs::remove_file(w.data.path().join("archive/audit/000000000001.jsonl")).unwrap();
    let report = w.get("/audit-logs/verify").by(&w.root).await.is(200);
    assert!(
        report["problems"] == json!([]) && report["checkpoints"] == 4 && report["expired_checkpoints"] != 0,
        "{}",
        report.body
    );
}

#[tokio::test]
async fn two_workers_make_one_chain_and_a_stalled_one_is_noticed() {
    let w = sealed(&[]).await;
    let twin = w.twin().await;
    w.wait(4 * 3600);
    assert!(w.operate(&["audit", "verify"]).await.err.contains("overdue"));
    let (first, second) = tokio::join!(w.dev.pump.tick(), twin.pump.tick());
    first.and(second).unwrap();
    let page = w.get("/audit-logs/verify?limit=3").by(&w.root).await.is(200);
    let rest = w.get(&format!("/audit-logs/verify?cursor={}", page.text("next_cursor"))).by(&w.root).await.is(200);
    assert_eq!((&rest["checkpoints"], &rest["problems"], &rest["next_cursor"]), (&json!(1), &json!([]), &Value::Null));
    assert_eq!(w.get("/audit-logs/seal").by(&w.root).await["overdue"], false);
}

#[tokio::test]
async fn the_worker_adopts_no_checkpoint_that_someone_else_put_into_the_archive() {
    let w = sealed(&[]).await;
    let archived = |sequence| w.data.path().join("archive").join(Checkpoint::archive_name(sequence));
    std::fs::copy(archived(3), archived(4)).unwrap();
    w.expect_faults();
    w.wait(3600);
    assert!(w.dev.pump.tick().await.is_err());
    assert!(leaks::faults().iter().any(|fault| fault.contains("is not genuine")));
}
