//! The admin API.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::kit::*;

fn idp_metadata(sso_url: &str) -> String {
    let certificate = IDP_KEY.certificate.base64();
    format!(
        "\u{feff}\r\n<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='{IDP}'>
         <IDPSSODescriptor protocolSupportEnumeration='urn:oasis:names:tc:SAML:2.0:protocol'><KeyDescriptor>
         <KeyInfo xmlns='http://www.w3.org/2000/09/xmldsig#'><X509Data><X509Certificate>{certificate}</X509Certificate>
         </X509Data></KeyInfo></KeyDescriptor>
         <SingleSignOnService Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect' Location='{sso_url}'/>
         </IDPSSODescriptor></EntityDescriptor>"
    )
}

#[track_caller]
fn field(reply: &Reply, status: u16) -> Value {
    assert_eq!(reply.header("content-type"), Some("application/problem+json"), "{reply:?}");
    reply.expect(status)["field"].clone()
}

#[test]
fn every_schema_that_the_document_refers_to_is_in_it() {
    let world = World::new();
    let document = world.anonymous().get("/api/openapi.json").expect(200);
    for reference in document.to_string().split("\"#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name}");
    }
}

#[test]
fn the_document_says_that_a_connection_can_be_made_as_a_draft() {
    let document = World::empty(|_| {}).anonymous().get("/api/openapi.json").expect(200);
    let create = &document["paths"]["/api/v1/organizations/{org}/connections"]["post"]["requestBody"];
    assert!(create.to_string().contains("#/components/schemas/Draft"), "{create}");
    assert_eq!(document["components"]["schemas"]["Draft"]["properties"]["draft"]["type"], "boolean");
}

#[test]
fn an_object_can_be_read_sent_back_changed_and_deleted() {
    let world = World::new();
    let admin = world.admin();
    for path in [&format!("/apps/{}", world.app.id), "/organizations/acme/connections/acme", "/organizations/acme"] {
        let read = admin.get(path).expect(200);
        assert!(!read.to_string().contains("PRIVATE KEY") && read.get("client_secret").is_none());
        let changed = admin.patch(path, merged(read.clone(), json!({"name": "Renamed"}))).expect(200);
        assert_eq!(changed, merged(read, json!({"name": "Renamed", "updated_at": changed["updated_at"]})));
        assert_eq!(field(&admin.patch(path, json!({"id": "other"})), 400), "id");
        admin.delete(path).expect(204);
        admin.get(path).expect(404);
    }
    let actors: Vec<_> = admin.list("/events").into_iter().map(|event| event["actor"].clone()).collect();
    assert_eq!(actors, vec!["admin-key"; 9]);
}

#[test]
fn a_wrong_body_names_its_field() {
    let world = World::new();
    let org = |fields| world.admin().post("/organizations", merged(json!({"id": "new"}), fields));
    let app = |fields| world.admin().post("/apps", merged(json!({"name": "A", "redirect_uris": [CALLBACK]}), fields));
    let connection = |fields| world.add_connection("acme", merged(json!({"id": "new"}), fields));
    let cases = [
        (org(json!({"id": "under_score"})), 400, "id"),
        (org(json!({"id": null})), 400, "id"),
        (org(json!({"id": "acme"})), 409, "id"),
        (org(json!({"domains": ["ACME.test"]})), 409, "domains"),
        (org(json!({"domains": ["https://new.test"]})), 400, "domains"),
        (org(json!({"name": "a\0b"})), 400, "name"),
        (org(json!({"domain": "new.test"})), 400, "domain"),
        (app(json!({"redirect_uris": ["http://app.test/callback"]})), 400, "redirect_uris"),
        (app(json!({"redirect_uris": ["javascript:alert(1)"], "public": true})), 400, "redirect_uris"),
        (app(json!({"redirect_uris": ["https://app.test/#x"]})), 400, "redirect_uris"),
        (app(json!({"organizations": ["nobody"]})), 400, "organizations"),
        (app(json!({"signing_alg": "HS256"})), 400, "signing_alg"),
        (connection(json!({"id": "acme"})), 409, "id"),
        (connection(json!({"signatures": "none"})), 400, "signatures"),
        (connection(json!({"require_encrypton": true})), 400, "require_encrypton"),
        (connection(json!({"idp_certificates": []})), 400, "idp_certificates"),
        (connection(json!({"idp_certificates": null})), 400, "idp_certificates"),
        (connection(json!({"idp_sso_url": "http://idp.test/sso"})), 400, "idp_sso_url"),
        (connection(json!({"sp_certificate": IDP_KEY.certificate.pem()})), 400, "sp_private_key"),
        (Reply::of(world.admin().request("POST", "/apps").body("{")), 400, "body"),
    ];
    for (reply, status, name) in cases {
        assert_eq!(field(&reply, status), name, "{reply:?}");
    }
    for accepted in [org(json!({})), app(json!({})), connection(json!({}))] {
        accepted.expect(201);
    }
}

#[test]
fn a_connection_from_metadata_gets_a_key_of_its_own() {
    let world = World::new();
    let create = |id: &str, xml: &str| {
        world
            .admin()
            .post("/organizations/acme/connections", json!({"id": id, "type": "saml", "idp_metadata_xml": xml}))
    };
    let one = create("one", &idp_metadata(SSO_URL)).expect(201);
    let two = create("two", &STANDARD.encode(idp_metadata(SSO_URL))).expect(201);
    assert_ne!(one["sp_certificates"][0]["sha256"], two["sp_certificates"][0]["sha256"]);
    assert_eq!((&one["sp_entity_id"], &one["signatures"]), (&one["sp_metadata_url"], &json!("both")));
    let started = world.begin(&[("connection", "one")]);
    assert_eq!(world.refusal(&started.answer(ADA, |_| {})), "decryption_failed");
    started.post(&started.draft(ADA).seal(&IDP_KEY, None).unwrap()).code();

    let own = world.anonymous().get("/saml/one/metadata").body;
    assert!(own.contains(one["acs_url"].as_str().unwrap()));
    let mistakes = [
        (&*own, "service provider"),
        ("<!DOCTYPE html><html>", "HTML"),
        (&idp_metadata("http://idp.test/sso"), "https"),
    ];
    for (xml, words) in mistakes {
        let detail = create("three", xml).expect(400)["detail"].to_string();
        assert!(detail.contains(words), "{detail}");
    }
}

#[test]
fn a_provider_preset_picks_the_policy_unless_one_is_set() {
    let world = World::new();
    let policy =
        |fields| world.admin().patch("/organizations/acme/connections/acme", fields).expect(200)["signatures"].clone();
    assert_eq!(policy(json!({"provider": "entra"})), "assertion");
    assert_eq!(policy(json!({"signatures": "both"})), "both");
    assert_eq!(policy(json!({"signatures": null, "provider": "keycloak"})), "response");
}

#[test]
fn one_organizations_things_are_not_found_under_another() {
    let world = World::new();
    world.add_org("globex");
    world.sign_in(ADA);
    for kind in ["connections", "users", "logins"] {
        let id = world.admin().list(&format!("/organizations/acme/{kind}"))[0]["id"].as_str().unwrap().to_owned();
        world.admin().get(&format!("/organizations/acme/{kind}/{id}")).expect(200);
        world.admin().get(&format!("/organizations/globex/{kind}/{id}")).expect(404);
        world.admin().get(&format!("/organizations/nobody/{kind}")).expect(404);
    }
    world.admin().patch("/organizations/globex/connections/acme", json!({})).expect(404);
    world.admin().delete("/organizations/globex/connections/acme").expect(404);
}

#[test]
fn lists_come_in_pages_and_can_be_searched() {
    let world = World::empty(|_| {});
    for id in ["ee", "aa", "dd", "bb", "cc"] {
        world.admin().post("/organizations", json!({"id": id, "name": format!("100% {id}")})).expect(201);
    }
    let ids =
        |path| world.admin().list(path).iter().map(|org| org["id"].as_str().unwrap().to_owned()).collect::<Vec<_>>();
    assert_eq!(world.admin().get("/organizations?limit=2").expect(200)["next"], "bb");
    assert_eq!(ids("/organizations?limit=2"), ["aa", "bb", "cc", "dd", "ee"]);
    assert_eq!(ids("/organizations?q=%25+DD"), ["dd"]);
    assert!(ids("/organizations?q=1%25d").is_empty());
    assert_eq!(field(&world.admin().get("/organizations?limit=many"), 400), "query");
}
