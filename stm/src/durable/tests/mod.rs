//! The store on a simulated disk. What needs no such disk is in `tests/durable`.

mod damage;
mod failures;
mod largest_block;
mod model;
mod power_cuts;
mod simulated_disk;
mod syncing;

use super::settings::Limits;
use super::{Durability, Options};
use std::time::Duration;

/// With limits so small that a few commits grow a log and fill a frame. Nothing happens in the background.
fn quiet(durability: Durability) -> Options {
    let limits = Limits {
        sync_delay: Duration::from_secs(3600),
        least_growth: 100,
        most_growth: 400,
        least_log: u64::MAX,
        frame: 12,
        ..Limits::default()
    };
    Options { durability, limits }
}

/// With both of the store's threads busy.
fn lively(durability: Durability) -> Options {
    let limits = Limits {
        sync_delay: Duration::ZERO,
        backlog: 200,
        least_log: 300,
        ..quiet(durability).limits
    };
    Options { durability, limits }
}

/// Waits for something that must happen. The limit is only there to fail instead of hanging.
#[track_caller]
fn eventually(mut condition: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it has not happened");
        std::thread::sleep(Duration::from_micros(200));
    }
}
