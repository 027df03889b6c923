//! Managing users.

use crate::harness::*;

#[tokio::test]
async fn twenty_parallel_creations_of_one_address_make_one_user() {
    let w = World::start().await;
    let create = |n: usize| {
        w.post("/users", json!({"email": (["pat@example.com", "PAT@example.com "][n % 2]), "password": PASSWORD}))
            .by(&w.root)
    };
    let replies = at_once((0..20).map(create)).await;
    assert_eq!((count(&replies, 201), count(&replies, 409)), (1, 19));
    assert_eq!((w.proxy.items("USER#").await.len(), w.audited("user.created").await.len()), (2, 2));
}

#[tokio::test]
async fn users_are_listed_by_address_in_pages_and_found_by_its_start() {
    let w = World::start().await;
    for name in ["dora", "ben", "anna", "benno", "carl"] {
        w.account(json!({"email": format!("{name}@example.com")})).await;
    }
    let (mut names, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = w.get(&format!("/users?limit=2&cursor={cursor}")).by(&w.root).await;
        assert!(!page.body.contains("hash") && !page.body.contains("$2b$"));
        let next = page["next_cursor"].as_str().map(str::to_owned);
        names.extend(page.items().iter().map(|user| user["email"].as_str().unwrap().replace("@example.com", "")));
        let Some(next) = next else { break };
        cursor = next;
    }
    assert_eq!(names, ["anna", "ben", "benno", "carl", "dora", "root"]);
    assert_eq!(w.get("/users?q=%20BEN").by(&w.root).await.items().len(), 2);
    assert_eq!(w.get("/users?email=ben@example.com").by(&w.root).await.items().len(), 1);
    w.get("/users?cursor=nonsense").by(&w.root).await.says(400, "cursor");
}

#[tokio::test]
async fn a_changed_or_deleted_users_names_are_free_again() {
    let w = World::start().await;
    let (pat, sam) = (w.user().await, w.user().await);
    let change = |person: &Person, fields| w.patch(&format!("/users/{}", person.id), fields).by(&w.root);
    change(&pat, json!({"email": "new@example.com", "username": "pat", "name": "Pat"})).await.is(200);
    w.login(&pat.email, PASSWORD).await.is(401);
    w.sign_in("new@example.com").await;
    assert!(w.mail(&pat.email).await[0]["subject"].to_string().contains("address was changed"));
    change(&sam, json!({"email": "NEW@example.com"})).await.is(409);
    change(&sam, json!({"username": "Pat"})).await.is(409);
    change(&sam, json!({"email": pat.email})).await.is(200);
    assert!(change(&pat, json!({"name": null})).await.is(200)["name"].is_null());

    w.key(&pat, "read").await;
    w.delete(&format!("/users/{}", pat.id)).by(&w.root).await.is(204);
    w.get(&format!("/users/{}", pat.id)).by(&w.root).await.is(404);
    change(&sam, json!({"email": "new@example.com", "username": "pat"})).await.is(200);
    w.settle().await;
    let left: Vec<_> = w
        .proxy
        .dump()
        .await
        .into_iter()
        .filter(|item| !item["pk"].to_string().contains("AUDIT") && item.to_string().contains(&pat.id))
        .collect();
    let may_stay = |item: &Value| ["ATTEMPTS", "SPENTID"].iter().any(|kind| item["pk"].to_string().contains(kind));
    assert!(left.iter().all(may_stay), "{left:?}");
}

#[tokio::test]
async fn a_disabled_user_is_shut_out_until_enabled() {
    let w = World::start().await;
    let pat = w.user().await;
    let (key, path) = (w.key(&pat, "read").await.text("key"), format!("/users/{}", pat.id));
    w.patch(&path, json!({"status": "disabled"})).by(&w.root).await.is(200);
    assert_eq!((w.demo(&key).await, w.login(&pat.email, PASSWORD).await.status), (401, 401));
    w.patch(&path, json!({"status": "active"})).by(&w.root).await.is(200);
    assert_eq!((w.demo(&pat).await, w.login(&pat.email, PASSWORD).await.status), (401, 200));
}

#[tokio::test]
async fn nobody_manages_or_grants_their_own_level_or_above() {
    let w = World::start().await;
    let (admin, peer, pat) =
        (w.member("default", "Platform_Admin").await, w.member("default", "admin").await, w.user().await);
    let root = w.get("/auth/me").by(&w.root).await.text("id");
    for target in [&root, &peer.id, &admin.id] {
        let path = format!("/users/{target}");
        let calls = [
            w.patch(&path, json!({"status": "disabled"})),
            w.patch(&path, json!({"password": "Another-Good-Password-5"})),
            w.patch(&path, json!({"role": "user"})),
            w.delete(&path),
            w.call("POST", &format!("{path}/revoke")),
            w.call("POST", &format!("{path}/unlock")),
            w.call("POST", &format!("{path}/mfa/reset")),
            w.get(&format!("{path}/sessions")),
            w.post("/rbac/grant", json!({"user_id": target, "role": "readonly"})),
            w.post("/rbac/revoke", json!({"user_id": target, "role": "admin"})),
            w.delete(&format!("/tenants/default/users/{target}")),
        ];
        for call in calls {
            call.by(&admin).await.is(403);
        }
    }
    w.post("/enrollment-tokens", json!({"user_id": peer.id, "role": "user"})).by(&admin).await.is(403);
    w.delete(&format!("/api-keys/{}", w.key(&peer, "read").await.text("id"))).by(&admin).await.is(403);
    for (caller, role) in [(&admin.token, "admin"), (&admin.token, "super_admin"), (&w.root, "super_admin")] {
        w.post("/users", json!({"email": "new@example.com", "password": PASSWORD, "role": role}))
            .by(caller)
            .await
            .is(403);
        w.post("/invitations", json!({"email": "new@example.com", "role": role})).by(caller).await.is(403);
        w.post("/rbac/grant", json!({"user_id": pat.id, "role": role})).by(caller).await.is(403);
        assert_eq!(
            w.post("/users/import", json!({"email": "new@example.com", "role": role})).by(caller).await["failed"],
            1
        );
    }
}
