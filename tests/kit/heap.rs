//! A global allocator that counts, and that can make use-after-free visible.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

pub struct Tracking {
    /// Blocks of this layout are overwritten instead of freed.
    pub quarantine: Option<Layout>,
}

static LIVE_BYTES: AtomicIsize = AtomicIsize::new(0);
static PEAK_BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

// SAFETY: every block comes from `System`, and goes back to it at most once.
unsafe impl GlobalAlloc for Tracking {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let live = LIVE_BYTES.fetch_add(layout.size() as isize, Relaxed) + layout.size() as isize;
        if live > PEAK_BYTES.load(Relaxed) {
            PEAK_BYTES.fetch_max(live, Relaxed);
        }
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size() as isize, Relaxed);
        // SAFETY: the caller gives up a block of this layout.
        unsafe {
            if self.quarantine == Some(layout) {
                // Volatile, since the compiler may drop plain writes to memory being freed.
                (0..layout.size()).for_each(|offset| block.add(offset).write_volatile(0xDE));
            } else {
                System.dealloc(block, layout);
            }
        }
    }
}

/// Bytes in use in the whole process.
pub fn live_bytes() -> isize {
    LIVE_BYTES.load(Relaxed)
}

/// The most that `live_bytes` has been since the last call.
pub fn peak_bytes() -> isize {
    PEAK_BYTES.swap(live_bytes(), Relaxed)
}

/// Allocations that this thread has made.
pub fn allocations() -> u64 {
    ALLOCATIONS.get()
}

/// Runs `test` in turn with the others that call this. Where all tests of a program do, no other test allocates
/// or pins an epoch meanwhile.
///
/// A thread pins one as it exits, so the turn covers that too: `test` gets a thread that is joined.
/// It must `join` its own threads, since the end of a scope does not wait for their destructors.
pub fn alone(test: impl FnOnce() + Send) {
    static TURN: Mutex<()> = Mutex::new(());

    /// Not generic, so that the code for starting a thread is built once and not for every test.
    fn run(test: Box<dyn FnOnce() + Send + '_>) {
        std::thread::scope(|s| s.spawn(test).join()).unwrap_or_else(|panic| resume_unwind(panic));
    }

    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    run(Box::new(test));
}

/// Collects until at most `limit` bytes are live, and panics if that never comes.
pub fn assert_drains_to(limit: isize, collect: impl Fn()) {
    let drained = (0..100_000).any(|_| {
        collect();
        live_bytes() <= limit
    });
    assert!(drained, "{} bytes too many are live", live_bytes() - limit);
}
