//! arc-swap, issue 198, by wyfo, fixed in 1.9.0, and explained by Qian-Cheng-nju in pull request 203:
//! <https://github.com/vorner/arc-swap/issues/198>, <https://github.com/vorner/arc-swap/pull/203>.
//!
//! A reader on the slow path announces itself and then loads the pointer. A writer swaps the pointer
//! and then looks for readers. That load was only `Acquire`, so each could miss the other, and the
//! reader went on to protect a value that had been freed. The fix makes the load `SeqCst`. It has no
//! fence, and loom, which does not give such accesses their total order, fails it.
//!
//! The failure needs a stale load. Indices stand in for pointers and a count of zero for the free, so
//! that loom's result does not depend on the allocator. Both versions pay debts as 1.9.1 does.

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::AtomicUsize;
use crate::loom::sync::atomic::Ordering::{Acquire, SeqCst};
use crate::loom::thread;

const OLD: usize = 0;
const NEW: usize = 1;
const NOTHING: usize = 2;
const LOADING: usize = 3;

struct Swap {
    current: AtomicUsize,
    /// `LOADING` while the reader is, unless a writer has handed it a value here.
    control: AtomicUsize,
    /// The value that the reader uses without a reference of its own.
    debt: AtomicUsize,
    references: [AtomicUsize; 2],
}

impl Swap {
    fn read(&self, version: Version) {
        self.control.swap(LOADING, SeqCst);
        let loaded = self.current.load(if version == Version::Buggy { Acquire } else { SeqCst });
        self.debt.swap(loaded, SeqCst);
        let value = match self.control.swap(NOTHING, SeqCst) {
            LOADING => loaded,
            handed => handed,
        };
        assert_eq!(self.references[value].load(SeqCst), 1, "the reader holds a freed value");
    }

    fn replace(&self) {
        let old = self.current.swap(NEW, SeqCst);
        if self.control.load(SeqCst) == LOADING {
            let _ = self.control.compare_exchange(LOADING, NEW, SeqCst, SeqCst);
        }
        // Paying a debt gives the last reference to the reader.
        if self.debt.compare_exchange(old, NOTHING, SeqCst, SeqCst).is_err() {
            self.references[old].fetch_sub(1, SeqCst);
        }
    }
}

pub(crate) fn model(version: Version) {
    let [current, control, debt] = [OLD, NOTHING, NOTHING].map(AtomicUsize::new);
    let swap = Arc::new(Swap { current, control, debt, references: [1; 2].map(AtomicUsize::new) });
    let reader = thread::spawn({
        let swap = swap.clone();
        move || swap.read(version)
    });
    swap.replace();

    reader.join().unwrap();
}
