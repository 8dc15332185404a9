//! Many operations at once, and what they cost the server.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tokio::runtime::{Builder, Runtime};

use super::process::cpu;

pub const CONCURRENT: usize = 64;
const TIME_LIMIT: Duration = Duration::from_secs(300);

/// One thread, so that the driver never takes more than one core from the server.
pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());

/// The sum of one or more loads on the server with this process id.
pub struct Cost {
    pid: u32,
    cpu: Duration,
    wall: Duration,
    latencies: Vec<Duration>,
}

/// A value, and how long it has waited for the server so far.
pub type Timed<T> = (T, Duration);

impl Cost {
    pub fn of(pid: u32) -> Self {
        Self { pid, cpu: Duration::ZERO, wall: Duration::ZERO, latencies: Vec::new() }
    }

    /// Counts operations of one stage or several, with all the CPU that the server uses meanwhile.
    pub fn count<T>(&mut self, load: impl FnOnce(&mut Self) -> Vec<Timed<T>>) -> Vec<T> {
        let before = cpu(self.pid);
        let (results, latencies): (_, Vec<_>) = load(self).into_iter().unzip();
        self.cpu += cpu(self.pid) - before;
        self.latencies.extend(latencies);
        results
    }

    /// Runs `operation` on each item, `at_once` at a time. The results are in the order of the items.
    pub fn stage<T, F: Future>(
        &mut self,
        items: impl IntoIterator<Item = Timed<T>>,
        at_once: usize,
        operation: impl Fn(T) -> F,
    ) -> Vec<Timed<F::Output>> {
        let timed = async |(place, (item, so_far)): (usize, Timed<T>)| {
            let began = Instant::now();
            (place, (operation(item).await, so_far + began.elapsed()))
        };
        let (all, began) = (stream::iter(items).enumerate().map(timed).buffer_unordered(at_once), Instant::now());
        let bounded = async { tokio::time::timeout(TIME_LIMIT, all.collect::<Vec<_>>()).await };
        let mut results = RUNTIME.block_on(bounded).expect("the load took too long");
        self.wall += began.elapsed();
        results.sort_by_key(|(place, _)| *place);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// Counts one request for each number below `count`.
    pub fn requests<F: Future>(&mut self, count: usize, request: impl Fn(usize) -> F) -> Vec<F::Output> {
        self.count(|cost| cost.stage((0..count).map(|n| (n, Duration::ZERO)), CONCURRENT, request))
    }

    pub fn cpu_ms(&self) -> f64 {
        self.cpu.as_secs_f64() * 1000.0 / self.latencies.len() as f64
    }

    pub fn per_second(&self) -> f64 {
        self.latencies.len() as f64 / self.wall.as_secs_f64()
    }

    pub fn percentile_ms(&self, percent: usize) -> f64 {
        let mut sorted = self.latencies.clone();
        sorted.sort();
        sorted[sorted.len() * percent / 100].as_secs_f64() * 1000.0
    }
}
