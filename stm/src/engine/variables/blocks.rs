//! Memory for boxed values of up to 4 KiB.
//!
//! A busy thread frees an old value for each new one that it writes, so a few spare blocks take the
//! allocator out of that exchange. Where one thread writes and another frees, as through a queue, the
//! blocks go back in bundles, through a small depot (Bonwick and Adams, "Magazines and Vmem", 2001).
//!
//! Nothing here comes from the shim: no model has enough values to reach the depot.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const ALIGN: usize = 16;
const LARGEST: usize = 4096;
const CLASSES: usize = 32;
/// Bundles that the depot keeps, of all classes together.
const DEPOT_BUNDLES: usize = 24;

/// A size of block. Up to 64 bytes there is one for every 8, and beyond that four for each doubling.
#[derive(Clone, Copy)]
pub(crate) struct Class {
    index: usize,
    size: usize,
}

impl Class {
    /// The smallest class that has room for `layout`.
    #[inline(always)]
    pub(crate) fn of(layout: Layout) -> Option<Self> {
        let last = layout.size().max(16) - 1;
        let index = if last < 64 {
            last / 8
        } else {
            4 * last.ilog2() as usize - 20 + (last >> (last.ilog2() - 2))
        };
        (layout.size() <= LARGEST && layout.align() <= ALIGN).then(|| Self::at(index))
    }

    #[inline(always)]
    const fn at(index: usize) -> Self {
        let size = if index < 8 { 8 * (index + 1) } else { (5 + index % 4) << (index / 4 + 2) };
        Self { index, size }
    }

    #[inline(always)]
    fn bundle_len(self) -> usize {
        if self.size <= 128 { 32 } else { (LARGEST / self.size).max(2) }
    }

    #[inline]
    fn layout(self) -> Layout {
        Layout::from_size_align(self.size, ALIGN).expect("the sizes are small")
    }

    #[inline]
    pub(crate) fn get(self) -> NonNull<u8> {
        let spare = SPARES.try_with(|spares| spares.0[self.index].pop());
        spare.ok().flatten().unwrap_or_else(|| self.get_elsewhere())
    }

    #[inline(never)]
    fn get_elsewhere(self) -> NonNull<u8> {
        let spare = SPARES.try_with(|spares| {
            let spares = &spares.0[self.index];
            spares.replace(self.take_bundle()?);
            spares.pop()
        });
        // SAFETY: no class has a size of zero.
        let block =
            spare.ok().flatten().or_else(|| NonNull::new(unsafe { alloc::alloc(self.layout()) }));
        block.unwrap_or_else(|| alloc::handle_alloc_error(self.layout()))
    }

    /// # Safety
    /// The caller owns `block`, which came from this class's `get`.
    #[inline(always)]
    pub(crate) unsafe fn put(self, block: NonNull<u8>) {
        let kept = SPARES.try_with(|spares| {
            let spares = &spares.0[self.index];
            // SAFETY: as the caller says.
            unsafe { spares.push(block) };
            if spares.len.get() == 2 * self.bundle_len() {
                self.give_bundle(spares);
            }
        });
        if kept.is_err() {
            // SAFETY: `get` allocated it with this layout.
            unsafe { alloc::dealloc(block.as_ptr(), self.layout()) };
        }
    }

    #[cold]
    fn give_bundle(self, spares: &List) {
        let bundle = List::new();
        for block in std::iter::from_fn(|| spares.pop()).take(self.bundle_len()) {
            // SAFETY: the other list has given it up.
            unsafe { bundle.push(block) };
        }
        let Ok(mut depot) = DEPOT.try_lock() else { return self.free(&bundle) };
        depot.push_back((self, bundle));
        let oldest = (depot.len() > DEPOT_BUNDLES).then(|| depot.pop_front()).flatten();
        IN_DEPOT.fetch_or(1 << self.index, Relaxed);
        drop(depot);
        oldest.inspect(|(class, bundle)| class.free(bundle));
    }

    fn take_bundle(self) -> Option<List> {
        if IN_DEPOT.load(Relaxed) & 1 << self.index == 0 {
            return None;
        }
        let mut depot = DEPOT.try_lock().ok()?;
        let position = depot.iter().rposition(|(class, _)| class.index == self.index);
        if position.is_none() {
            IN_DEPOT.fetch_and(!(1 << self.index), Relaxed);
        }
        depot.remove(position?).map(|(_, bundle)| bundle)
    }

    /// Frees the blocks of a list of this class.
    fn free(self, list: &List) {
        while let Some(block) = list.pop() {
            // SAFETY: `get` allocated it with this layout, and the list has given it up.
            unsafe { alloc::dealloc(block.as_ptr(), self.layout()) };
        }
    }
}

/// Free blocks of one class. Each begins with the address of the next.
struct List {
    first: Cell<Option<NonNull<u8>>>,
    len: Cell<usize>,
}

// SAFETY: it owns its blocks, which are plain memory.
unsafe impl Send for List {}

impl List {
    const fn new() -> Self {
        Self { first: Cell::new(None), len: Cell::new(0) }
    }

    /// # Safety
    /// The caller owns `block`, which is of the list's class.
    #[inline]
    unsafe fn push(&self, block: NonNull<u8>) {
        // SAFETY: every block is large and aligned enough for a pointer.
        unsafe { block.cast().write(self.first.replace(Some(block))) };
        self.len.update(|len| len + 1);
    }

    #[inline]
    fn pop(&self) -> Option<NonNull<u8>> {
        let block = self.first.get()?;
        // SAFETY: `push` wrote this.
        self.first.set(unsafe { block.cast().read() });
        self.len.update(|len| len - 1);
        Some(block)
    }

    fn replace(&self, other: Self) {
        self.first.swap(&other.first);
        self.len.swap(&other.len);
    }
}

struct Spares([List; CLASSES]);

impl Drop for Spares {
    fn drop(&mut self) {
        for (index, list) in self.0.iter().enumerate() {
            Class::at(index).free(list);
        }
    }
}

thread_local! {
    static SPARES: Spares = const { Spares([const { List::new() }; CLASSES]) };
}

/// Oldest first. Nobody waits for its lock, which a fork may have left taken: the allocator serves instead.
static DEPOT: Mutex<VecDeque<(Class, List)>> = Mutex::new(VecDeque::new());
/// A bit for each class that it may have. Written under its lock. Relaxed: it only spares a thread that.
static IN_DEPOT: AtomicU32 = AtomicU32::new(0);

#[test]
fn each_size_gets_the_smallest_class_that_holds_it() {
    for size in 17..=LARGEST {
        let class = Class::of(Layout::from_size_align(size, 8).unwrap()).unwrap();
        assert!(
            Class::at(class.index - 1).size < size && size <= class.size && class.index < CLASSES
        );
    }
}
