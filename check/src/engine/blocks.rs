//! The memory that `heap::Allocator` has handed to one execution.
//!
//! Every block comes from the system's allocator, so one that outlives the execution can be freed
//! anywhere. One that is freed within it is kept as it is, for the next allocation of its layout.
//! When an execution has passed, its free blocks go to a `Pool`, so that the next gets the same
//! addresses in the same order.

use crate::map::Map;
use crate::place::Place;
use crate::record::{Allocation, Mode};
use crate::schedule::Reuse;
use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// So much of the start of a free block is watched for writes.
const WATCHED_BYTES: usize = 4096;

/// A pointer from the system's allocator.
#[derive(Clone, Copy)]
struct Pointer(*mut u8);

// SAFETY: that memory belongs to no thread.
unsafe impl Send for Pointer {}

pub(crate) struct Block {
    pointer: Pointer,
    pub(crate) layout: Layout,
    /// Its place among the blocks of its layout.
    rank: usize,
    /// The allocation that first handed it out, by its number in the execution.
    pub(crate) number: usize,
    /// Taken only if the plan asks for it.
    pub(crate) backtrace: Option<Arc<Backtrace>>,
    freed: Option<Freed>,
}

pub(crate) struct Freed {
    /// Who freed it, and that thread's last step.
    pub(crate) thread: Option<usize>,
    pub(crate) after: Option<Place>,
    contents: Vec<u8>,
}

/// Blocks that nobody uses, by layout and rank.
#[derive(Default)]
pub(crate) struct Pool(Map<(Layout, usize), Pointer>);

impl Drop for Pool {
    fn drop(&mut self) {
        for (&(layout, _), pointer) in &self.0 {
            // SAFETY: it came from there with this layout, and its last user freed it.
            unsafe { System.dealloc(pointer.0, layout) };
        }
    }
}

#[derive(Default)]
struct Class {
    /// How many blocks it has.
    count: usize,
    /// Addresses, oldest first.
    free: VecDeque<usize>,
}

#[derive(Default)]
pub(crate) struct Blocks {
    /// By address. A block that went straight back to the system still seems to be in use here.
    pub(crate) all: BTreeMap<usize, Block>,
    classes: Map<Layout, Class>,
    pub(super) pool: Pool,
    pub(super) reuse: Reuse,
    /// Whether `reuse` has mattered.
    pub(super) had_choice: bool,
    /// The allocations to take a backtrace of.
    pub(super) traced: Vec<usize>,
    allocations: usize,
}

/// What came of freeing a pointer.
pub(crate) enum Release {
    Kept,
    /// It is not one of this execution's blocks.
    Unknown,
    Twice,
}

impl Blocks {
    /// Returns a block or null, and what that did to the free blocks of its layout. The error is the
    /// address of a free block that has been written to.
    pub(crate) fn allocate(&mut self, layout: Layout) -> Result<(*mut u8, Mode), usize> {
        self.allocations += 1;
        let class = self.classes.entry(layout).or_default();
        self.had_choice |= class.free.len() > 1;
        let reused = match self.reuse {
            Reuse::Newest => class.free.pop_back(),
            Reuse::Oldest => class.free.pop_front(),
        };
        if let Some(address) = reused {
            let block = self.all.get_mut(&address).expect("a free block stays known");
            if block.was_written() {
                return Err(address);
            }
            block.freed = None;
            return Ok((block.pointer.0, Mode::Write));
        }
        let rank = class.count;
        class.count += 1;
        let pooled = self.pool.0.remove(&(layout, rank));
        // SAFETY: `GlobalAlloc`'s caller has promised that the size is not zero.
        let pointer = pooled.unwrap_or_else(|| Pointer(unsafe { System.alloc(layout) }));
        if !pointer.0.is_null() {
            let (start, number) = (pointer.0.addr(), self.allocations);
            while let Some((&stale, _)) = self.all.range(start..start + layout.size()).next() {
                self.all.remove(&stale);
            }
            let backtrace =
                self.traced.contains(&number).then(|| Arc::new(Backtrace::force_capture()));
            self.all.insert(start, Block { pointer, layout, rank, number, backtrace, freed: None });
        }
        Ok((pointer.0, Mode::Read))
    }

    /// # Safety
    /// The caller gives up `pointer`, which was allocated with `layout`, unless it is free already.
    pub(crate) unsafe fn release(
        &mut self,
        pointer: *mut u8,
        layout: Layout,
        thread: Option<usize>,
        after: Option<Place>,
    ) -> Release {
        match self.all.get_mut(&pointer.addr()) {
            Some(block) if block.freed.is_some() => Release::Twice,
            Some(block) if block.layout == layout => {
                // If the entry was stale, this is a later allocation at its address, and does as well.
                block.pointer = Pointer(pointer);
                // SAFETY: the caller has given it to us.
                let contents = unsafe { block.contents() }.to_vec();
                block.freed = Some(Freed { thread, after, contents });
                self.classes.entry(layout).or_default().free.push_back(pointer.addr());
                Release::Kept
            }
            _ => Release::Unknown,
        }
    }

    /// The free block that holds `address`, by its start.
    pub(crate) fn freed(&self, address: usize) -> Option<(usize, &Freed)> {
        let (&start, block) = self.all.range(..=address).next_back()?;
        Some((start, block.freed.as_ref().filter(|_| address - start < block.layout.size())?))
    }

    /// The address of a free block that has been written to.
    pub(super) fn written_after_free(&self) -> Option<usize> {
        let written = self.all.iter().filter(|(_, block)| block.was_written());
        written.min_by_key(|(_, block)| block.number).map(|(&address, _)| address)
    }

    /// The blocks, for a trace to name.
    pub(super) fn allocations(&self) -> Vec<Allocation> {
        Vec::from_iter(self.all.iter().map(|(&start, block)| Allocation {
            memory: start..start + block.layout.size(),
            number: block.number,
            backtrace: block.backtrace.clone(),
        }))
    }

    /// Returns the pool, with the free blocks in it. No thread of the execution may be left.
    pub(super) fn recycle(&mut self) -> Pool {
        for block in self.all.values_mut() {
            if block.freed.take().is_some() {
                self.pool.0.insert((block.layout, block.rank), block.pointer);
            }
        }
        std::mem::take(&mut self.pool)
    }
}

impl Block {
    fn was_written(&self) -> bool {
        // SAFETY: a free block is ours.
        self.freed.as_ref().is_some_and(|freed| unsafe { self.contents() } != freed.contents)
    }

    /// Its first bytes, or none where there is no way to read bytes that may be uninitialised.
    ///
    /// # Safety
    /// The block is allocated, and nobody else has a right to it.
    unsafe fn contents(&self) -> &[u8] {
        let mut len = 0;
        #[cfg(all(
            not(miri),
            any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")
        ))]
        {
            // SAFETY: it does nothing. But the compiler must assume that it gave every byte a value.
            unsafe {
                std::arch::asm!("/* {} */", in(reg) self.pointer.0, options(nostack, preserves_flags))
            };
            len += self.layout.size().min(WATCHED_BYTES);
        }
        // SAFETY: so many bytes are allocated and have values, and nobody may write them.
        unsafe { std::slice::from_raw_parts(self.pointer.0, len) }
    }
}
