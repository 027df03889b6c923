//! Keeping ids, repairing an earlier import, and moving from one deployment of Aegis to another.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::passkey::Passkey;
use crate::harness::*;

fn upload(w: &World, query: &str, file: impl Into<Vec<u8>>) -> Call {
    w.call("POST", &format!("/users/import?{query}")).body("text/csv", file)
}

async fn user(w: &World, email: &str) -> Value {
    w.get(&format!("/users?q={email}")).by(&w.root).await.items().remove(0)
}

#[tokio::test]
async fn only_the_platform_keeps_ids_and_no_id_is_given_twice() {
    let (w, a, _) = rivals().await;
    let file = format!(
        "id,email\n17,a@example.com\n17,b@example.com\n{},c@example.com\nauth0|1,d@example.com\naegis,e@example.com\n",
        a.owner.id
    );
    upload(&w, "keep_ids=true", file.clone()).by(&a.owner).await.is(403);
    let report = upload(&w, "keep_ids=true", file).by(&w.root).await.is(200);
    let rows = |list: &str| report[list].as_array().unwrap().iter().map(|note| note["row"].clone()).collect::<Vec<_>>();
    assert_eq!(
        json!([report["created"], rows("errors"), rows("warnings")]),
        json!([3, [3, 4], [5, 6]]),
        "{}",
        report.body
    );
    assert_eq!([&user(&w, "a@").await["id"], &user(&w, "d@").await["external_id"]], ["17", "auth0|1"]);

    upload(&w, "", "id,email\n18,f@example.com\n").by(&w.root).await.is(200);
    let unkept = user(&w, "f@").await;
    assert!(unkept["external_id"] == "18" && unkept["id"] != "18");
    let id = unkept["id"].as_str().unwrap();
    w.delete(&format!("/users/{id}")).by(&w.root).await.is(204);
    upload(&w, "keep_ids=true", format!("id,email\n{id},g@example.com\n")).by(&w.root).await.says(200, "once was");
    assert_ne!(user(&w, "g@").await["id"], id);
}

#[tokio::test]
async fn update_repairs_an_unused_account_and_never_replaces_a_password_set_since() {
    let w = World::start().await;
    let names = ["unused", "doubted", "reset", "banned", "linked"];
    upload(&w, "", format!("email\n{}", names.map(|name| format!("{name}@example.com\n")).concat()))
        .by(&w.root)
        .await
        .is(200);
    w.reset_password("reset@example.com", OWN_PASSWORD).await.is(204);
    let by_link = async |email: &str| {
        w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", email).await}))
            .await
            .text("access_token")
    };
    let (banned, linked) = (by_link("banned@example.com").await, by_link("linked@example.com").await);
    w.patch("/auth/me", json!({"name": "My own"})).by(&linked).await.is(200);

    let row = |name: &str| {
        let (confirmed, banned) =
            (if name == "doubted" { "" } else { "2024-01-01" }, if name == "banned" { "2999-01-01" } else { "" });
        format!("id-{name},{name}@example.com,{CHEAP_HASH},{confirmed},{banned},Old name\n")
    };
    let file = format!("id,email,encrypted_password,email_confirmed_at,banned_until,name\n{}", names.map(row).concat());
    let counts = async |query: &str| {
        let report = upload(&w, query, file.clone()).by(&w.root).await.is(200);
        json!([report["created"], report["updated"], report["skipped"], report["failed"]])
    };
    assert_eq!(counts("").await, json!([0, 0, 5, 0]));
    assert_eq!(counts("update=true&dry_run=true").await, json!([0, 5, 0, 0]));
    w.login("unused@example.com", PASSWORD).await.is(401);
    assert_eq!(counts("update=true").await, json!([0, 5, 0, 0]));
    assert_eq!(counts("update=true").await, json!([0, 0, 5, 0]));

    w.sign_in("unused@example.com").await;
    assert_eq!(
        [w.login("reset@example.com", PASSWORD).await.status, w.login("linked@example.com", PASSWORD).await.status],
        [401; 2]
    );
    w.login("reset@example.com", OWN_PASSWORD).await.is(200);
    assert_eq!([w.demo(&banned).await, w.demo(&linked).await], [401, 200]);
    let (doubted, linked) = (user(&w, "doubted@").await, user(&w, "linked@").await);
    assert_eq!(
        json!([doubted["email_verified"], doubted["held_by"], doubted["name"]]),
        json!([false, "default", "Old name"])
    );
    assert_eq!(json!([linked["name"], linked["external_id"]]), json!(["My own", "id-linked"]));
    upload(&w, "update=true", "email\nbanned@example.com\n").by(&w.root).await.says(200, "stays so");
}

#[tokio::test]
async fn update_gets_into_no_account_that_is_not_the_callers() {
    let (w, a, b) = rivals().await;
    let others = format!(
        "email,tenant_id,role\ntheirs@example.com,{},user\nabove@example.com,{},tenant_owner\nplatform@example.com,{},admin\n",
        b.id, a.id, a.id
    );
    upload(&w, "", others).by(&w.root).await.is(200);
    let emails = ["theirs@example.com", "above@example.com", "platform@example.com"];
    let file = format!("email,password_hash\n{}", emails.map(|email| format!("{email},{CHEAP_HASH}\n")).concat());
    let report = upload(&w, "update=true", file).by(&a.owner).await.says(200, "not yours to update");
    assert_eq!(report["updated"], 0);
    for email in emails {
        w.login(email, PASSWORD).await.is(401);
    }
}

#[tokio::test]
async fn an_export_of_ours_keeps_ids_attributes_shared_roles_passkeys_and_identities() {
    let (old, a, _) = rivals().await;
    old.shared_role("editor", 20, &["post:write"]).await;
    old.shared_role("support", 20, &["platform.users.read"]).await;
    let (pat, support) = (old.member(&a.id, "editor").await, old.member("default", "support").await);
    old.change_user(&pat, json!({"attributes": {"plan": "free"}, "external_id": "crm-1", "phone_number": "+49 30 123456", "preferences": {"a": 1}})).await;
    a.change(&old, &pat.id, json!({"attributes": {"desk": 4}, "groups": ["ops"]})).await.is(200);
    old.patch(&format!("/tenants/{}", a.id), json!({"attributes": {"tier": 2}})).by(&old.root).await.is(200);
    a.sign_on(&old, &pat.email).await;
    let passkey = Passkey::register(&old, &pat).await;
    for format in ["csv", "jsonl"] {
        let (file, new) =
            (old.get(&format!("/users/export?format={format}")).by(&old.root).await.body, World::start().await);
        let report = upload(&new, "", file).by(&new.root).await.is(200);
        assert_eq!(
            json!([report["source"], report["errors"], report["warnings"], report["ignored_columns"]]),
            json!(["aegis", [], [], []])
        );
        let token = passkey.sign_in(&new, &pat.id).await.await.is(200).text("access_token");
        assert_eq!(new.context_of(&token).await["permissions"], "post:write");
        assert_eq!(new.get("/sso/identities").by(&token).await.items().len(), 1);
        let path = format!("/users/{}", pat.id);
        let moved = new.get(&path).by(new.session_of(&support.email).await).await.is(200);
        let kept = ["attributes", "external_id", "phone_number", "preferences"].map(|name| &moved[name]);
        assert_eq!(json!(kept), json!([{"plan": "free"}, "crm-1", "+49 30 123456", {"a": 1}]));
        let tenants = new.get(&path).by(new.session_of(&a.owner.email).await).await.is(200);
        assert_eq!(json!([tenants["attributes"], tenants["groups"]]), json!([{"desk": 4}, ["ops"]]));
        assert_eq!(new.get(&format!("/tenants/{}", a.id)).by(&new.root).await["attributes"]["tier"], 2);
    }

    // A tenant learns nothing of the platform's from its export, and plants no way in by its import.
    let own = old.get("/users/export").by(&a.owner).await.is(200).body;
    assert!(
        own.contains("desk") && ["crm-1", "free", "tier", "cred_id"].iter().all(|word| !own.contains(word)),
        "{own}"
    );
    let planted = json!({"email": "x@example.com", "recovery_codes": ["a"], "linked_identities": []});
    old.post("/users/import", planted).by(&a.owner).await.says(200, "only by the platform");
}

#[tokio::test]
async fn update_vouches_for_nothing_that_a_tenant_has_planted() {
    let (w, a, _) = rivals().await;
    let planted = format!("email,password_hash\nplanted@example.com,{CHEAP_HASH}\n");
    upload(&w, "", planted).by(&a.owner).await.is(200);
    a.squat(&w, "used@example.com").await;
    let file = "email,email_verified,external_id\nplanted@example.com,true,crm-1\nused@example.com,true,crm-2\n";
    for query in ["update=true".to_owned(), format!("update=true&tenant_id={}", a.id)] {
        assert_eq!(upload(&w, &query, file).by(&w.root).await.says(200, "gave it nothing")["updated"], 0);
    }
    // With the row's own password in place of the planted one, the planted app must not stay.
    let with_app = "email,totp_secret\napp@example.com,GEZDGNBVGY3TQOJQ\n";
    upload(&w, "", with_app).by(&a.owner).await.is(200);
    let row = format!("email,email_verified,password_hash\napp@example.com,true,{CHEAP_HASH}\n");
    assert_eq!(upload(&w, &format!("update=true&tenant_id={}", a.id), row).by(&w.root).await["updated"], 0);
}

#[tokio::test]
async fn update_undoes_nothing_that_an_admin_has_changed_and_says_what_it_leaves() {
    let w = World::start().await;
    let file = "email,role,groups\npat@example.com,tenant_admin,admins\n";
    upload(&w, "", file).by(&w.root).await.is(200);
    let path = format!("/users/{}", user(&w, "pat@").await["id"].as_str().unwrap());
    w.patch(&path, json!({"role": "user", "groups": []})).by(&w.root).await.is(200);
    let report = upload(&w, "update=true", file).by(&w.root).await.says(200, "left as they are").says(200, "by hand");
    let pat = user(&w, "pat@").await;
    assert_eq!(json!([report["updated"], pat["role"], pat["groups"]]), json!([0, "user", []]));
    upload(&w, &format!("update=true&tenant_id={}", w.tenant().await), file)
        .by(&w.root)
        .await
        .says(200, "not put there");
    upload(&w, "", "email,blocked\npat@example.com,true\n").by(&w.root).await.says(200, "left as it is");
}

#[tokio::test]
async fn the_platform_proves_its_own_import_later_and_a_tenant_adds_no_factor_or_device_to_it() {
    let (w, a, _) = rivals().await;
    let (query, email) = (format!("update=true&tenant_id={}", a.id), "pat@example.com");
    let file = format!("email,email_verified,password_hash\n{email},false,{CHEAP_HASH}\n");
    upload(&w, &query, file).by(&w.root).await.is(200);
    let id = user(&w, email).await["id"].clone();
    let token = w.post("/enrollment-tokens", json!({"user_id": id})).by(&a.owner).await.is(201);
    assert_eq!(upload(&w, &query, format!("email,email_verified\n{email},true\n")).by(&w.root).await["updated"], 1);
    w.post("/enroll", json!({"enrollment_token": token["token"], "public_key": dpop::DeviceKey::new().jwk()}))
        .await
        .is(401);
    let app = format!("email,totp_secret\n{email},GEZDGNBVGY3TQOJQ\n");
    upload(&w, &query, app).by(&a.owner).await.says(200, "sets up their own");
    assert_eq!(w.context_of(w.sign_in(email).await.text("access_token")).await["email_verified"], "true");
}
