//! A global allocator that uses the very structure that is calling it.

use crate::hooked::HOOK;
use crate::kit::{Kind, Queues, Segmented, Stacks, Structure};
use latchless::reclaim::{Hazard, Tagged};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Large, so that segments and caches are short.
type Element = [usize; 200];

thread_local!(static CHURN: RefCell<Option<Box<dyn Fn() -> bool>>> = const { RefCell::new(None) });

struct Ledger<K: Kind> {
    structure: K::Of<Element>,
    pushed: Cell<usize>,
    popped_sum: Cell<usize>,
}

impl<K: Kind> Ledger<K> {
    fn churn(&self, count: usize) {
        for _ in 0..count {
            self.structure.push([self.pushed.replace(self.pushed.get() + 1); 200]);
        }
        for element in (0..count).filter_map(|_| self.structure.pop()) {
            self.popped_sum.update(|sum| sum + element[0].min(element[199]));
        }
    }
}

fn survives_reentry<K: Kind>() {
    let (structure, pushed, popped_sum) = Default::default();
    let ledger = Rc::new(Ledger::<K> { structure, pushed, popped_sum });
    let inner = ledger.clone();
    CHURN.set(Some(Box::new(move || (inner.churn(9), inner.pushed.get() < 30_000).1)));
    HOOK.set(Some(|| CHURN.with_borrow(|churn| churn.as_ref().unwrap()())));
    (0..10).for_each(|_| ledger.churn(200));
    HOOK.set(None);
    let pushed = ledger.pushed.get();
    assert!(pushed > 10 * 200, "the allocator was never called");
    assert_eq!(ledger.popped_sum.get(), pushed * (pushed - 1) / 2);
}

/// `Epoch` says that it does not, and a bounded queue calls the allocator only beside another thread.
#[test]
fn the_structures_may_be_reentered() {
    survives_reentry::<Segmented>();
    survives_reentry::<Stacks<Tagged>>();
    survives_reentry::<Queues<Tagged>>();
    survives_reentry::<Stacks<Hazard>>();
    survives_reentry::<Queues<Hazard>>();
}
