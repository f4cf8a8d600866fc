//! The global allocator.

use crate::FailureKind;
use crate::engine::{Context, HAS_ALLOCATOR, Release};
use crate::record::{Mode, Object, Piece, Row};
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::Relaxed;

/// A global allocator under which ABA shows in unmodified pointer code.
///
/// A block that a scenario frees stays as it is, and goes to its next allocation of that layout, on any
/// thread. Where there are several, a search tries both the newest first and the oldest first. The
/// harness's own memory, and that of other threads, comes from the system as usual.
///
/// It reports a double free; a use of an instrumented atomic, lock, `Arc` or `UnsafeCell` in a freed
/// block; and, on x86 and AArch64, a plain write that changes the first 4 KiB of one. A plain read of a
/// freed block cannot be seen, and gives what was there. Code that follows a corrupt pointer can still
/// crash the process. With [weak memory](crate::Scenario::weak_memory), it also reports an access to an atomic that is
/// not ordered after the allocation of its block.
///
/// ```standalone_crate
/// use latchless_check::atomic::{AtomicPtr, Ordering::SeqCst};
/// use latchless_check::{FailureKind, Scenario, Search, heap};
///
/// #[global_allocator]
/// static HEAP: heap::Allocator = heap::Allocator;
///
/// fn clear(slot: &AtomicPtr<u32>) {
///     let old = slot.load(SeqCst);
///     if !old.is_null() {
///         slot.store(std::ptr::null_mut(), SeqCst);
///         drop(unsafe { Box::from_raw(old) });
///     }
/// }
///
/// fn main() {
///     let slot = || AtomicPtr::new(Box::into_raw(Box::new(7)));
///     let scenario = Scenario::new(slot).thread("ann", clear).thread("bob", clear);
///     assert_eq!(scenario.check(Search::complete()).unwrap_err().kind(), FailureKind::DoubleFree);
/// }
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Allocator;

// SAFETY: every block is the system's, of the layout asked for, and is handed out again only once it
// has been freed. A failure stops the thread without unwinding.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !HAS_ALLOCATOR.load(Relaxed) {
            HAS_ALLOCATOR.store(true, Relaxed);
        }
        // SAFETY: the caller's promise is passed on.
        let Some(context) = Context::of_scenario() else { return unsafe { System.alloc(layout) } };
        let mut state = context.execution.lock();
        match state.blocks.allocate(layout) {
            Ok((pointer, mode)) => {
                if let Some(thread) = context.thread {
                    state.scheduler.touch(Object::Blocks(layout), mode);
                    state.add_block(thread, pointer.addr()..pointer.addr() + layout.size(), None);
                }
                pointer
            }
            Err(written) => {
                let why = state.written_after_free(written);
                drop(state);
                context.fail_with(FailureKind::UseAfterFree, why)
            }
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if let Some(context) = Context::of_scenario() {
            let mut state = context.execution.lock();
            let after = state.last_place(context.thread);
            // SAFETY: the caller's promise is passed on.
            match unsafe { state.blocks.release(pointer, layout, context.thread, after) } {
                Release::Unknown => {}
                Release::Kept => {
                    if let Some(thread) = context.thread {
                        state.scheduler.touch(Object::Blocks(layout), Mode::Write);
                        state.remove_block(pointer.addr()..pointer.addr() + layout.size());
                        let row =
                            Row::remark(thread, text!("free {}", Piece::Pointer(pointer.addr())));
                        state.record.rows.push(Row { freed: Some(pointer.addr()), ..row });
                    }
                    return;
                }
                Release::Twice => {
                    let what = state.describe_freed(pointer.addr()).unwrap_or_default();
                    drop(state);
                    context.remark(format!("free {pointer:p} again"));
                    context.fail(FailureKind::DoubleFree, &format!("freed {what}"));
                }
            }
        }
        // SAFETY: every block is the system's.
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is passed on, and the block has so many bytes.
        unsafe {
            if Context::of_scenario().is_none() {
                return System.alloc_zeroed(layout);
            }
            let pointer = self.alloc(layout);
            if !pointer.is_null() {
                pointer.write_bytes(0, layout.size());
            }
            pointer
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller has promised that `old` is its own, and that the new layout is valid.
        unsafe {
            if Context::of_scenario().is_none() {
                return System.realloc(old, layout, size);
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from(old, size.min(layout.size()));
                self.dealloc(old, layout);
            }
            new
        }
    }
}
