//! The workloads on ordered maps.

use super::{Field, Ours, enter};
use crate::Progress::{Blocking, LockFree};
use crate::contenders::locks::Guarded;
use crate::contenders::ordered::LockedTree;
use crate::workloads::ordered::{Action, ordered};
use crate::{BASELINE, Entry, Work};
use crossbeam_skiplist::SkipMap;
use latchless_stm::TBTreeMap;
use parking_lot::Mutex;

pub(super) fn entries() -> Vec<Entry> {
    macro_rules! maps {
        ($key:ty, $action:expr) => {{
            let field: Field = vec![
                ("latchless-btree", Blocking, |it| ordered::<$key, TBTreeMap<_, _>>(it, $action)),
                ("crossbeam-skiplist", LockFree, |it| ordered::<$key, SkipMap<_, _>>(it, $action)),
                (BASELINE, Blocking, |it| {
                    ordered::<$key, LockedTree<Guarded<Ours<false>, _>>>(it, $action)
                }),
                ("parking-lot", Blocking, |it| ordered::<$key, LockedTree<Mutex<_>>>(it, $action)),
            ];
            field
        }};
    }
    let workloads = vec![
        ("ordered-gets", 1, maps!(u64, Action::Get)),
        ("ordered-inserts", 1, maps!(u64, Action::Insert)),
        ("ordered-appends", 1, maps!(u64, Action::Append)),
        ("ordered-pages", 1, maps!(u64, Action::Page)),
        ("ordered-string-gets", 1, maps!(String, Action::Get)),
        ("ordered-string-inserts", 1, maps!(String, Action::Insert)),
    ];
    enter(&[Work::None], workloads)
}
