//! Memory for boxed values of up to 4 KiB.
//!
//! A busy thread frees an old value for each new one that it writes, so a few spare blocks take the
//! allocator out of that exchange. Where one thread writes and another frees, as through a queue, the
//! blocks go back in bundles, through a small depot (Bonwick and Adams, "Magazines and Vmem", 2001).
//!
//! Nothing here comes from the shim: no model has enough values to reach the depot.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const ALIGN: usize = 16;
const LARGEST: usize = 4096;
const CLASSES: usize = 32;
/// Bundles that the depot keeps of each class.
const DEPOT_BUNDLES: usize = 16;

/// A size of block. Up to 64 bytes there is one for every 8, and beyond that four for each doubling.
#[derive(Clone, Copy)]
pub(crate) struct Class {
    index: usize,
    size: usize,
    bundle_len: usize,
}

impl Class {
    /// The smallest class that can hold a `T`.
    pub(crate) const fn of<T>() -> Option<Self> {
        if size_of::<T>() > LARGEST || align_of::<T>() > ALIGN {
            return None;
        }
        let mut index = 1;
        while Self::at(index).size < size_of::<T>() {
            index += 1;
        }
        Some(Self::at(index))
    }

    const fn at(index: usize) -> Self {
        let size = if index < 8 { 8 * (index + 1) } else { (5 + index % 4) << (index / 4 + 2) };
        Self { index, size, bundle_len: if size <= 256 { 32 } else { 2 * LARGEST / size } }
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
            spares.replace(DEPOT[self.index].take()?);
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
            if spares.len.get() == 2 * self.bundle_len {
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
        for block in std::iter::from_fn(|| spares.pop()).take(self.bundle_len) {
            // SAFETY: the other list has given it up.
            unsafe { bundle.push(block) };
        }
        if let Err(bundle) = DEPOT[self.index].put(bundle) {
            self.free(&bundle);
        }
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

/// Nobody waits for its lock, which a fork may have left taken: the allocator serves instead.
struct Depot {
    bundles: Mutex<Vec<List>>,
    /// Written under the lock. Relaxed: it only spares a thread the lock.
    has_any: AtomicBool,
}

static DEPOT: [Depot; CLASSES] =
    [const { Depot { bundles: Mutex::new(Vec::new()), has_any: AtomicBool::new(false) } }; CLASSES];

impl Depot {
    fn take(&self) -> Option<List> {
        if !self.has_any.load(Relaxed) {
            return None;
        }
        let mut bundles = self.bundles.try_lock().ok()?;
        self.has_any.store(bundles.len() > 1, Relaxed);
        bundles.pop()
    }

    fn put(&self, bundle: List) -> Result<(), List> {
        let Some(mut bundles) = self.bundles.try_lock().ok().filter(|it| it.len() < DEPOT_BUNDLES)
        else {
            return Err(bundle);
        };
        bundles.push(bundle);
        self.has_any.store(true, Relaxed);
        Ok(())
    }
}

const _: () = assert!(Class::at(8).size == 80 && Class::at(CLASSES - 1).size == LARGEST);
