//! A global allocator that calls back into the code under test, and overwrites what it frees.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

pub struct Hooked;

thread_local! {
    /// Called at each allocation and free on this thread, except its own. It says whether it stays.
    pub static HOOK: Cell<Option<fn() -> bool>> = const { Cell::new(None) };
}

fn call_hook() {
    if let Some(hook) = HOOK.take() {
        // An allocator must not unwind.
        HOOK.set(std::panic::catch_unwind(hook).unwrap_or(false).then_some(hook));
    }
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Hooked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        call_hook();
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a block of this layout.
        unsafe {
            block.write_bytes(0xDE, layout.size());
            // Or the compiler may drop the writes to memory being freed.
            System.dealloc(std::hint::black_box(block), layout);
        }
        call_hook();
    }
}
