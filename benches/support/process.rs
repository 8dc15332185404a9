//! A server that we started, and what Linux knows of it.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

/// `USER_HZ`, in which /proc counts CPU time.
const TICK: Duration = Duration::from_millis(10);
const START_LIMIT: Duration = Duration::from_secs(60);

pub struct Server {
    child: Child,
    /// From the spawn to the first good answer of `/readyz`.
    pub start_up: Duration,
}

impl Server {
    pub fn start(command: &mut Command, url: &str, log: &Path) -> Self {
        let http = reqwest::blocking::Client::builder().no_proxy().timeout(START_LIMIT).build().unwrap();
        let (output, began) = (File::create(log).unwrap(), Instant::now());
        let child = command.stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap();
        let mut server = Self { child, start_up: Duration::ZERO };
        while !http.get(format!("{url}/readyz")).send().is_ok_and(|reply| reply.status().is_success()) {
            let starting = server.child.try_wait().unwrap().is_none() && began.elapsed() < START_LIMIT;
            assert!(starting, "{command:?} did not start: {}", fs::read_to_string(log).unwrap());
            std::thread::sleep(Duration::from_micros(500));
        }
        server.start_up = began.elapsed();
        server
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Resident memory, shared libraries included.
    pub fn mebibytes(&self) -> f64 {
        mebibytes(&format!("/proc/{}/status", self.pid()), "VmRSS")
    }

    pub fn peak_mebibytes(&self) -> f64 {
        mebibytes(&format!("/proc/{}/status", self.pid()), "VmHWM")
    }

    pub fn stop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// User and system time of a process with all its threads, and of its children, living or not.
pub fn cpu(pid: u32) -> Duration {
    let processes = fs::read_dir("/proc").unwrap().filter_map(|entry| {
        let stat = fs::read_to_string(entry.ok()?.path().join("stat")).ok()?;
        let (own, fields) = (stat.split_once(' ')?.0, stat.rsplit_once(") ")?.1.split(' ').collect::<Vec<_>>());
        let counts = [own, fields[1]].contains(&pid.to_string().as_str());
        counts.then(|| fields[11..15].iter().map(|ticks| ticks.parse::<u32>().unwrap()).sum::<u32>())
    });
    TICK * processes.sum()
}

/// For this thread, and for the processes that it starts.
pub fn stay_on_one_core() {
    let [thread, cores] = ["Pid", "Cpus_allowed_list"].map(|name| field("/proc/thread-self/status", name).unwrap());
    let pinned = Command::new("taskset").args(["-pc", cores.split([',', '-']).next().unwrap(), &thread]).output();
    assert!(pinned.expect("taskset, of util-linux").status.success());
}

pub fn machine() -> String {
    let (cores, memory) = (std::thread::available_parallelism().unwrap(), mebibytes("/proc/meminfo", "MemTotal"));
    let model = field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.to_owned());
    format!("{cores} cores ({model}), {:.0} GiB, {}", memory / 1024.0, openssl::version::version())
}

fn mebibytes(file: &str, name: &str) -> f64 {
    field(file, name).unwrap().trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    Some(text.lines().find(|line| line.starts_with(name))?.split_once(':')?.1.trim().to_owned())
}
