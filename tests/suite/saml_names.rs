//! Groups, attributes and subjects are matched exactly.

use crate::harness::saml::{Idp, refused, response};
use crate::harness::*;

const PAT: &str = "pat@example.com";

async fn signed_in_with(w: &World, idp: &Idp, name_id: &str, attributes: &[(&str, &str)]) -> Reply {
    let attribute = |(name, value): &(&str, &str)| {
        format!("<a:Attribute Name=\"{name}\"><a:AttributeValue>{value}</a:AttributeValue></a:Attribute>")
    };
    let more = attributes.iter().map(attribute).collect::<String>() + "</a:AttributeStatement>";
    let trip = w.saml_trip(None, name_id).await;
    trip.post(w, &response(&idp.sign(&trip.assertion.replace("</a:AttributeStatement>", &more)))).await.is(200);
    trip.me(w).await
}

#[tokio::test]
async fn a_group_gives_a_role_only_by_its_exact_name_unless_the_connection_says_otherwise() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({"role_mapping": {"admins": "tenant_admin"}})).await;
    let role = async |group: &str| signed_in_with(&w, &idp, PAT, &[("groups", group)]).await.text("role");
    for near in ["Lunch with interns, admins", "Admins", "admins\u{a0}"] {
        assert_eq!(role(near).await, "user", "{near}");
    }
    assert_eq!(role("admins").await, "tenant_admin");
    let foreign = signed_in_with(&w, &idp, PAT, &[("https://other.example/groups", "admins")]).await;
    assert_eq!(foreign["role"], "user");

    w.put("/sso/config", json!({"group_separator": "ab"})).by(&w.root).await.says(400, "group_separator");
    w.put("/sso/config", json!({"group_separator": ";", "ignore_group_case": true})).by(&w.root).await.is(200);
    assert_eq!([role("a; Admins").await, role("a,admins").await], ["tenant_admin", "user"]);

    let by_name = json!({"role_mapping": {}, "attribute_mapping": {"role": "groups"}, "ignore_group_case": false});
    w.put("/sso/config", by_name).by(&w.root).await.is(200);
    assert_eq!([role("tenant_admin\u{a0}").await, role("tenant_admin").await], ["user", "tenant_admin"]);
}

#[tokio::test]
async fn the_attribute_that_was_configured_beats_any_that_resembles_it() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({"attribute_mapping": {"email": "mail"}})).await;
    let alike = [("http://other.example/mail", ROOT_EMAIL), ("MAIL", ROOT_EMAIL), ("mail", PAT)];
    assert_eq!(signed_in_with(&w, &idp, "one", &alike).await["email"], PAT);
    let standard = [("http://other.example/mail", ROOT_EMAIL), ("urn:mace:dir:attribute-def:mail", "kim@example.com")];
    assert_eq!(signed_in_with(&w, &idp, "two", &standard).await["email"], "kim@example.com");
}

#[tokio::test]
async fn a_name_that_only_looks_like_a_members_signs_in_as_nobody() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({})).await;
    signed_in_with(&w, &idp, "kim@example.com", &[]).await;
    for alike in [
        "kim@example.com\u{a0}",
        "\u{2003}kim@example.com",
        "ki\u{200b}m@example.com",
        "\u{212a}im@example.com",
        "mailto:kim@example.com",
        "x &lt;kim@example.com>",
    ] {
        refused(&w, w.saml_trip(None, alike).await.complete(&w, &idp), "no usable e-mail address").await;
    }
    assert_eq!(signed_in_with(&w, &idp, "\n  Kim@Example.com\n", &[]).await["email"], "kim@example.com");
}
