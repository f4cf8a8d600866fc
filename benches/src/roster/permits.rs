//! Which semaphores run which workloads on tokio.

use super::{Field, enter};
use crate::Progress::Blocking;
use crate::contenders::async_semaphores::Ours;
use crate::workloads::permits::{Shape, permits};
use crate::{BASELINE, Entry, Work};

pub(super) fn entries() -> Vec<Entry> {
    macro_rules! each {
        ($shape:expr) => {{
            let field: Field = vec![
                (BASELINE, Blocking, |it| permits::<Ours<false>>(it, $shape)),
                ("semaphore-fair", Blocking, |it| permits::<Ours<true>>(it, $shape)),
                ("tokio", Blocking, |it| permits::<tokio::sync::Semaphore>(it, $shape)),
            ];
            field
        }};
    }
    let workloads = vec![
        ("tokio-permit", 1, each!(Shape { permits: 1, tasks_each: 1, awaits: false })),
        ("tokio-permit-held", 1, each!(Shape { permits: 1, tasks_each: 1, awaits: true })),
        ("tokio-permit-crowd", 1, each!(Shape { permits: 16, tasks_each: 100, awaits: true })),
    ];
    enter(&[Work::None], workloads)
}
