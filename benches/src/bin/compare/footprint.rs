//! The bytes that one small instance of each collection takes, counted at the allocator.

use crossbeam_queue::{ArrayQueue, SegQueue};
use latchless::blocking::BoundedBuffer;
use latchless::{BoundedQueue, MsQueue, Queue, Stack, wait_free};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How many elements pass through for the last two figures.
pub const TRAFFIC: usize = 10_000;

/// With `u64` elements and one thread: the instance's own size and what it has allocated.
#[derive(serde::Serialize)]
pub struct Footprint {
    pub name: &'static str,
    pub new: usize,
    /// After one push and one pop.
    pub used_once: usize,
    /// After `TRAFFIC` more of each, in turn.
    pub after_trickle: usize,
    /// After as many pushes, or as many as fit, and then as many pops.
    pub after_burst: usize,
}

/// Makes an instance on the heap, and returns a closure that pushes so many elements and then pops them.
type Make = fn() -> Box<dyn FnMut(usize)>;

macro_rules! kinds {
    ($($name:literal: $new:expr, |$it:pat_param| $push:expr, $pop:expr;)*) => {
        [$(($name, (|| {
            let mut instance = $new;
            Box::new(move |count| {
                let $it = &mut instance;
                (0..count).for_each(|_| _ = $push);
                (0..count).for_each(|_| _ = $pop);
            })
        }) as Make)),*]
    };
}

pub fn measure() -> Vec<Footprint> {
    let kinds = kinds! {
        "Queue": Queue::new(), |it| it.push(0u64), it.pop();
        "crossbeam SegQueue": SegQueue::new(), |it| it.push(0u64), it.pop();
        "MsQueue": MsQueue::new(), |it| it.push(0u64), it.pop();
        "Stack": Stack::new(), |it| it.push(0u64), it.pop();
        "Mutex<VecDeque>": Mutex::new(VecDeque::new()),
            |it| it.get_mut().unwrap().push_back(0u64), it.get_mut().unwrap().pop_front();
        "BoundedQueue of 4": BoundedQueue::new(4), |it| it.push(0u64), it.pop();
        "crossbeam ArrayQueue of 4": ArrayQueue::new(4), |it| it.push(0u64), it.pop();
        "wait_free::Queue of 4, for 4": wait_free::Queue::new(4, 4).handle().unwrap(), |it| it.push(0u64), it.pop();
        "spsc::ring of 4": latchless::spsc::ring(4), |(to, from)| to.push(0u64), from.pop();
        "rtrb of 4": rtrb::RingBuffer::new(4), |(to, from)| to.push(0u64), from.pop();
        "channel": latchless::channel::unbounded(), |(to, from)| to.send(0u64), from.try_recv();
        "crossbeam-channel": crossbeam_channel::unbounded(), |(to, from)| to.send(0u64), from.try_recv();
        "flume": flume::unbounded(), |(to, from)| to.send(0u64), from.try_recv();
        "BoundedBuffer of 10,000": BoundedBuffer::new(TRAFFIC), |it| it.try_push(0u64), it.try_pop();
    };
    IS_COUNTING.store(true, Relaxed);
    kinds.into_iter().map(|(name, make)| footprint(name, make)).collect()
}

fn footprint(name: &'static str, make: Make) -> Footprint {
    let before = LIVE_BYTES.get();
    let live = || LIVE_BYTES.get().wrapping_sub(before);
    let mut pass = make();
    let new = live();
    let mut live_after = |times, count| {
        (0..times).for_each(|_| pass(count));
        live()
    };
    Footprint {
        name,
        new,
        used_once: live_after(1, 1),
        after_trickle: live_after(TRAFFIC, 1),
        after_burst: live_after(1, TRAFFIC),
    }
}

/// Timed runs have processes of their own, in which this stays off. It publishes nothing.
static IS_COUNTING: AtomicBool = AtomicBool::new(false);

thread_local!(static LIVE_BYTES: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static HEAP: Counting = Counting;

#[inline]
fn count(added: usize, removed: usize) {
    if IS_COUNTING.load(Relaxed) {
        LIVE_BYTES.set(LIVE_BYTES.get().wrapping_add(added).wrapping_sub(removed));
    }
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the caller's contract is the same.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size());
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[test]
fn a_vector_is_counted_to_the_byte() {
    let [(name, make)] = kinds! { "Vec": Vec::with_capacity(2), |it| it.push(0u64), it.pop(); };
    IS_COUNTING.store(true, Relaxed);
    let Footprint { new, used_once, after_trickle, after_burst, .. } = footprint(name, make);
    let heap =
        [new, used_once, after_trickle, after_burst].map(|bytes| bytes - size_of::<Vec<u64>>());
    assert_eq!(heap, [16, 16, 16, 8 * TRAFFIC.next_power_of_two()]);
}
