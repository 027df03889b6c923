//! What reaches libxml2 and xmlsec before anyone has signed in, and what they could do with it.

use std::net::TcpListener;

use aegis_sso::saml::xml;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::harness::saml::{Idp, addressed, between, encrypt, our_certificate, refused, response};
use crate::harness::*;

const PAT: &str = "pat@example.com";
const SECOND_DECLARATION: &str = r#"<?xml version="1.0"?><?xml version="1.0" encoding="ISO-8859-1"?>"#;

#[tokio::test]
async fn a_second_declaration_is_refused_in_a_response_an_encrypted_assertion_and_metadata() {
    let w = World::start().await;
    let (idp, ours) = (w.saml_idp(json!({})).await, our_certificate(&w).await);
    for start in [SECOND_DECLARATION.to_owned(), SECOND_DECLARATION.replace("?><?", "?>\n<!-- --><?")] {
        let trip = w.saml_trip(None, PAT).await;
        let signed = idp.sign(&trip.assertion);
        refused(&w, trip.post(&w, &format!("{start}{}", response(&signed))), "declaration after its start").await;
        let hidden = response(&encrypt(&format!("{start}{signed}"), &ours, "aes128-gcm"));
        refused(&w, trip.post(&w, &hidden), "declaration after its start").await;
        let metadata = json!({"idp_metadata": format!("{start}<a/>")});
        w.put("/sso/config", metadata).by(&w.root).await.says(400, "declaration after its start");
    }
    let marked_twice = json!({"idp_metadata": "<?xml version=\"1.0\"?>\u{feff}<a/>"});
    w.put("/sso/config", marked_twice).by(&w.root).await.says(400, "does not start with a tag");

    // roxmltree takes a name of any length, and libxml2 would skip this one and carry on.
    let trip = w.saml_trip(None, PAT).await;
    let long_name = format!("<p:Extensions><{}/></p:Extensions>{}", "x".repeat(60_000), idp.sign(&trip.assertion));
    refused(&w, trip.post(&w, &response(&long_name)), "two parsers would differ").await;
}

/// The screen is not involved: these go straight to xmlsec. Signing a reference runs it just as verifying does.
#[test]
fn xmlsec_itself_opens_no_file_or_address_and_runs_no_xslt() {
    let (idp, listener) = (Idp::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (key, file) = (idp.key.private_key_to_der().unwrap(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, "<a/>").unwrap();
    let (address, (reached, arrivals)) = (listener.local_addr().unwrap(), std::sync::mpsc::channel());
    std::thread::spawn(move || listener.incoming().try_for_each(|_connection| reached.send(())));

    let template = |from: &str, to: &str| idp.with_template(&response(""), |plain| plain.replace(from, to));
    let plain = template("<Transforms>", "<Transforms>");
    assert!(aegis_xmlsec::sign(&plain, &key).is_ok());
    let transforms = format!("<Transforms>{}</Transforms>", between(&plain, "<Transforms>", "</Transforms>"));
    let pointing_at = |uri: String| template("#_response", &uri).replace(&transforms, "");
    let with = |name: &str, inside: &str| {
        let transform = format!(r#"<Transform Algorithm="http://www.w3.org/TR/1999/{name}">{inside}</Transform>"#);
        template("</Transforms>", &format!("{transform}</Transforms>"))
    };
    let stylesheet = r#"<x:stylesheet xmlns:x="http://www.w3.org/1999/XSL/Transform" version="1.0"/>"#;
    for document in [
        pointing_at(format!("file://{}", file.path().display())),
        pointing_at(file.path().display().to_string()),
        pointing_at(format!("http://{address}/")),
        with("REC-xslt-19991116", stylesheet),
        with("REC-xpath-19991116", "<XPath>true()</XPath>"),
    ] {
        assert!(aegis_xmlsec::sign(&document, &key).is_err(), "{document}");
        assert_eq!(aegis_xmlsec::signed_text(&document, idp.certificate.to_der().unwrap()), None);
    }
    assert!(arrivals.try_recv().is_err());
}

#[tokio::test]
async fn what_makes_canonicalisation_slow_is_refused_before_it_starts() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({})).await;
    let declared = |from: usize, count: usize| -> String {
        (from..from + count).map(|n| format!(" xmlns:n{n}=\"urn:{n}\"")).collect()
    };
    let nested: String = (0..10).map(|level| format!("<e{}>", declared(level * 60, 60))).collect();
    let leaves = "<l/>".repeat(1600);
    let prefixes = format!("<i PrefixList=\"{}\"/>", "a ".repeat(2000));
    let cases = [
        ("namespaces in scope", format!("{nested}{leaves}{}", "</e>".repeat(10))),
        ("too intricate", format!("<e{}>{leaves}</e>", declared(0, 60))),
        ("too intricate", format!("<e xmlns=\"urn:{}\">{leaves}</e>", "x".repeat(20_000))),
        ("too intricate", "<l/>".repeat(100_000)),
        ("too intricate", format!("{prefixes}{leaves}")),
        ("prefix is longer", format!("<e xmlns:{}=\"urn:x\"/>", "p".repeat(33))),
    ];
    for (cause, padding) in cases {
        let trip = w.saml_trip(None, PAT).await;
        let padded = response(&format!("<p:Extensions>{padding}</p:Extensions>{}", idp.sign(&trip.assertion)));
        refused(&w, trip.post(&w, &padded), cause).await;
    }
}

#[tokio::test]
async fn a_person_in_a_thousand_groups_signs_in_whichever_of_ten_certificates_signs_twice() {
    let w = World::start().await;
    let (idp, others) = (Idp::new(), (0..9).map(|_| Idp::new().pem()).collect::<String>());
    w.put("/sso/config", idp.config(json!({"idp_certificate": others + &idp.pem()}))).by(&w.root).await.is(200);
    // Okta declares both namespaces on every value.
    let value = r#"<a:AttributeValue xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="xs:string">A group with a long name</a:AttributeValue>"#;
    let trip = w.saml_trip(None, PAT).await;
    let assertion = trip.assertion.replace("<a:AttributeValue>staff</a:AttributeValue>", &value.repeat(1000));
    trip.post(&w, &idp.sign(&addressed(&w, &idp.sign(&assertion)))).await.is(200);
}

/// Everything in a document that a signature covers.
fn shape(document: &roxmltree::Document<'_>) -> Vec<String> {
    let describe = |node: roxmltree::Node<'_, '_>| {
        let attributes: Vec<_> = node.attributes().map(|one| (one.namespace(), one.name(), one.value())).collect();
        let own_text = node.text().filter(|_| !node.is_element());
        // libxml2 turns a carriage return in a comment or an instruction into a line feed, as it should. Nobody reads those.
        let note = format!("{:?}", (own_text.filter(|_| node.is_text()), node.pi().map(|pi| pi.target)));
        format!("{} {:?} {:?} {attributes:?} {note}", node.ancestors().count(), node.node_type(), node.tag_name())
    };
    document.descendants().filter(|node| !node.is_text() || node.text() != Some("")).map(describe).collect()
}

#[test]
fn libxml2_reads_whatever_the_screen_accepts_as_the_screen_did() {
    let soup = |pieces: &'static str, most| {
        vec(select(pieces.split('¦').collect::<Vec<_>>()), 0..most).prop_map(|parts| parts.concat())
    };
    let prologue = soup(
        "<?xml version=\"1.0\"?>¦<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>¦<?xml version=\"1.0\" encoding=\"UTF-7\"?>¦\
         <?xml\tversion=\"1.1\"?>¦<?XML a?>¦<?xml-stylesheet a?>¦\u{feff}¦ ¦\n¦<!--é-->¦<!DOCTYPE r>",
        4,
    );
    let attributes = soup(
        " a=\"é\"¦ b='1\t2\r\n3'¦ c=\"&#9;&#13;&#10;&lt;\"¦ p:a=\"2\"¦ xmlns=\"urn:d\"¦ xmlns=\"\"¦ xmlns:q=\"urn:p\"¦ q:a=\"3\"¦\
         xmlns:p=\"\"¦ xml:id=\" x \"¦ d=\">\"¦ e=\"&#0;\"¦ f=\"\u{85}\u{2028}\"¦ :g=\"\"¦ p:xmlns=\"urn:e\"",
        3,
    );
    let content = soup(
        "x¦é¦\r\n¦\r¦&#13;¦&amp;¦&#x10FFFF;¦&#xD800;¦&#xFFFE;¦&nbsp;¦\u{85}¦\u{feff}¦\u{1}¦<![CDATA[<b/>\r\n]]>¦<![CDATA[]]>¦]]¦>¦\
         <!--a-->¦<!--+AC0ALQA+-<b/>+ADw-!+AC0ALQ--->¦<!--a--->¦<!-->¦<?p a?>¦<?p?>¦<?xml a?>¦<b/>¦<p:b>y</p:b>¦<p:b:c/>¦<:b/>¦\
         <b xmlns=\"urn:b\"><c/></b >¦<é·/>¦<q:b/>¦<xml:b/>¦<xmlns:b/>",
        5,
    );
    let documents = (prologue, attributes, content).prop_map(|(prologue, attributes, content)| {
        format!("{prologue}<r xmlns:p=\"urn:p\"><e{attributes}>é{content}</e></r>")
    });
    let cases = ProptestConfig::default().cases.max(20_000);
    let config = ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases, ..Default::default() };
    let compared = std::cell::Cell::new(0);
    let outcome = TestRunner::new(config).run(&documents, |text| {
        let accepted = xml::parse(&text).ok().filter(|ours| aegis_xmlsec::is_unambiguous(ours.input_text()));
        let Some(ours) = accepted else { return Ok(()) };
        // As samael parses it. What libxml2 writes back is plain, and has nothing that could be read in two ways.
        let theirs = libxml::parser::Parser::default().parse_string(ours.input_text()).unwrap().to_string();
        prop_assert_eq!(shape(&ours), shape(&roxmltree::Document::parse(&theirs).unwrap()));
        compared.set(compared.get() + 1);
        Ok(())
    });
    outcome.unwrap();
    assert!(compared.get() > 1000, "only {} documents were accepted", compared.get());
}
