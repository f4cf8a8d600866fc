//! Three kinds of shared pointer, which differ in what makes their CAS fail.

use latchless_check::atomic::{self, Atomic, Ordering::SeqCst};
use latchless_check::heap::Ptr;

pub trait Link: Send + Sync + 'static {
    /// What a read saw.
    type Seen: Copy + PartialEq;

    fn new(name: &str, target: Ptr) -> Self;
    #[track_caller]
    fn read(&self) -> Self::Seen;
    fn node(seen: Self::Seen) -> Ptr;
    /// Points the link at `new`, if it seems unchanged since `seen`.
    #[track_caller]
    fn swing(&self, seen: Self::Seen, new: Ptr) -> bool;
    /// Sets the link of a node that no other thread writes.
    #[track_caller]
    fn set(&self, new: Ptr);

    #[track_caller]
    fn target(&self) -> Ptr {
        Self::node(self.read())
    }
}

/// A pointer. Its CAS fails only if the address differs.
pub struct Plain(Atomic<Ptr>);

impl Link for Plain {
    type Seen = Ptr;

    fn new(name: &str, target: Ptr) -> Self {
        Self(Atomic::new(target).named(name))
    }

    fn read(&self) -> Ptr {
        self.0.load(SeqCst)
    }

    fn node(seen: Ptr) -> Ptr {
        seen
    }

    fn swing(&self, seen: Ptr, new: Ptr) -> bool {
        self.0.compare_exchange(seen, new, SeqCst, SeqCst).is_ok()
    }

    fn set(&self, new: Ptr) {
        self.0.store(new, SeqCst);
    }
}

/// A pointer and a tag of so many bits that counts its changes. CAS2 compares both.
pub struct Tagged<const BITS: u32>(Atomic<(Ptr, u64)>);

impl<const BITS: u32> Tagged<BITS> {
    fn after(tag: u64) -> u64 {
        tag.wrapping_add(1) & u64::MAX >> (64 - BITS)
    }
}

impl<const BITS: u32> Link for Tagged<BITS> {
    type Seen = (Ptr, u64);

    fn new(name: &str, target: Ptr) -> Self {
        Self(Atomic::new((target, 0)).named(name))
    }

    fn read(&self) -> Self::Seen {
        self.0.load(SeqCst)
    }

    fn node((node, _): Self::Seen) -> Ptr {
        node
    }

    fn swing(&self, seen: Self::Seen, new: Ptr) -> bool {
        self.0.compare_exchange(seen, (new, Self::after(seen.1)), SeqCst, SeqCst).is_ok()
    }

    fn set(&self, new: Ptr) {
        self.0.store((new, Self::after(self.read().1)), SeqCst);
    }
}

/// A pointer under load-linked/store-conditional, which fails after any write.
pub struct Linked(Atomic<Ptr>);

impl Link for Linked {
    type Seen = atomic::Link<Ptr>;

    fn new(name: &str, target: Ptr) -> Self {
        Self(Atomic::new(target).named(name))
    }

    fn read(&self) -> Self::Seen {
        self.0.load_linked()
    }

    fn node(seen: Self::Seen) -> Ptr {
        seen.value()
    }

    fn swing(&self, seen: Self::Seen, new: Ptr) -> bool {
        self.0.store_conditional(seen, new)
    }

    fn set(&self, new: Ptr) {
        self.0.store(new, SeqCst);
    }
}
