//! What was measured. The field names are those of `--json`.

use latchless_bench::{Latency, Progress, Stalled, Work};
use std::time::Duration;

/// Fewer rounds cannot tell speed from noise.
pub const LEAST_ROUNDS: usize = 3;
/// A shorter run mostly times the start of its threads.
pub const LEAST_RUN: Duration = Duration::from_millis(5);

/// The result of one heat.
#[derive(serde::Serialize)]
pub struct Race {
    pub workload: &'static str,
    pub threads: usize,
    pub work: Work,
    pub run_millis: f64,
    pub rows: Vec<Row>,
}

impl Race {
    pub fn row(&self, contender: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.contender == contender)
    }

    pub fn conditions(&self) -> String {
        let (plural, work) = (
            if self.threads == 1 { "" } else { "s" },
            if self.work == Work::None { "no" } else { "some" },
        );
        format!("{} thread{plural}, {work} work between operations", self.threads)
    }
}

/// What one contender did beside a stalled thread.
#[derive(serde::Serialize)]
pub struct BesideStall {
    #[serde(flatten)]
    pub others: Stalled,
    pub worst_wait_nanos: u64,
    pub peak_bytes: Option<u64>,
}

#[derive(Default, serde::Serialize)]
pub struct Row {
    pub contender: &'static str,
    pub progress: &'static str,
    /// Millions of operations a second.
    pub median_mops: f64,
    /// The interquartile range of the rounds, over their median.
    pub spread: f64,
    /// The median over the baseline's.
    pub vs_semaphore: f64,
    /// The median of `Outcome::fairness`.
    pub fairness: f64,
    pub worst_fairness: f64,
    /// The median share of attempts that were thrown away, in a transactional workload.
    pub abort_rate: Option<f64>,
    /// The median of processor time over elapsed time: how many cores were kept busy.
    pub busy_cores: Option<f64>,
    /// For a lock that can be elided, the path of the last round.
    pub path: Option<String>,
    /// Whether that path was an ordinary lock's.
    #[serde(skip)]
    pub is_not_elided: bool,
    /// In all rounds together.
    pub false_empties: u64,
    pub mops_by_round: Vec<f64>,
    /// The median growth of resident memory.
    pub peak_bytes: Option<f64>,
    /// In nanoseconds, from one more run.
    pub latency: Option<Latency>,
    /// The most times that one operation of that run went round again, where that is counted.
    pub most_retries: Option<u64>,
    pub beside_stall: Option<BesideStall>,
}

impl Row {
    pub fn is_blocking(&self) -> bool {
        self.progress == Progress::Blocking.name()
    }
}

/// Results for tests of what is made of them.
#[cfg(test)]
pub mod made_up {
    use super::*;

    /// A fair contender with these speeds, of which the middle one is the median.
    pub fn rounds(contender: &'static str, progress: &'static str, mops: &[f64]) -> Row {
        Row {
            contender,
            progress,
            median_mops: mops[mops.len() / 2],
            mops_by_round: mops.to_vec(),
            fairness: 1.0,
            worst_fairness: 1.0,
            ..Row::default()
        }
    }

    /// The same in three rounds.
    pub fn row(contender: &'static str, progress: &'static str, mops: f64) -> Row {
        rounds(contender, progress, &[mops; 3])
    }

    /// Stopped in so many of ten stalls.
    pub fn stopped(blocked: u64) -> Option<BesideStall> {
        let others = Stalled { stalls: 10, blocked, mops: 1.0 };
        Some(BesideStall { others, worst_wait_nanos: 0, peak_bytes: None })
    }

    pub fn race(workload: &'static str, threads: usize, rows: Vec<Row>) -> Race {
        Race { workload, threads, work: Work::None, run_millis: 11.0, rows }
    }
}
