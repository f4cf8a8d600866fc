//! What the threads do. Every workload checks its own result.
//!
//! A timed loop is generic, so it is built for each contender and has no dynamic call. What comes
//! before and after it is not, or takes a `&dyn`: with hundreds of entries, that halves the build.

pub(crate) mod bank;
pub(crate) mod buffer;
pub(crate) mod cells;
pub(crate) mod channel;
pub(crate) mod collection;
pub(crate) mod contention;
pub(crate) mod counter;
pub(crate) mod object;
pub(crate) mod ordered;
#[cfg(feature = "tokio")]
pub(crate) mod permits;
pub(crate) mod sections;
pub(crate) mod select;
pub(crate) mod set;
pub(crate) mod spsc;
#[cfg(feature = "tokio")]
pub(crate) mod tasks;

use std::hint::black_box;

/// How much a thread computes by itself between two operations.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Work {
    /// Nothing: the most contention
    None,
    /// 32 to 95 dependent multiply-and-shift steps, about 100 ns
    Some,
}

impl Work {
    /// Both amounts.
    pub const ALL: [Self; 2] = [Self::None, Self::Some];

    /// The name used on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Some => "some",
        }
    }
}

/// Does one thread's [`Work`]. Its length varies, so that threads do not fall into step.
pub(crate) struct Worker {
    work: Work,
    state: u64,
}

impl Worker {
    pub(crate) fn new(work: Work, thread: usize) -> Self {
        Self { work, state: scramble(thread as u64 + 1) }
    }

    /// A pseudo-random number, the same in every run.
    #[inline]
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.state = scramble(self.state);
        (((self.state >> 32) * bound as u64) >> 32) as usize
    }

    #[inline]
    pub(crate) fn work(&mut self) {
        if self.work == Work::Some {
            let steps = 32 + (self.state >> 58);
            self.state = black_box((0..steps).fold(self.state, |state, _| scramble(state)));
        }
    }
}

/// A cheap bijection that is not linear, so that errors do not cancel in a sum of its results.
#[inline]
pub(crate) fn scramble(value: u64) -> u64 {
    let product = value.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ product >> 32
}
