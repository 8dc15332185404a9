//! Whole sign-ins: the bridge on durable SQLite beside Ory Polis on its in-memory store.

use std::path::Path;
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use crate::support::bridge::{Bridge, Client, Database};
use crate::support::driver::{CALLBACK, Driver, Kind, Tenant};
use crate::support::idp::Customer;
use crate::support::load::{CONCURRENT, Cost};
use crate::support::process::{Server, free_port};
use crate::support::timing::in_turns;
use crate::support::{PEERS, row, table};

const CUSTOMERS: usize = 10;
const PEOPLE: usize = 1000;
/// Many, because the speed of a shared host drifts within seconds.
const TURNS: usize = 30;
/// For the bridge and for Polis.
const IN_A_TURN: [usize; 2] = [1000, 192];

pub fn run() {
    let (bridge, log) = (Bridge::start(&Database::Sqlite), tempfile::NamedTempFile::new().unwrap());
    let (polis, polis_driver) = start_polis(log.path());
    let subjects = [(&bridge.server, &bridge.connect(CUSTOMERS)), (&polis, &polis_driver)];

    // This also makes the users, and lets Node.js compile what runs most.
    let memory = subjects.map(|(server, driver)| {
        driver.sign_in(&mut Cost::of(server.pid()), 0..PEOPLE, CONCURRENT, Kind::Plain);
        server.mebibytes()
    });
    let [together, alone] = [(CONCURRENT, 1), (1, 16)].map(|(at_once, fraction)| {
        let mut costs = subjects.map(|(server, _)| Cost::of(server.pid()));
        for (turn, index) in in_turns(TURNS, subjects.len()) {
            let count = IN_A_TURN[index] / fraction;
            let people = (turn * count..).take(count).map(|n| n % PEOPLE);
            subjects[index].1.sign_in(&mut costs[index], people, at_once, Kind::Plain);
        }
        costs
    });

    table(&["", "ssobridge", "Polis", "Polis / ssobridge"]);
    row("Server CPU for each sign-in", " ms", 2, together.each_ref().map(Cost::cpu_ms));
    row("Sign-ins a second", "", 0, together.each_ref().map(Cost::per_second));
    row("p50", " ms", 0, together.each_ref().map(|cost| cost.percentile_ms(50)));
    row("p99", " ms", 0, together.each_ref().map(|cost| cost.percentile_ms(99)));
    row("One at a time: server CPU", " ms", 2, alone.each_ref().map(Cost::cpu_ms));
    row("One at a time: p50", " ms", 1, alone.each_ref().map(|cost| cost.percentile_ms(50)));
    row("Memory after 1,000 sign-ins", " MiB", 1, memory);
}

fn start_polis(log: &Path) -> (Server, Driver) {
    let port = free_port().to_string();
    let url = format!("http://127.0.0.1:{port}");
    let mut command = Command::new("node");
    command.args(["polis.mjs", &port]).current_dir(PEERS).env("DO_NOT_TRACK", "1").env("NODE_ENV", "production");
    let server = Server::start(&mut command, &url, log);
    let connect = |customer: Customer| {
        let connection = json!({
            "tenant": customer.id,
            "product": "app",
            "rawMetadata": customer.metadata(),
            "defaultRedirectUrl": CALLBACK,
            "redirectUrl": [CALLBACK],
        });
        let made = Client::new(&url, "").send(Method::POST, "/connections", &connection);
        let [client_id, client_secret] = ["clientID", "clientSecret"].map(|name| made[name].as_str().unwrap().into());
        Tenant { customer, client_id, client_secret }
    };
    let tenants = (0..CUSTOMERS).map(Customer::new).map(connect).collect();
    (server, Driver::new(&url, tenants, false))
}
