//! Each storage call of each flow fails in turn, in every way. The proxy itself sees to it that no change commits
//! without its audit entry.

use crate::harness::dpop::DeviceKey;
use crate::harness::proxy::Fault;
use crate::harness::*;

struct Case {
    call: Call,
    /// The answer with no fault.
    status: u16,
    /// The answer to a retry after the first try took effect unseen.
    spent: Option<u16>,
}

/// A fresh instance of one flow for `pat`, who has another session that none of them should end.
async fn prepare(w: &World, flow: &str, pat: &Person, idp: &saml::Idp) -> Case {
    let case = |call, status, spent| Case { call, status, spent };
    let user = async || w.account(json!({})).await;
    match flow {
        "sign in" => case(w.login(&pat.email, PASSWORD), 200, None),
        "wrong password" => case(w.login(&user().await, "wrong"), 401, None),
        "refresh" => case(w.refresh(&w.session_of(&pat.email).await.refresh), 200, None),
        "sign out" => case(w.call("POST", "/auth/logout").by(w.session_of(&pat.email).await), 204, Some(401)),
        "authorize" => case(w.get("~/demo/x").header("cookie", format!("aegis_token={}", pat.token)), 200, None),
        "authorize a key" => case(w.get("~/demo/x").by(w.key(pat, "read").await.text("key")), 200, None),
        "authorize a signed-out token" => {
            let gone = w.session_of(&pat.email).await;
            w.call("POST", "/auth/logout").by(&gone).await.is(204);
            case(w.get("~/demo/x").by(gone), 401, None)
        }
        "change password" => {
            let fields = json!({"current_password": PASSWORD, "new_password": "Another-Good-Password-5"});
            case(w.post("/auth/change-password", fields).by(w.user().await), 200, Some(401))
        }
        "second factor" => {
            let email = w.account(json!({"totp_secret": "GEZDGNBVGY3TQOJQ"})).await;
            case(w.second_step(&w.pending(&email).await, &w.code("GEZDGNBVGY3TQOJQ", 30)), 200, Some(401))
        }
        "magic link" => case(
            w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", &user().await).await})),
            200,
            Some(401),
        ),
        "reset" => case(
            w.post(
                "/auth/password-reset/confirm",
                json!({"token": w.link("password-reset", &user().await).await, "new_password": PASSWORD}),
            ),
            204,
            Some(400),
        ),
        "create a key" => case(w.post("/api-keys", json!({"name": "k"})).by(pat), 201, None),
        "revoke a key" => {
            case(w.delete(&format!("/api-keys/{}", w.key(pat, "read").await.text("id"))).by(pat), 204, Some(404))
        }
        "create a user" => case(
            w.post("/users", json!({"email": format!("new.{}", user().await), "password": PASSWORD})).by(&w.root),
            201,
            Some(409),
        ),
        "disable a user" => case(
            w.patch(&format!("/users/{}", w.user().await.id), json!({"status": "disabled"})).by(&w.root),
            200,
            None,
        ),
        "list keys" => case(w.get("/api-keys").by(&w.root), 200, None),
        "introspect" => {
            case(w.post("/auth/introspect", json!({"token": pat.token})).by(w.service_key(None).await), 200, None)
        }
        "oauth code" => case(w.client().await.exchange(w, pat).await, 200, Some(400)),
        "enrol" => case(w.enrolment(pat, &DeviceKey::new()).await, 201, Some(401)),
        "saml" => case(w.saml_trip(None, &pat.email).await.complete(w, idp), 200, Some(401)),
        "say yes" => {
            let maker = w.member("default", "tenant_manager").await;
            let email = format!("made.{}", maker.email);
            w.post("/users", json!({"email": email, "password": PASSWORD})).by(maker).await.is(201);
            w.reset_password(&email, PASSWORD).await.is(204);
            case(w.call("POST", "/auth/memberships/default/accept").by(w.session_of(&email).await), 204, None)
        }
        "leave" => case(w.delete("/auth/memberships/default").by(w.user().await), 204, Some(404)),
        "disown" => {
            let token = w.link("password-reset", &w.account(json!({"email_verified": false})).await).await;
            let fields = json!({"token": token, "new_password": PASSWORD, "new_account": true});
            case(w.post("/auth/password-reset/confirm", fields), 204, Some(400))
        }
        "end keys" => {
            let (owner, jar) = (w.user().await, Jar::default());
            w.key(&owner, "read").await;
            let token = w.link("password-reset", &owner.email).await;
            let page =
                w.submit(&jar, "~/reset-password", &[("token", &token), ("new_password", PASSWORD)]).await.is(200);
            let fields = [("review", page.field("review")), ("csrfmiddlewaretoken", page.field("csrfmiddlewaretoken"))];
            let fields = [("decision", "allow"), (fields[0].0, &fields[0].1), (fields[1].0, &fields[1].1)];
            case(w.form("~/reset-password/keys", &fields).jar(&jar), 302, Some(400))
        }
        "change a profile" => case(w.patch("/auth/me", json!({"preferences": {"a": 1}})).by(pat), 200, None),
        "change settings" => case(w.patch("/settings", json!({"claims": {"r": "role"}})).by(&w.root), 200, None),
        "define a role" => {
            let name = user().await.replace(['@', '.'], "_");
            case(w.post("/roles", json!({"name": name, "level": 5})).by(&w.root), 201, Some(409))
        }
        "set a hook" => {
            case(w.put("/hooks/verify_password", json!({"url": "https://hooks.example.com"})).by(&w.root), 200, None)
        }
        "move in" => {
            let email = format!("moved.{}", user().await);
            w.hook("verify_password", json!({"allow": true})).await;
            case(w.login(&email, PASSWORD), 200, None)
        }
        "manage as a client" => {
            let client = w.client_of(&w.root, json!({"role": "admin"})).await;
            case(w.get("/tenants").by(client.own_token(w).await.text("access_token")), 200, None)
        }
        "make a tenant" => case(w.post("/auth/tenants", json!({"name": "Own"})).by(w.user().await), 201, None),
        "invite" => case(w.post("/invitations", json!({"email": user().await})).by(&w.root), 202, None),
        "list invitations" | "send again" | "withdraw" | "accept" => {
            let email = format!("guest.{}", user().await);
            let id = w.post("/invitations", json!({"email": email})).by(&w.root).await.is(202).text("id");
            let acceptance = json!({"token": w.mailed_token(&email).await, "password": PASSWORD});
            match flow {
                "list invitations" => case(w.get("/invitations").by(&w.root), 200, None),
                "send again" => case(w.call("POST", &format!("/invitations/{id}/resend")).by(&w.root), 202, None),
                "withdraw" => case(w.delete(&format!("/invitations/{id}")).by(&w.root), 204, Some(404)),
                _ => case(w.post("/auth/invitations/accept", acceptance), 200, Some(400)),
            }
        }
        "back to the app" => case(w.get(&format!("~/oauth/return?client_id={}", w.client().await.id)), 302, None),
        _ => unreachable!(),
    }
}

const FLOWS: [&str; 37] = [
    "sign in",
    "wrong password",
    "refresh",
    "sign out",
    "authorize",
    "authorize a key",
    "authorize a signed-out token",
    "change password",
    "second factor",
    "magic link",
    "reset",
    "create a key",
    "revoke a key",
    "create a user",
    "disable a user",
    "list keys",
    "introspect",
    "oauth code",
    "enrol",
    "saml",
    "say yes",
    "leave",
    "disown",
    "end keys",
    "change a profile",
    "change settings",
    "define a role",
    "manage as a client",
    "make a tenant",
    "invite",
    "list invitations",
    "send again",
    "withdraw",
    "accept",
    "back to the app",
    "set a hook",
    "move in",
];

/// Fails each call of the flow in turn. Returns how many calls it has.
async fn fail_each_call(w: &World, flow: &str, fault: Fault, pat: &Person, idp: &saml::Idp) -> usize {
    for index in 0.. {
        let Case { call, status, spent } = prepare(w, flow, pat, idp).await;
        w.proxy.reset(Some((index, fault)));
        let (reply, calls) = (call.clone().await, w.proxy.operations());
        w.proxy.reset(None);
        let story = format!("{flow}, with {fault:?} at call {index} of {calls:?}: {} {}", reply.status, reply.body);
        let right = |reply: &Reply| reply.status == status && reply["active"] != false && reply["items"] != json!([]);
        if reply.status == 503 {
            assert!(
                reply.cookies().is_empty() && !reply.header("retry-after").is_empty() && fault != Fault::AnswerLost,
                "{story}"
            );
            let retry = call.await;
            assert!(
                right(&retry) || (fault == Fault::AllAnswersLost && Some(retry.status) == spent),
                "{story}, then {retry:?}"
            );
        } else {
            assert!(right(&reply), "{story}");
        }
        if index >= calls.len() {
            return index;
        }
    }
    unreachable!()
}

async fn every_flow_stays_right(fault: Fault, flows: &[&str]) {
    // With so low a threshold, a fault that was counted as a wrong guess would lock the account.
    let limits = [
        ("RATE_LIMIT_PER_MINUTE", "100000"),
        ("LOGIN_RATE_LIMIT_PER_MINUTE", "1000"),
        ("REFRESH_REUSE_GRACE_SECONDS", "600"),
    ];
    let impatient = (fault == Fault::TimeOut).then_some(IMPATIENT);
    let w = World::with(
        &[
            limits.as_slice(),
            impatient.as_slice(),
            &[
                LIMITED,
                ("TENANT_SELF_SERVICE", "true"),
                ("LOCKOUT_THRESHOLD", "3"),
                ("MAX_CONCURRENT_SESSIONS", "1000"),
            ],
        ]
        .concat(),
    )
    .await;
    let (pat, idp) = (w.user().await, w.saml_idp(json!({})).await);
    w.expect_faults();
    for flow in flows {
        assert!(fail_each_call(&w, flow, fault, &pat, &idp).await > 0, "{flow}");
        assert_eq!(w.demo(&pat).await, 200, "after {flow}");
    }
    w.sign_in(&pat.email).await;
    assert!(w.audited("auth.lockout").await.is_empty());
}

#[tokio::test]
async fn every_flow_stays_right_when_throttled() {
    every_flow_stays_right(Fault::Throttled, &FLOWS).await;
}

#[tokio::test]
async fn every_flow_stays_right_on_a_server_error() {
    every_flow_stays_right(Fault::ServerError, &FLOWS).await;
}

#[tokio::test]
async fn every_flow_stays_right_on_conflicts_unprocessed_keys_and_empty_pages() {
    every_flow_stays_right(Fault::Partial, &FLOWS).await;
}

#[tokio::test]
async fn every_flow_stays_right_when_an_answer_is_lost() {
    every_flow_stays_right(Fault::AnswerLost, &FLOWS).await;
}

#[tokio::test]
async fn every_flow_stays_right_when_all_answers_to_a_call_are_lost() {
    every_flow_stays_right(Fault::AllAnswersLost, &FLOWS).await;
}

/// Each time-out is real waiting, so the flows run side by side, each on a thread with a deployment of its own.
#[test]
fn every_flow_stays_right_on_a_time_out() {
    std::thread::scope(|scope| {
        for flows in FLOWS.chunks(3) {
            scope.spawn(|| {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                    .unwrap()
                    .block_on(every_flow_stays_right(Fault::TimeOut, flows))
            });
        }
    });
}

#[tokio::test]
async fn the_worker_finishes_its_work_whichever_call_fails() {
    let w = World::start().await;
    w.expect_faults();
    w.tick().await;
    for fault in [Fault::ServerError, Fault::Partial, Fault::AnswerLost, Fault::AllAnswersLost] {
        for index in 0.. {
            let email = w.account(json!({})).await;
            w.settle().await;
            w.post("/auth/magic-link/request", json!({"email": email})).await.is(202);
            w.proxy.reset(Some((index, fault)));
            w.settle().await;
            let calls = w.proxy.operations().len();
            w.proxy.reset(None);
            w.wait(61);
            w.tick().await;
            w.post("/auth/magic-link/verify", json!({"token": w.mailed_token(&email).await})).await.is(200);
            if index >= calls {
                break;
            }
        }
    }
    w.settle().await;
    let days = w.get("/overview?days=2").by(&w.root).await["days"].clone();
    assert_eq!(
        days[0]["sign_ins"].as_u64().unwrap() + days[1]["sign_ins"].as_u64().unwrap(),
        w.audited("auth.login").await.len() as u64
    );
    assert_eq!(w.get("/audit-logs/verify").by(&w.root).await["problems"], json!([]));
}

#[tokio::test]
async fn stale_indexes_change_no_decision() {
    let w = World::start().await;
    let (pat, admin) = (w.user().await, w.member("default", "admin").await);
    let old = w.key(&pat, "read").await;
    w.proxy.freeze_stale_reads().await;

    let (new, jar) = (w.key(&pat, "read").await.text("key"), w.browser(&pat.email).await);
    w.delete(&format!("/api-keys/{}", old.text("id"))).by(&pat).await.is(204);
    assert_eq!(
        ([w.demo(old.text("key")).await, w.demo(&new).await], w.get("/api-keys").by(&pat).await.items()),
        ([401, 200], vec![])
    );
    w.call("POST", &format!("/users/{}/revoke", pat.id)).by(&admin).await.is(204);
    assert_eq!([w.demo(&new).await, w.get("~/demo/x").jar(&jar).await.status], [401; 2]);
    let newcomer = w.user().await;
    w.post("/users", json!({"email": newcomer.email, "password": PASSWORD})).by(&admin).await.is(409);
    w.post("/rbac/revoke", json!({"user_id": admin.id, "role": "admin"})).by(&w.root).await.is(200);
    w.get("/users").by(&admin).await.is(403);
}

#[tokio::test]
async fn with_the_table_down_only_health_and_static_files_answer() {
    let w = World::start().await;
    w.expect_faults();
    w.proxy.set_down(true);
    for (path, status) in
        [("~/healthz", 200), ("~/admin/", 200), ("~/readyz", 503), ("/auth/me", 503), ("~/demo/x", 503)]
    {
        w.get(path).by(&w.root).await.is(status);
    }
}

#[tokio::test]
async fn an_import_reports_no_fault_as_a_bad_row() {
    let w = World::start().await;
    w.expect_faults();
    for index in 0.. {
        w.proxy.reset(Some((index, Fault::ServerError)));
        let reply = w.post("/users/import", json!({"email": format!("row{index}@example.com")})).by(&w.root).await;
        assert!(reply.status == 503 || reply["created"] == 1, "call {index}: {reply:?}");
        if index >= w.proxy.operations().len() {
            break;
        }
    }
}
