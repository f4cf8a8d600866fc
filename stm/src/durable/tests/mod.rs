//! The store on a simulated disk. What needs no such disk is in `tests/durable`.

mod damage;
mod failures;
mod full_disk;
mod largest_block;
mod model;
mod power_cuts;
mod readers;
mod simulated_disk;
mod submitting;
mod syncing;

use super::settings::Limits;
use super::{Durability, Options, Store};
use std::sync::{Arc, Mutex};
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
    Options { durability, limits, ..Options::default() }
}

/// With both of the store's threads busy.
fn lively(durability: Durability) -> Options {
    let limits = Limits {
        sync_delay: Duration::ZERO,
        backlog: 200,
        least_log: 300,
        ..quiet(durability).limits
    };
    Options { durability, limits, ..Options::default() }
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

type Hook = Arc<dyn Fn() -> bool + Send + Sync>;

/// A stored value that runs a test's code in the middle of each checkpoint. If that says no, the checkpoint fails.
#[derive(Clone, Default, serde::Deserialize)]
#[serde(from = "()")]
struct Gate(Arc<Mutex<Option<Hook>>>);

impl Gate {
    /// It is the last name to be saved.
    fn open(store: &Store) -> Self {
        store.var("~gate", Self::default()).unwrap().read_atomic()
    }

    fn set(&self, hook: impl Fn() -> bool + Send + Sync + 'static) {
        *self.0.lock().unwrap() = Some(Arc::new(hook));
    }
}

impl From<()> for Gate {
    fn from((): ()) -> Self {
        Self::default()
    }
}

impl serde::Serialize for Gate {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let hook = self.0.lock().unwrap().clone();
        if hook.is_none_or(|hook| hook()) {
            serializer.serialize_unit()
        } else {
            Err(serde::ser::Error::custom("no"))
        }
    }
}
