//! What each kind of request costs, on each database.

use reqwest::Method;
use serde_json::{Value, json};

use crate::directory::user;
use crate::support::bridge::{Bridge, Database};
use crate::support::driver::{self, Kind};
use crate::support::load::{CONCURRENT, Cost};
use crate::support::process::cpu;
use crate::support::table;

const CUSTOMERS: usize = 10;
/// Each row has one sign-in or request for each.
const PEOPLE: usize = 4000;

pub fn run() {
    for database in Database::available() {
        let bridge = Bridge::start(&database);
        let driver = bridge.connect(CUSTOMERS);
        table(&[database.name(), "Bridge's CPU", "Database's CPU", "A second", "p50", "p99"]);
        let subject = Subject { bridge: bridge.server.pid(), database: database.pid() };

        let sign_in = |cost: &mut Cost, kind| driver.sign_in(cost, 0..PEOPLE, CONCURRENT, kind);
        subject.row("First sign-in", |cost| sign_in(cost, Kind::Plain));
        subject.row("Later sign-in", |cost| sign_in(cost, Kind::Plain));
        subject.row("Sign-in, encrypted", |cost| sign_in(cost, Kind::Encrypted));
        subject.row("Sign-in, POST without cookie", |cost| sign_in(cost, Kind::Cookieless));
        let held = subject.row("Sign-in with a refresh token", |cost| sign_in(cost, Kind::Offline));

        let token = |person: usize, name: &str| held[person][name].as_str().unwrap();
        let refresh = async |person| {
            driver
                .tokens(person, &[("grant_type", "refresh_token"), ("refresh_token", token(person, "refresh_token"))])
                .await
        };
        for (person, tokens) in subject.row("Refresh", |cost| cost.requests(PEOPLE, refresh)).iter().enumerate() {
            driver.verify(person, tokens);
        }
        let userinfo = async |person| {
            let request = driver.http.get(format!("{}/oauth/userinfo", driver.url));
            let claims = driver::json(request.bearer_auth(token(person, "access_token"))).await;
            assert_eq!(claims["email"], driver.tenant_of(person).customer.email(person));
        };
        subject.row("Userinfo", |cost| cost.requests(PEOPLE, userinfo));

        let directory = |id| bridge.admin().send(Method::POST, &format!("/organizations/{id}/scim-tokens"), &json!({}));
        let directories: Vec<_> = driver.tenants.iter().map(|tenant| directory(&tenant.customer.id)).collect();
        let scim = |person: usize, method: Method, path: &str, body: &Value| {
            let [base, token] =
                ["base_url", "token"].map(|name| directories[person % CUSTOMERS][name].as_str().unwrap());
            driver::json(driver.http.request(method, format!("{base}{path}")).bearer_auth(token).json(body))
        };
        let create = async |person| {
            format!("/Users/{}", scim(person, Method::POST, "/Users", &user(person)).await["id"].as_str().unwrap())
        };
        let paths = subject.row("SCIM: create a user", |cost| cost.requests(PEOPLE, create));
        let off = json!({"Operations": [{"op": "replace", "path": "active", "value": false}]});
        let deactivate = async |person: usize| {
            assert_eq!(scim(person, Method::PATCH, &paths[person], &off).await["active"], false);
        };
        subject.row("SCIM: deactivate a user", |cost| cost.requests(PEOPLE, deactivate));
    }
}

/// Process ids.
struct Subject {
    bridge: u32,
    database: Option<u32>,
}

impl Subject {
    fn row<T>(&self, name: &str, load: impl FnOnce(&mut Cost) -> T) -> T {
        let (mut cost, before) = (Cost::of(self.bridge), self.database.map(cpu).unwrap_or_default());
        let result = load(&mut cost);
        let spent = self.database.map(|pid| (cpu(pid) - before).as_secs_f64() * 1000.0 / PEOPLE as f64);
        let database = spent.map_or("included".to_owned(), |ms| format!("{ms:.2} ms"));
        let (p50, p99) = (cost.percentile_ms(50), cost.percentile_ms(99));
        println!(
            "| {name} | {:.2} ms | {database} | {:.0} | {p50:.0} ms | {p99:.0} ms |",
            cost.cpu_ms(),
            cost.per_second()
        );
        result
    }
}
