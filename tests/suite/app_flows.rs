//! A flow that starts in an app ends there, whichever browser opens its mail.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::oauth::REDIRECT;
use crate::harness::*;

const NEW: &str = "new@example.com";

async fn follow(w: &World, jar: &Jar, answer: Reply) -> Reply {
    w.get(&format!("~{}", answer.is(302).header("location"))).jar(jar).await
}

/// Signs in on the page that `answer` leads to, and gives what the place after that says.
async fn sign_in(w: &World, jar: &Jar, answer: Reply, email: &str) -> Reply {
    let next = follow(w, jar, answer).await.is(200).field("next");
    let fields = [("username", email), ("password", OWN_PASSWORD), ("next", &next)];
    follow(w, jar, w.submit(jar, "~/login", &fields).await).await
}

#[tokio::test]
async fn signing_up_ends_in_the_app_which_is_asked_to_start_anew_in_another_browser() {
    let (w, ..) = rivals().await;
    let start = "https://app.example.com/start";
    for (index, (uri, same)) in [(None, false), (Some(start), true), (Some(start), false)].into_iter().enumerate() {
        let (client, email) = (w.client_of(&w.root, json!({"initiate_login_uri": uri})).await, format!("{index}{NEW}"));
        let (first, other) = (w.browser(&w.user().await.email).await, Jar::default());
        let form = follow(&w, &first, client.ask(&w, &first, "prompt=create&state=s").await).await.is(200);
        assert!(form.body.contains("Create account"));
        let fields = [("email", email.as_str()), ("password", OWN_PASSWORD), ("next", &form.field("next"))];
        w.submit(&first, "~/register", &fields).await.is(200);
        let jar = if same { &first } else { &other };
        let fields = [("token", w.mailed_token(&email).await), ("password", OWN_PASSWORD.to_owned())];
        let confirmed = w.submit(jar, "~/verify-email", &[("token", &fields[0].1), ("password", &fields[1].1)]).await;
        let end = sign_in(&w, jar, confirmed, &email).await;
        if uri.is_some() && !same {
            assert!(end.header("location").starts_with(&format!("{start}?iss=")), "{end:?}");
        } else {
            assert!(end.header("location").starts_with(REDIRECT) && end.redirected("state") == "s");
            client.redeem(&w, &end.redirected("code")).await.is(200);
        }
    }
    let closed = World::start().await;
    let asked = closed.client().await.ask(&closed, &Jar::default(), "prompt=create").await;
    assert!(asked.header("location").starts_with("/login?"));
}

#[tokio::test]
async fn a_reset_ends_in_the_app_also_by_way_of_the_keys_and_never_at_a_foreign_site() {
    let w = World::start().await;
    let (client, pat, jar) = (w.client().await, w.user().await, Jar::default());
    w.key(&pat, "read").await;
    let page = follow(&w, &jar, client.ask(&w, &jar, "").await).await;
    assert!(page.body.contains("/forgot-password?next=%2Foauth%2Fauthorize"));
    let reset = async |email: &str, next: &str, other: &Jar| {
        w.submit(&jar, "~/forgot-password", &[("email", email), ("next", next)]).await.is(200);
        let token = w.mailed_token(email).await;
        w.submit(other, "~/reset-password", &[("token", &token), ("new_password", OWN_PASSWORD)]).await
    };
    let other = Jar::default();
    let keys = reset(&pat.email, &page.field("next"), &other).await.is(200);
    let fields = [("review", keys.field("review")), ("next", keys.field("next"))];
    let fields = [("decision", "deny"), ("review", &fields[0].1), ("next", &fields[1].1)];
    let kept = w.submit(&other, "~/reset-password/keys", &fields).await;
    client.redeem(&w, &sign_in(&w, &other, kept, &pat.email).await.redirected("code")).await.is(200);
    let foreign = reset(&w.user().await.email, "https://evil.example/", &Jar::default()).await;
    assert_eq!(foreign.header("location"), "/login?notice=reset");
}

#[tokio::test]
async fn an_invitation_ends_in_its_app_and_a_tenants_app_gets_only_its_members() {
    let (w, a, b) = rivals().await;
    let (client, jar) = (w.client_of(&a.owner, json!({})).await, Jar::default());
    let invite = |more: (&str, &str)| w.post("/invitations", json!({"email": NEW, more.0: more.1}));
    invite(("client_id", &client.id)).by(&b.owner).await.says(400, "client_id");
    invite(("next", "https://evil.example")).by(&a.owner).await.says(400, "next");
    invite(("client_id", &client.id)).by(&a.owner).await.is(202);
    let token = w.mailed_token(NEW).await;
    let accepted = w.submit(&jar, "~/invitation", &[("token", &token), ("password", OWN_PASSWORD)]).await;
    let end = sign_in(&w, &jar, accepted, NEW).await;
    assert!(end.header("location").starts_with("https://app.example.com/?iss=") && end.redirected("tenant_id") == a.id);

    let back = || w.get(&format!("~/oauth/return?client_id={}", client.id));
    assert!(back().await.header("location").starts_with("/login?"));
    back().jar(&w.browser(&b.owner.email).await).await.is(403);
    w.patch(&format!("/tenants/{}", a.id), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.outwait_facts();
    assert!(client.ask(&w, &jar, "").await.is(200).body.contains("/account/?next=%2Foauth%2Fauthorize"));
}
