//! Ownership, grants and `POST /authz/check`.

use crate::harness::*;

#[tokio::test]
async fn a_resource_is_for_its_owner_its_grantees_and_its_tenants_admins() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let (owner, friend, manager) =
        (w.member(&tenant, "user").await, w.member(&tenant, "user").await, w.member(&tenant, "tenant_manager").await);
    let (admin, stranger, service) = (
        w.member(&tenant, "tenant_admin").await,
        w.member("default", "tenant_admin").await,
        w.service_key(Some(&tenant)).await,
    );
    let may = async |person: &Person, permission: &str, id: &str| {
        let mut question = json!({"permission": permission, "resource": {"type": "report", "id": id}});
        let own = w.post("/authz/check", question.clone()).by(person).await.is(200)["allowed"] == true;
        question["user_id"] = json!(person.id);
        assert_eq!(w.post("/authz/check", question).by(&service).await.is(200)["allowed"], own);
        own
    };
    w.put("/resources/report/1", json!({"owner_id": owner.id})).by(&owner).await.is(403);
    w.put("/resources/report/1", json!({"owner_id": stranger.id})).by(&service).await.is(400);
    w.put("/resources/report/1", json!({"owner_id": owner.id})).by(&service).await.is(201);
    w.put("/resources/report/2", json!({})).by(&admin).await.is(201);
    for (person, expected) in [
        (&owner, [true, false]),
        (&friend, [false; 2]),
        (&manager, [false, true]),
        (&admin, [true; 2]),
        (&stranger, [false; 2]),
    ] {
        assert_eq!(
            [may(person, "report:read", "1").await, may(person, "report:read", "2").await],
            expected,
            "{}",
            person.email
        );
    }
    assert!(
        !may(&admin, "report:read", "unknown").await
            && !may(&manager, "report:write", "2").await
            && !may(&owner, "tenant.users.manage", "1").await
    );

    let grant = json!({"user_id": friend.id, "permissions": ["report:read"]});
    w.put("/resources/report/1/grants", grant.clone()).by(&friend).await.is(403);
    w.put("/resources/report/1/grants", grant).by(&owner).await.is(200);
    assert!(may(&friend, "report:read", "1").await && !may(&friend, "report:write", "1").await);
    w.delete(&format!("/resources/report/1/grants?user_id={}", friend.id)).by(&owner).await.is(204);
    assert!(!may(&friend, "report:read", "1").await);

    w.grant(&owner, &tenant, "readonly").await;
    assert!(may(&owner, "report:read", "1").await && !may(&owner, "report:write", "1").await);
    let grant = json!({"user_id": friend.id, "permissions": ["report:read"]});
    w.put("/resources/report/1/grants", grant).by(&owner).await.is(403);
    w.delete("/resources/report/1").by(&service).await.is(204);
    assert!(!may(&owner, "report:read", "1").await);
}

#[tokio::test]
async fn only_a_service_or_an_admin_asks_about_someone_else() {
    let w = World::start().await;
    let (manager, pat, service) =
        (w.member("default", "tenant_manager").await, w.user().await, w.service_key(None).await);
    let question = || w.post("/authz/check", json!({"permission": "report:read", "user_id": manager.id}));
    question().by(&pat).await.is(403);
    assert_eq!(question().by(&service).await["allowed"], true);
    assert_eq!(question().by(w.service_key(Some(&w.tenant().await)).await).await["allowed"], false);
    w.patch(&format!("/users/{}", manager.id), json!({"status": "disabled"})).by(&w.root).await.is(200);
    assert_eq!(question().by(&service).await["allowed"], false);
}

#[tokio::test]
async fn with_no_tenant_named_a_resource_is_checked_where_it_was_registered() {
    let w = World::start().await;
    let (pat, service) = (w.member(&w.tenant().await, "user").await, w.service_key(None).await);
    w.grant(&pat, "default", "user").await;
    w.put("/resources/report/1", json!({"owner_id": pat.id})).by(&service).await.is(201);
    let question = json!({"permission": "report:read", "resource": "report/1", "user_id": pat.id});
    assert_eq!(w.post("/authz/check", question).by(&service).await["allowed"], true);
}

#[tokio::test]
async fn a_role_in_one_tenant_answers_for_no_resource_of_another() {
    let w = World::start().await;
    let outsider = w.member(&w.tenant().await, "tenant_admin").await;
    assert!(w.put("/resources/report/1", json!({})).by(&w.root).await.status < 300);
    let question = json!({"permission": "report:read", "resource": "report/1", "tenant_id": "default"});
    w.post("/authz/check", question).by(&outsider).await.is(403);
}
