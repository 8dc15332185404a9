//! Checking one response, beside three SAML libraries, and as its list of groups grows.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};
use ssobridge::testkit::model::refusal::Checklist;
use ssobridge::testkit::model::saml::SignaturePolicy;
use ssobridge::testkit::model::text;
use ssobridge::testkit::saml::response::{self, Expect, Trust};
use ssobridge::testkit::saml::sp;

use crate::support::idp::{Asked, Customer, GROUPS, SP_KEY, SSO_URL};
use crate::support::timing::{in_turns, interleaved_medians, median};
use crate::support::{PEERS, process, table};

const ASKED: Asked = Asked { id: "_request", sp_entity_id: "https://sso.test/saml", acs_url: "https://sso.test/acs" };
const TURNS: usize = 41;
const CHECKS_IN_A_TURN: usize = 12;
const GROUP_COUNTS: [usize; 4] = [150, 500, 1000, 1500];

/// Checks a response so many times. Gives the NameID or the refusal, and the milliseconds of one check.
type Validator<'a> = Box<dyn FnMut(&str, usize) -> (Result<String, String>, f64) + 'a>;

pub fn run() {
    let customer = Customer::new(0);
    let trust = Trust {
        idp_entity_id: customer.entity_id(),
        certificates: vec![customer.key.certificate.clone()],
        sp_entity_id: ASKED.sp_entity_id.into(),
        acs_url: ASKED.acs_url.into(),
        sp_keys: vec![SP_KEY.clone()],
        signatures: SignaturePolicy::Both,
        require_encryption: false,
        allow_sha1: false,
        allow_weak_keys: false,
        clock_skew: TimeDelta::seconds(60),
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // On a shared host, one core can be much slower than another. The libraries inherit this.
            process::stay_on_one_core();
            beside_libraries(&customer, &trust);
        });
    });
    by_groups(&customer, &trust);
}

fn beside_libraries(customer: &Customer, trust: &Trust) {
    let parties = parties(customer);
    let ours = |response: &str, times: usize| {
        let start = Instant::now();
        let name_id = (1..times).fold(check(response, trust), |_, _| check(response, trust));
        (name_id, start.elapsed().as_secs_f64() * 1000.0 / times as f64)
    };
    let mut validators: [Validator; 4] = [
        Box::new(ours),
        Peer::start("node", &["node_saml.mjs"], &parties),
        Peer::start(&format!("{PEERS}/.venv/bin/python"), &["validators.py", "python3-saml"], &parties),
        // lasso is a system package, so it needs the system's Python.
        Peer::start("/usr/bin/python3", &["validators.py", "lasso"], &parties),
    ];
    table(&["Response", "ssobridge", "node-saml", "python3-saml", "lasso", "Fastest library / ssobridge"]);
    for (name, encrypt_to) in [("Plain", None), ("Encrypted", Some(&SP_KEY.certificate))] {
        let xml = customer.response(&ASKED, 0, GROUPS, encrypt_to);
        let (genuine, altered) =
            (STANDARD.encode(&xml), STANDARD.encode(xml.replacen(" Version", r#" Consent="x" Version"#, 1)));
        for (index, validator) in validators.iter_mut().enumerate() {
            assert_eq!(validator(&genuine, 100).0, Ok(customer.email(0)), "validator {index} refuses");
            assert!(validator(&altered, 1).0.is_err(), "validator {index} does not check the Response's signature");
        }
        let mut samples: [Vec<f64>; 4] = Default::default();
        for (_, index) in in_turns(TURNS, validators.len()) {
            let (name_id, ms) = validators[index](&genuine, CHECKS_IN_A_TURN);
            assert_eq!(name_id, Ok(customer.email(0)));
            samples[index].push(ms);
        }
        let ratio_in = |turn: usize| samples[1..].iter().map(|ms| ms[turn] / samples[0][turn]).fold(f64::MAX, f64::min);
        let (size, ratio) = (xml.len() as f64 / 1000.0, median((0..TURNS).map(ratio_in).collect()));
        let [ours, node, python, lasso] = samples.map(median);
        println!(
            "| {name}, {size:.1} KB | {ours:.2} ms | {node:.2} ms | {python:.2} ms | {lasso:.2} ms | {ratio:.1} |"
        );
    }
}

fn by_groups(customer: &Customer, trust: &Trust) {
    table(&["Groups", "Plain", "For each group", "Encrypted", "For each group"]);
    let [plain, encrypted] = [None, Some(&SP_KEY.certificate)].map(|encrypt_to| {
        let responses = GROUP_COUNTS.map(|groups| STANDARD.encode(customer.response(&ASKED, 0, groups, encrypt_to)));
        interleaved_medians(&responses, 60, |response, _| assert_eq!(check(response, trust), Ok(customer.email(0))))
    });
    for (index, groups) in GROUP_COUNTS.into_iter().enumerate() {
        let cells = |ms: f64| format!("{ms:.2} ms | {:.1} µs", ms * 1000.0 / groups as f64);
        println!("| {groups} | {} | {} |", cells(plain[index]), cells(encrypted[index]));
    }
}

/// From base64, as the libraries take it.
fn check(response: &str, trust: &Trust) -> Result<String, String> {
    let (xml, mut checks) = (text::base64(response).unwrap(), Checklist::default());
    let assertion = response::check(&xml, trust, Expect::Request(ASKED.id), Utc::now(), &mut checks);
    Ok(assertion.map_err(|refusal| refusal.message)?.name_id.as_ref().unwrap().value.clone())
}

fn parties(customer: &Customer) -> Value {
    let certificates = std::slice::from_ref(&SP_KEY.certificate);
    let sp = sp::Sp {
        entity_id: ASKED.sp_entity_id,
        acs_url: ASKED.acs_url,
        slo_url: None,
        certificates,
        encryption_certificates: certificates,
        name_id_format: None,
        want_assertions_signed: true,
    };
    json!({
        "request_id": ASKED.id,
        "sp_entity_id": ASKED.sp_entity_id,
        "acs_url": ASKED.acs_url,
        "sp_metadata": sp::metadata(&sp),
        "sp_key": String::from_utf8(SP_KEY.private.private_key_to_pem_pkcs8().unwrap()).unwrap(),
        "sp_certificate": SP_KEY.certificate.pem(),
        "idp_entity_id": customer.entity_id(),
        "sso_url": SSO_URL,
        "idp_metadata": customer.metadata(),
        "idp_certificate": customer.key.certificate.pem(),
    })
}

/// A library in a process of its own, which times itself. `peers/validators.py` describes the exchange.
struct Peer {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Peer {
    fn start(program: &str, arguments: &[&str], parties: &Value) -> Validator<'static> {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(PEERS).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap_or_else(|error| panic!("{program}: {error}; run `make bench`"));
        let mut peer = Self { answers: BufReader::new(child.stdout.take().unwrap()), child };
        peer.tell(parties);
        Box::new(move |response, times| {
            peer.tell(&json!({"response": response, "times": times}));
            let mut line = String::new();
            peer.answers.read_line(&mut line).unwrap();
            let answer: Value = serde_json::from_str(&line).expect("the library's process has ended");
            (
                answer["name_id"].as_str().map(str::to_owned).ok_or_else(|| answer["error"].to_string()),
                answer["ms"].as_f64().unwrap(),
            )
        })
    }

    fn tell(&mut self, message: &Value) {
        self.child.stdin.as_mut().unwrap().write_all(format!("{message}\n").as_bytes()).unwrap();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        // This closes its input first, which ends it.
        let _ = self.child.wait();
    }
}
