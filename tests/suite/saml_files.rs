//! Responses and metadata that real identity providers made. They are not part of this repository: the tests that
//! read them look in `../shared/saml`, and skip when it is absent.

use std::path::PathBuf;

use aegis_sso::saml::certificate::read_all;

use crate::harness::process::{aegis, repository, run};
use crate::harness::*;

fn samples() -> Option<PathBuf> {
    let folder = Some(repository().join("../shared/saml")).filter(|folder| folder.is_dir());
    folder.or_else(|| {
        eprintln!("skipped: ../shared/saml is absent");
        None
    })
}

#[test]
fn real_responses_verify_and_fail_when_late_misdirected_or_checked_with_another_key() {
    let Some(folder) = samples() else { return };
    let cases = [
        (
            "entra-response.xml --metadata entra-metadata.xml",
            "2023-11-17T18:39:31Z",
            "ulysse.carion_codomaindata.com#EXT#@ulyssecarioncodomaindata.onmicrosoft.com",
        ),
        ("adfs-response.b64 --cert adfs-cert.pem", "2017-09-21T23:27:06Z", "paul@spstest2.com"),
        ("okta-response.xml --cert okta-cert.pem --audience \"123\"", "2016-07-25T23:20:15Z", "russellhaering"),
        (
            "google-2023-response.xml --metadata google-2023-metadata.xml",
            "2023-11-16T21:20:28Z",
            "ulysse.carion@codomaindata.com",
        ),
        (
            "onelogin-response.b64 --metadata onelogin-metadata.xml --allow-sha1",
            "2016-01-05T17:53:12Z",
            "ross@kndr.org",
        ),
        (
            "pingfederate-response-signed.b64 --cert pingfederate-cert.pem",
            "2017-09-02T00:12:07Z",
            "firstlast@saml.test.nope",
        ),
    ];
    let check = |arguments: String| {
        run(aegis().current_dir(&folder).args(format!("saml check --response {arguments}").split(' ')))
    };
    for (files, at, name_id) in cases {
        let ran = check(format!("{files} --at {at}"));
        assert!(
            ran.ok && serde_json::from_str::<Value>(&ran.out).unwrap()["name_id"] == name_id,
            "{files}: {}",
            ran.err
        );
        assert!(check(files.to_owned()).err.contains("expired"));
        assert!(check(format!("{files} --at {at} --recipient https://other.example.com")).err.contains("recipient"));
    }
    assert!(check("onelogin-response.b64 --metadata onelogin-metadata.xml".into()).err.contains("SHA-1"));
    assert!(check("okta-response.xml --cert adfs-cert.pem".into()).err.contains("does not verify"));
}

#[tokio::test]
async fn real_metadata_imports() {
    let Some(folder) = samples() else { return };
    let w = World::start().await;
    let cases = [
        ("entra-metadata.xml", "https://login.microsoftonline.com/", "redirect", 1),
        ("adfs-rollover-metadata.xml", "https://adfs01.dev.coveo.com/adfs/ls/", "redirect", 2),
        ("shibboleth-aggregate-metadata.xml", "https://idp.testshib.org/idp/profile/SAML2/Redirect/SSO", "redirect", 1),
        ("google-2023-metadata.xml", "https://accounts.google.com/o/saml2/idp?idpid=", "redirect", 1),
        ("onelogin-metadata.xml", "https://app.onelogin.com/", "post", 1),
    ];
    for (file, address, binding, certificates) in cases {
        let saved = w
            .put("/sso/config", json!({"idp_metadata": std::fs::read_to_string(folder.join(file)).unwrap()}))
            .by(&w.root)
            .await
            .is(200);
        assert!(saved.text("idp_sso_url").starts_with(address) && saved["binding"] == binding, "{}", saved.body);
        assert_eq!(saved["certificates"].as_array().unwrap().len(), certificates, "{file}");
    }
    w.put("/sso/config", json!({"idp_metadata": w.get("/sso/metadata").await.body}))
        .by(&w.root)
        .await
        .says(400, "no SAML 2.0 identity provider");
}

#[test]
fn a_certificate_is_the_same_in_every_shape_that_people_paste() {
    let idp = saml::Idp::new();
    let (pem, dump) = (idp.pem(), String::from_utf8(idp.certificate.to_text().unwrap()).unwrap());
    let bare = pem.lines().filter(|line| !line.starts_with("-----")).collect::<Vec<_>>().join("\n");
    let shapes = [
        bare.replace('\n', ""),
        bare.replace('\n', "&#13;\n"),
        pem.replace('\n', " "),
        pem.replace('\n', "\r\n"),
        pem.replace('\n', "\\n"),
        format!("\u{feff}{dump}{pem}"),
        format!("<ds:X509Certificate>{bare}</ds:X509Certificate>"),
        format!("<X509Certificate>{pem}</X509Certificate>"),
        pem.repeat(2),
    ];
    for shape in shapes {
        assert_eq!(read_all(&shape).unwrap(), read_all(&pem).unwrap(), "{shape}");
    }
    assert!(read_all(&bare[..400]).is_err());
    let private = String::from_utf8(idp.key.private_key_to_pem_pkcs8().unwrap()).unwrap();
    for pasted in [private.clone(), pem + &private] {
        assert!(read_all(&pasted).unwrap_err().detail.contains("private key"));
    }
}
