//! What a SCIM request costs in a directory of 100,000 users, against one of 10,000.

use std::time::Instant;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::bridge::{Bridge, Client, Database};
use crate::support::timing::interleaved_medians;
use crate::support::{row, table};

const SIZES: [usize; 2] = [10_000, 100_000];
const TURNS: usize = 300;
const BATCH: usize = 500;
const FILLERS: usize = 4;

pub fn run() {
    for database in Database::available() {
        let directories = SIZES.map(|size| Directory::filled(&database, size));
        let [small, large] = SIZES.map(|size| format!("{size} users"));
        table(&[database.name(), &small, &large, "Ratio"]);
        let time = |name: &str, turns, work: &dyn Fn(&Directory, usize)| {
            row(name, " ms", 2, interleaved_medians(&directories, turns, work));
        };
        let memory = |name| row(name, " MiB", 1, directories.each_ref().map(|one| one.bridge.server.peak_mebibytes()));

        time("Create a user", TURNS, &Directory::create);
        time("Look up by `userName`", TURNS, &|one, turn| one.look_up("userName", user_name, turn));
        time("Look up by `externalId`", TURNS, &|one, turn| one.look_up("externalId", external_id, turn));
        time("Look up by work e-mail", TURNS, &|one, turn| one.look_up(r#"emails[type eq "work"].value"#, email, turn));
        time("Add one member to the group of everyone", TURNS, &|one, turn| {
            one.add_members(&one.outsiders[turn..=turn])
        });
        memory("Peak memory so far");
        time("List the last 100 users", 5, &|one, _| one.list_last_page());
        time("Read the group of everyone", 3, &|one, _| one.read_group());
        memory("Peak memory after those");
    }
}

struct Directory {
    bridge: Bridge,
    scim: Client,
    size: usize,
    /// The path of the group that holds the first `size` users.
    everyone: String,
    /// One more user for each turn, to be added to the group.
    outsiders: Vec<String>,
}

impl Directory {
    fn filled(database: &Database, size: usize) -> Self {
        let (start, bridge) = (Instant::now(), Bridge::start(database));
        bridge.admin().send(Method::POST, "/organizations", &json!({"id": "acme", "domains": ["acme.test"]}));
        let access = bridge.admin().send(Method::POST, "/organizations/acme/scim-tokens", &json!({}));
        let scim = Client::new(access["base_url"].as_str().unwrap(), access["token"].as_str().unwrap());
        let group = scim.send(Method::POST, "/Groups", &json!({"displayName": "Everyone"}));
        let everyone = format!("/Groups/{}", group["id"].as_str().unwrap());
        let outsiders = create_in_bulk(&scim, size..size + TURNS);
        let directory = Self { bridge, scim, size, everyone, outsiders };

        let fill = |filler: usize| {
            for first in (filler * BATCH..size).step_by(FILLERS * BATCH) {
                directory.add_members(&create_in_bulk(&directory.scim, first..size.min(first + BATCH)));
            }
        };
        std::thread::scope(|scope| {
            for filler in 0..FILLERS {
                scope.spawn(move || fill(filler));
            }
        });
        eprintln!("{}: filled with {size} users in {:.0?}", database.name(), start.elapsed());
        directory
    }

    fn create(&self, turn: usize) {
        self.scim.send(Method::POST, "/Users", &user(self.size + TURNS + turn));
    }

    fn look_up(&self, attribute: &str, value: fn(usize) -> String, turn: usize) {
        let n = turn * self.size / TURNS;
        let found = self.scim.get("/Users", &[("filter", &format!("{attribute} eq \"{}\"", value(n)))]);
        assert!(found["totalResults"] == 1 && found["Resources"][0]["userName"] == user_name(n), "{found}");
    }

    fn add_members(&self, ids: &[String]) {
        let members: Vec<_> = ids.iter().map(|id| json!({"value": id})).collect();
        let patch = json!({"Operations": [{"op": "add", "path": "members", "value": members}]});
        self.scim.send(Method::PATCH, &self.everyone, &patch);
    }

    fn list_last_page(&self) {
        let page =
            self.scim.get("/Users", &[("startIndex", &(self.size + 2 * TURNS - 99).to_string()), ("count", "100")]);
        assert_eq!(page["itemsPerPage"], 100);
    }

    fn read_group(&self) {
        assert_eq!(self.scim.get(&self.everyone, &[])["members"].as_array().unwrap().len(), self.size + TURNS);
    }
}

/// Gives the ids of the new users.
fn create_in_bulk(scim: &Client, numbers: std::ops::Range<usize>) -> Vec<String> {
    let create = |n: usize| json!({"method": "POST", "path": "/Users", "bulkId": n.to_string(), "data": user(n)});
    let reply = scim.send(Method::POST, "/Bulk", &json!({"Operations": numbers.map(create).collect::<Vec<_>>()}));
    let id = |result: &Value| {
        assert_eq!(result["status"], "201", "{result}");
        result["location"].as_str().unwrap().rsplit('/').next().unwrap().to_owned()
    };
    reply["Operations"].as_array().unwrap().iter().map(id).collect()
}

pub fn user(n: usize) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"],
        "userName": user_name(n),
        "externalId": external_id(n),
        "name": {"givenName": "Given", "familyName": format!("Family {n}")},
        "emails": [{"value": email(n), "type": "work", "primary": true}],
        "active": true,
    })
}

/// Different for each `n`, and in no order, so that new names land all over the indexes as real ones do.
fn external_id(n: usize) -> String {
    format!("{:08x}", (n as u32).wrapping_mul(0x9e37_79b1))
}

fn user_name(n: usize) -> String {
    format!("u{}@acme.test", external_id(n))
}

fn email(n: usize) -> String {
    format!("mail.{}@acme.test", external_id(n))
}
