//! The OpenID Connect provider, as apps meet it.

use chrono::TimeDelta;
use serde_json::json;
use ssobridge::testkit::crypto::hash::sha256;

use super::kit::*;

const VERIFIER: &str = "a-verifier-of-forty-three-characters-or-more";

fn code(world: &World, changes: &[(&str, &str)]) -> String {
    world.begin(changes).answer(ADA, |_| {}).code()
}

#[test]
fn an_unregistered_uri_or_unknown_client_is_never_redirected_to() {
    let world = World::new();
    let near = [
        "",
        "https://app.test/callback/",
        "https://app.test/callback?x=1",
        "https://APP.test/callback",
        "https://evil.test/",
    ];
    let wrong =
        near.map(|uri| ("redirect_uri", uri)).into_iter().chain([("client_id", "nobody"), ("client_id", "a\0")]);
    for change in wrong {
        let page = world.authorize(&world.browser(), &[change, ("response_type", "token")]);
        assert_eq!((page.status, page.header("location")), (400, None), "{change:?}");
    }
    world
        .authorize(&world.browser(), &[("redirect_uri", CALLBACK), ("redirect_uri", "https://evil.test/")])
        .expect(400);
}

#[test]
fn other_errors_go_back_to_the_app_with_state_and_issuer() {
    let world = World::new();
    let (public, challenge) = (world.add_app(json!({"public": true})), sha256(VERIFIER));
    let cases: [(&str, &[(&str, &str)]); 10] = [
        ("unsupported_response_type", &[("response_type", "token")]),
        ("invalid_request", &[("response_type", "")]),
        ("invalid_scope", &[("scope", "email")]),
        ("invalid_request", &[("nonce", "one"), ("nonce", "two")]),
        ("invalid_request", &[("client_id", &public.id)]),
        ("invalid_request", &[("code_challenge", &challenge)]),
        ("invalid_request", &[("code_challenge", &challenge), ("code_challenge_method", "plain")]),
        ("invalid_request", &[("code_challenge", "short"), ("code_challenge_method", "S256")]),
        ("request_not_supported", &[("request", "e30.e30.")]),
        ("login_required", &[("prompt", "none")]),
    ];
    for (error, changes) in cases {
        let back = world.authorize(&world.browser(), changes);
        assert_eq!(back.param("error").as_deref(), Some(error), "{changes:?}");
        assert_eq!(
            (back.param("state").unwrap().as_str(), back.param("iss").unwrap()),
            ("the state", world.url.clone())
        );
    }
}

#[test]
fn pkce_binds_the_code_and_does_not_replace_a_secret() {
    let world = World::new();
    let challenge = sha256(VERIFIER);
    for app in [world.add_app(json!({"public": true})), world.app.clone()] {
        let code =
            code(&world, &[("client_id", &app.id), ("code_challenge", &challenge), ("code_challenge_method", "S256")]);
        for wrong in ["", &challenge, &VERIFIER.to_uppercase()] {
            assert_eq!(world.redeem(&app, &code, &[("code_verifier", wrong)]).expect(400)["error"], "invalid_grant");
        }
        let other_secret =
            App { secret: if app.secret.is_empty() { "x".into() } else { String::new() }, ..app.clone() };
        assert_eq!(
            world.redeem(&other_secret, &code, &[("code_verifier", VERIFIER)]).expect(401)["error"],
            "invalid_client"
        );
        world.redeem(&app, &code, &[("code_verifier", VERIFIER)]).expect(200);
    }
    let stripped = world.redeem(&world.app, &code(&world, &[]), &[("code_verifier", VERIFIER)]);
    assert_eq!(stripped.expect(400)["error"], "invalid_grant");
}

#[test]
fn the_secret_is_taken_by_basic_in_both_spellings() {
    let world = World::new();
    let app = world.add_app(json!({"client_secret": "with+plus and 100% more"}));
    let basic = |secret: &str, more: &[(&str, &str)]| {
        let code = code(&world, &[("client_id", &app.id)]);
        let form =
            [&[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)], more].concat();
        Reply::of(world.anonymous().request("POST", "/oauth/token").basic_auth(&app.id, Some(secret)).form(&form))
    };
    assert_eq!(basic(&app.secret, &[]).header("cache-control"), Some("no-store"));
    basic(&app.secret, &[]).expect(200);
    basic("with%2Bplus+and+100%25+more", &[]).expect(200);
    let wrong = basic("another", &[]);
    assert_eq!(wrong.expect(401)["error"], "invalid_client");
    assert!(wrong.header("www-authenticate").unwrap().starts_with("Basic"));
    assert_eq!(basic(&app.secret, &[("client_secret", &app.secret)]).expect(400)["error"], "invalid_request");
}

#[test]
fn a_code_is_for_one_app_one_uri_and_one_minute() {
    let world = World::new();
    let (code, late) = (code(&world, &[]), code(&world, &[]));
    let error = |reply: Reply| reply.expect(400)["error"].clone();
    assert_eq!(error(world.redeem(&world.add_app(json!({})), &code, &[])), "invalid_grant");
    let elsewhere = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", "https://app.test/")];
    assert_eq!(error(world.call(&world.app, "token", &elsewhere)), "invalid_grant");
    assert_eq!(error(world.call(&world.app, "token", &[("grant_type", "password")])), "unsupported_grant_type");
    world.redeem(&world.app, &code, &[]).expect(200);
    world.advance(TimeDelta::seconds(60));
    assert_eq!(error(world.redeem(&world.app, &late, &[])), "invalid_grant");
}

#[test]
fn a_second_use_of_a_code_revokes_what_it_gave() {
    let world = World::new();
    let code = code(&world, &[]);
    let tokens = world.redeem(&world.app, &code, &[]).expect(200);
    world.advance(TimeDelta::minutes(2));
    world.userinfo(&tokens).expect(200);
    assert_eq!(world.redeem(&world.app, &code, &[]).expect(400)["error"], "invalid_grant");
    world.userinfo(&tokens).expect(401);
    assert_eq!(world.events("code.reused").len(), 1);
}

#[test]
fn of_eight_simultaneous_uses_of_a_code_exactly_one_succeeds() {
    let world = World::new();
    let code = code(&world, &[]);
    let mut statuses = eight_at_once(|_| world.redeem(&world.app, &code, &[]).status);
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 400, 400, 400, 400, 400, 400, 400]);
}

#[test]
fn userinfo_takes_only_a_live_access_token() {
    let world = World::new();
    let tokens = world.sign_in(ADA);
    let access = tokens["access_token"].as_str().unwrap();
    world.anonymous().form("/oauth/userinfo", &[("access_token", access)]).expect(200);
    assert_eq!(world.anonymous().get("/oauth/userinfo").header("www-authenticate"), Some("Bearer"));
    let (signed, _) = access.rsplit_once('.').unwrap();
    let id_signature = tokens["id_token"].as_str().unwrap().rsplit_once('.').unwrap().1;
    for wrong in [tokens["id_token"].clone(), json!(format!("{signed}.")), json!(format!("{signed}.{id_signature}"))] {
        let refused = world.userinfo(&json!({"access_token": wrong}));
        assert_eq!((refused.status, refused.header("www-authenticate")), (401, Some("Bearer error=\"invalid_token\"")));
    }
    world.advance(TimeDelta::minutes(5));
    world.userinfo(&tokens).expect(401);
}

#[test]
fn claims_follow_the_scopes_and_the_algorithm_follows_the_app() {
    let world = World::new();
    let app = world.add_app(json!({"signing_alg": "ES256", "audience": "https://api.test"}));
    let tokens =
        world.redeem(&app, &code(&world, &[("client_id", &app.id), ("scope", "openid phone")]), &[]).expect(200);
    assert_eq!(tokens["scope"], "openid");
    for claims in [world.claims(&tokens["id_token"]), world.userinfo(&tokens).expect(200)] {
        assert!(claims["org_id"] == "acme" && claims.get("email").is_none() && claims.get("groups").is_none());
    }
    let header = jsonwebtoken::decode_header(tokens["access_token"].as_str().unwrap()).unwrap();
    assert_eq!((header.alg, header.typ.as_deref()), (jsonwebtoken::Algorithm::ES256, Some("at+jwt")));
    assert_eq!(world.claims(&tokens["access_token"])["aud"], "https://api.test");
}

#[test]
fn the_published_keys_have_no_private_part() {
    let world = World::empty(|_| {});
    let discovery = world.anonymous().get("/.well-known/openid-configuration").expect(200);
    assert_eq!(discovery["issuer"], world.url);
    let keys = Client::new(discovery["jwks_uri"].as_str().unwrap(), None).get("").expect(200);
    let keys = keys["keys"].as_array().unwrap();
    assert_eq!(keys.iter().map(|key| &key["alg"]).collect::<Vec<_>>(), ["RS256", "ES256"]);
    assert!(keys.iter().all(|key| key.get("d").is_none() && key["use"] == "sig"));
}

#[test]
fn only_registered_origins_may_call_from_a_script() {
    let world = World::new();
    for (method, path) in [("OPTIONS", "/oauth/token"), ("POST", "/oauth/token"), ("GET", "/oauth/userinfo")] {
        let allowed = |origin: &str| {
            let reply = Reply::of(world.anonymous().request(method, path).header("origin", origin));
            reply.header("access-control-allow-origin").map(str::to_owned)
        };
        assert_eq!(allowed("https://app.test").as_deref(), Some("https://app.test"));
        assert_eq!((allowed("https://app.test.evil.test"), allowed("null")), (None, None));
    }
}

#[test]
fn a_code_counts_only_whole() {
    let world = World::new();
    let code = code(&world, &[]);
    let (time, secret) = code.split_at(code.len() - 43);
    for other in [time, secret, &format!("f{}", &code[1..]), &format!("é{}", &secret[1..]), &format!("{code}a")] {
        assert_eq!(world.redeem(&world.app, other, &[]).expect(400)["error"], "invalid_grant", "{other}");
    }
    world.redeem(&world.app, &code, &[]).expect(200);
}
