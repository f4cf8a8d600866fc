//! Three answers to when a removed node may be reused, for two threads.

use super::links::Link;
use latchless_check::atomic::{Atomic, AtomicU32, Ordering::SeqCst};
use latchless_check::heap::{Heap, Ptr};
use latchless_check::{note, thread};
use std::sync::Mutex;

pub trait Reclaimer: Default + Send + Sync + 'static {
    fn heap<T>() -> Heap<T> {
        Heap::new()
    }

    /// Starts an operation.
    fn enter(&self) {}

    /// Reads `link`, and keeps its node from being freed.
    #[track_caller]
    fn protect<L: Link>(&self, link: &L) -> L::Seen {
        link.read()
    }

    /// Keeps a second node from being freed, if the caller then finds it still linked.
    fn protect_next(&self, _node: Ptr) {}

    /// Ends an operation, which may have removed a node.
    #[track_caller]
    fn leave<T>(&self, heap: &Heap<T>, removed: Option<Ptr>);
}

/// The set-up runs while no other thread does, so it can borrow the first one's place.
fn me() -> usize {
    thread::index().unwrap_or(0)
}

/// A node goes straight back to a pool, where stale readers may still look at it.
#[derive(Default)]
pub struct AtOnce;

impl Reclaimer for AtOnce {
    fn heap<T>() -> Heap<T> {
        Heap::pool()
    }

    fn leave<T>(&self, heap: &Heap<T>, removed: Option<Ptr>) {
        if let Some(node) = removed {
            heap.free(node);
        }
    }
}

/// Each thread names the nodes that it is using, and those are not freed.
pub struct Hazards {
    named: [Atomic<[Ptr; 2]>; 2],
    /// Each thread's own copy of its entry, and the nodes that it could not free yet.
    private: [Mutex<(Ptr, Vec<Ptr>)>; 2],
}

impl Default for Hazards {
    fn default() -> Self {
        let named = [0, 1].map(|thread| Atomic::default().named(format!("hazards{thread}")));
        Self { named, private: Default::default() }
    }
}

impl Reclaimer for Hazards {
    fn protect<L: Link>(&self, link: &L) -> L::Seen {
        loop {
            let seen = link.read();
            self.private[me()].lock().unwrap().0 = L::node(seen);
            self.named[me()].store([L::node(seen), Ptr::NULL], SeqCst);
            if link.read() == seen {
                return seen;
            }
        }
    }

    fn protect_next(&self, node: Ptr) {
        let first = self.private[me()].lock().unwrap().0;
        self.named[me()].store([first, node], SeqCst);
    }

    fn leave<T>(&self, heap: &Heap<T>, removed: Option<Ptr>) {
        self.named[me()].store([Ptr::NULL; 2], SeqCst);
        let Some(removed) = removed else { return };
        let in_use = self.named[1 - me()].load(SeqCst);
        if in_use.contains(&removed) {
            note(format!("{removed:?} is a hazard: not freed"));
        }
        let waiting = &mut self.private[me()].lock().unwrap().1;
        waiting.push(removed);
        waiting.extract_if(.., |node| !in_use.contains(node)).for_each(|node| heap.free(node));
    }
}

/// A node is freed two epochs after its removal, and the epoch waits for every running operation.
pub struct Epochs {
    epoch: AtomicU32,
    pinned: [Atomic<Option<u32>>; 2],
    waiting: [Mutex<Vec<(Ptr, u32)>>; 2],
}

impl Default for Epochs {
    fn default() -> Self {
        let pinned = [0, 1].map(|thread| Atomic::new(None).named(format!("pinned{thread}")));
        Self { epoch: AtomicU32::new(0).named("epoch"), pinned, waiting: Default::default() }
    }
}

impl Reclaimer for Epochs {
    fn enter(&self) {
        self.pinned[me()].store(Some(self.epoch.load(SeqCst)), SeqCst);
    }

    fn leave<T>(&self, heap: &Heap<T>, removed: Option<Ptr>) {
        self.pinned[me()].store(None, SeqCst);
        let Some(removed) = removed else { return };
        let epoch = self.epoch.load(SeqCst);
        let waiting = &mut self.waiting[me()].lock().unwrap();
        waiting.push((removed, epoch));
        match self.pinned[1 - me()].load(SeqCst) {
            Some(behind) if behind != epoch => {
                note(format!("epoch {behind} is in use: none freed"))
            }
            _ => _ = self.epoch.fetch_max(epoch + 1, SeqCst),
        }
        waiting
            .extract_if(.., |(_, then)| *then + 2 <= epoch)
            .for_each(|(node, _)| heap.free(node));
    }
}
