//! Common passwords, and those made of the user's own name.

use aegis_shared::model::guessable::flaw;
use aegis_shared::model::id::UserId;
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;

use crate::harness::*;

const COMMON: &str = "Password1234!";
const OWN: &str = "Okonkwo.Adaeze-2026";
const GOOD: &str = "Plinth-Marmot-Quarry-83";
const EMAIL: &str = "adaeze.okonkwo@example.com";

#[test]
fn what_a_guesser_tries_early_is_refused_and_passphrases_are_not() {
    let email = Email::parse("a.okonkwo@northwind.example").unwrap();
    let name = Label::parse("Adaeze Okonkwo").ok();
    let user = User { name, ..User::new(UserId::parse("u").unwrap(), email, Time::default()) };
    let wrong = |refused: bool, passwords: &[&str]| -> Vec<String> {
        let misjudged = passwords.iter().filter(|text| flaw(&Secret::new(**text), &user).is_some() != refused);
        misjudged.map(|text| (*text).to_owned()).collect()
    };
    let weak = [
        COMMON,
        "Password123!",
        "P@ssw0rd1234",
        "Qwerty123456!",
        "Welcome12345!",
        "Administrator1!",
        "Iloveyou123!",
        "Ｐassword1234!",
        "Aa1!Aa1!Aa1!",
        "Summer2026!!",
        OWN,
        "Northwind2026!",
        "AdaezeOkonkwo1!",
        "A.okonkwo@northwind.example1",
    ];
    let long = GOOD.repeat(40);
    let strong = [
        GOOD,
        PASSWORD,
        "Okonkwo-plinth-marmot-83",
        "tr0ub4dor&3-Xq",
        "Correct-Horse-9",
        "雨の日は猫と本を読む-Ok7",
        &long,
    ];
    assert_eq!([wrong(true, &weak), wrong(false, &strong)].concat(), Vec::<String>::new());
}

#[tokio::test]
async fn every_hosted_page_refuses_them() {
    let w = World::with(&[("REGISTRATION_ENABLED", "true")]).await;
    let refuses = async |jar: &Jar, page: &str, fields: &[(&str, &str)], field: &str, status| {
        for (password, words) in [(COMMON, "too common"), (OWN, "your name")] {
            w.submit(jar, page, &[fields, &[(field, password)]].concat()).await.says(400, words);
        }
        w.submit(jar, page, &[fields, &[(field, GOOD)]].concat()).await.is(status);
    };
    let jar = Jar::default();
    refuses(&jar, "~/register", &[("email", EMAIL)], "password", 200).await;
    w.settle().await;
    w.post("/invitations", json!({"email": EMAIL})).by(&w.root).await.is(202);
    refuses(&jar, "~/invitation", &[("token", &w.mailed_token(EMAIL).await)], "password", 302).await;
    refuses(&jar, "~/reset-password", &[("token", &w.link("password-reset", EMAIL).await)], "new_password", 302).await;
    w.reset_password(EMAIL, PASSWORD).await.is(204);
    let jar = w.browser(EMAIL).await;
    let by_script = w.post("/auth/change-password", json!({"current_password": PASSWORD, "new_password": COMMON}));
    by_script.jar(&jar).header("referer", format!("{}/account/security", w.dev.url)).await.says(400, "too common");
    refuses(&jar, "~/change-password", &[("current_password", PASSWORD)], "new_password", 302).await;
}

#[tokio::test]
async fn the_api_refuses_them_by_the_setting() {
    for (setting, refused) in [("false", false), ("true", true)] {
        let w = World::with(&[("PASSWORD_REFUSE_COMMON", setting)]).await;
        let made = w.post("/users", json!({"email": "new@example.com", "password": COMMON})).by(&w.root).await;
        let pat = w.session_of(&w.account(json!({"email": EMAIL})).await).await;
        let fields = json!({"current_password": PASSWORD, "new_password": OWN});
        let changed = w.post("/auth/change-password", fields).by(&pat).await;
        let set = w.patch(&format!("/users/{}", pat.id), json!({"password": OWN}));
        // Someone who may not set the password learns nothing of the name.
        set.clone().by(w.member(&w.tenant().await, "tenant_admin").await).await.is(404);
        for reply in [made, changed, set.by(&w.root).await, w.reset_password(EMAIL, OWN).await] {
            assert!(if refused { reply.status == 400 } else { reply.status < 300 }, "{reply:?}");
        }
    }
}
