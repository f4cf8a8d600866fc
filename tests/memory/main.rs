//! Memory follows the peak number of elements, never the number of operations or of threads.

mod channel;

use kit::heap::{Tracking, allocations, alone, assert_drains_to, live_bytes};
use kit::threads::{CROWD, together, wait_until};
use kit::{Kind, Queues, Scheme, Stacks, Structure, for_every_kind};
use latchless::blocking::{BoundedBuffer, Semaphore};
use latchless::reclaim::{Epoch, Hazard, Tagged};
use latchless::{BoundedQueue, Counter, MsQueue, Queue, Stack, wait_free};
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

#[global_allocator]
static HEAP: Tracking = Tracking { quarantine: None };

/// Room for caches, the reclaimers' own state and the test runner. Each leak that these tests look
/// for would be several times larger.
const SLACK: isize = 256 * 1024;

for_every_kind!(
    operations_leave_nothing_behind,
    threads_leave_nothing_behind,
    dropping_gives_everything_back,
);

fn operations_leave_nothing_behind<K: Kind>() {
    alone(|| {
        let structure = K::Of::<u64>::default();
        assert!(structure.pop().is_none());
        let before = live_bytes();
        for value in 0..1_000_000 {
            structure.push(value);
            structure.pop();
        }
        assert!(live_bytes() - before < SLACK, "grew by {} bytes", live_bytes() - before);
    });
}

fn threads_leave_nothing_behind<K: Kind>() {
    alone(|| {
        kit::ROOM.set(40 * CROWD);
        let structure = K::Of::<u64>::default();
        let visit = |_| {
            (0..40).for_each(|value| structure.push(value));
            (0..40).for_each(|_| assert!(structure.pop().is_some()));
        };
        together(CROWD, visit);
        let before = live_bytes();
        for _ in 0..100 {
            together(CROWD, visit);
        }
        assert_drains_to(before + SLACK, K::Scheme::collect);
    });
}

fn dropping_gives_everything_back<K: Kind>() {
    alone(|| {
        let before = live_bytes();
        // Many small ones show a leak for each structure, and the large one a leak for each element.
        for len in (0..20_000).map(|turn| turn % 4).chain([200_000]) {
            let structure: K::Of<_> = (0..len).map(|value| [value; 8]).collect();
            (0..len / 2).for_each(|_| assert!(structure.pop().is_some()));
        }
        assert_drains_to(before + SLACK, K::Scheme::collect);
    });
}

#[test]
fn tagged_allocates_nothing_below_its_peak() {
    fn check<K: Kind>() {
        let structure = K::Of::<u64>::default();
        let wave = |len| {
            (0..len).for_each(|value| structure.push(value));
            (0..len).for_each(|_| assert!(structure.pop().is_some()));
        };
        wave(1_000);
        let before = allocations();
        (0..=1_000).for_each(wave);
        assert_eq!(allocations(), before);
    }
    alone(|| {
        check::<Stacks<Tagged>>();
        check::<Queues<Tagged>>();
    });
}

#[test]
fn tagged_nodes_flow_from_a_consumer_back_to_a_producer() {
    fn check<K: Kind>() {
        const WINDOW: usize = 1_000;
        // The peak covers the window and both threads' caches.
        let structure: K::Of<usize> = (0..2 * WINDOW).collect();
        while structure.pop().is_some() {}
        let popped = AtomicUsize::new(0);
        let allocated = together(2, |thread| {
            let mut warm = 0;
            for turn in 0..500_000 {
                if thread == 0 {
                    wait_until(|| turn - popped.load(SeqCst) < WINDOW);
                    structure.push(turn);
                } else {
                    wait_until(|| structure.pop().is_some());
                    popped.fetch_add(1, SeqCst);
                }
                if turn == 0 {
                    warm = allocations();
                }
            }
            allocations() - warm
        });
        assert_eq!(allocated, [0, 0]);
    }
    alone(|| {
        check::<Stacks<Tagged>>();
        check::<Queues<Tagged>>();
    });
}

#[test]
fn shrink_to_fit_gives_the_pool_back_and_keeps_the_elements() {
    fn check<S: Structure<u64>>(shrink: fn(&mut S)) {
        let before = live_bytes();
        let mut structure: S = std::iter::repeat_n(7, 200_003).collect();
        together(CROWD, |_| (0..200_000 / CROWD).for_each(|_| assert!(structure.pop().is_some())));
        assert!(live_bytes() - before > 4 * SLACK);
        shrink(&mut structure);
        assert!(live_bytes() - before < SLACK / 16, "{} bytes are left", live_bytes() - before);
        structure.push(7);
        assert_eq!(Vec::from_iter(structure), [7; 4]);
    }
    alone(|| {
        check(Stack::shrink_to_fit);
        check(MsQueue::shrink_to_fit);
    });
}

#[test]
fn constructors_and_the_counter_never_allocate() {
    alone(|| {
        let counter = Counter::new();
        counter.increment();
        let before = allocations();
        drop((Queue::<u8>::new(), Stack::<u8>::new(), MsQueue::<u8>::new(), Semaphore::new(1)));
        (0..1_000).for_each(|_| counter.increment());
        assert_eq!((counter.get(), allocations()), (1_001, before));
    });
}

#[test]
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
fn sizes_are_as_documented() {
    use latchless::atomic::{AtomicPair, LlSc};
    use latchless::blocking::{BackoffLock, PiMutex, TicketLock};
    use latchless::elision::{HleMutex, Mutex, RwLock};

    assert_eq!(size_of::<Counter>(), 8 * 1024);
    assert_eq!([size_of::<Queue<u8>>(), size_of::<BoundedQueue<u8>>()], [256, 384]);
    assert_eq!([size_of::<LlSc<u8>>(), size_of::<AtomicPair<u8, u8>>()], [16, 16]);
    assert_eq!([size_of::<BackoffLock<()>>(), size_of::<TicketLock<()>>()], [1, 16]);
    assert_eq!([size_of::<PiMutex<()>>(), size_of::<HleMutex<()>>()], [8, 4]);
    assert_eq!([size_of::<Mutex<()>>(), size_of::<RwLock<()>>()], [32, 32]);
    assert_eq!(size_of::<latchless::elision::Condvar>(), 8);
}

#[test]
fn timed_out_waiters_leave_nothing_behind() {
    alone(|| {
        let semaphore = Semaphore::fair(0);
        let before = live_bytes();
        (0..20_000)
            .for_each(|_| assert!(semaphore.acquire_timeout(Duration::from_micros(2)).is_none()));
        assert_eq!(semaphore.waiters(), 0);
        assert!(live_bytes() - before < SLACK / 16);
    });
}

#[test]
fn a_queue_is_compact_and_shrinks_as_it_drains() {
    alone(|| {
        let before = live_bytes();
        let queue: Queue<u64> = (0..1_000_000).collect();
        assert!(
            live_bytes() - before < 10_000_000,
            "a million take {} bytes",
            live_bytes() - before
        );
        (0..500_000).for_each(|_| _ = queue.pop());
        assert!(live_bytes() - before < 5_000_000);
        while queue.pop().is_some() {}
        assert!(live_bytes() - before < SLACK / 2);

        // Polling uses up no slots, and a steady queue reuses its segments.
        let allocated = allocations();
        (0..1_000_000).for_each(|_| assert!(queue.pop().is_none()));
        assert_eq!(allocations(), allocated);
        for backlog in [10, 54, 1, 200, 5_000] {
            (0..backlog).for_each(|value| queue.push(value));
            let traffic = |pairs| (0..pairs).for_each(|value| _ = (queue.push(value), queue.pop()));
            traffic(20_000);
            let allocated = allocations();
            traffic(100_000);
            assert_eq!(allocations(), allocated);
        }

        let large: Queue<[u8; 100_000]> = Queue::new();
        large.push([0; 100_000]);
        assert!(live_bytes() - before < 1_000_000);
    });
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn the_bounded_queues_of_words_never_allocate_after_construction() {
    alone(|| {
        let (queue, (mut producer, mut consumer)) =
            (BoundedQueue::new(100), latchless::spsc::ring(100));
        let allocated = together(CROWD, |_| {
            let before = allocations();
            (0..1_000).for_each(|value| _ = (queue.push(value), queue.pop()));
            allocations() - before
        });
        let before = allocations();
        (0..1_000).for_each(|value| _ = (producer.push(value), consumer.pop()));
        assert_eq!((allocated.iter().sum::<u64>(), allocations()), (0, before));
    });
}

#[test]
fn the_wait_free_queue_never_allocates_after_construction() {
    alone(|| {
        let queue = wait_free::Queue::new(10, CROWD);
        let allocated = together(CROWD, |thread| {
            let before = allocations();
            let mut handle = queue.handle().unwrap();
            handle.set_patience(thread as u8 % 3);
            (0..1_000).for_each(|value| _ = (handle.push([value; 8]), handle.pop(), queue.len()));
            drop(handle);
            allocations() - before
        });
        assert_eq!(allocated, [0; CROWD]);
    });
}

#[test]
fn an_object_allocates_once_for_an_operation_that_meets_no_rival() {
    alone(|| {
        let object = wait_free::Object::new(0, 4);
        let before = allocations();
        let mut handle = object.handle().unwrap();
        (0..100).for_each(|_| handle.apply(|count| *count += 1));
        assert_eq!((handle.read(|count| *count), allocations() - before), (100, 100));
    });
}

#[test]
fn one_thread_never_makes_a_bounded_queue_allocate() {
    alone(|| {
        let queue = BoundedQueue::new(3);
        let before = allocations();
        for value in 0..1_000 {
            _ = (queue.push([value; 8]), queue.force_push([value; 8]), queue.pop());
        }
        assert_eq!(allocations(), before);
    });
}

/// What each of many instances takes, with its own size, after `prepare` has made and used it.
fn bytes_each<S>(count: usize, prepare: impl Fn() -> S) -> isize {
    let before = live_bytes();
    let all: Vec<_> = (0..count).map(|_| prepare()).collect();
    (live_bytes() - before) / all.len() as isize
}

/// A new structure, after so many bursts of `len` elements have passed through it.
fn used<S: Structure<u64>>(bursts: usize, len: u64) -> S {
    let structure = S::default();
    for _ in 0..bursts {
        (0..len).for_each(|value| structure.push(value));
        (0..len).for_each(|_| assert!(structure.pop().is_some()));
    }
    structure
}

#[test]
fn small_instances_are_small() {
    alone(|| {
        let sizes = [
            (bytes_each(100_000, || used::<Queue<_>>(1, 1)), 760),
            (bytes_each(100, || used::<Queue<_>>(10_000, 1)), 2 * 1024),
            (bytes_each(100, || used::<Queue<_>>(1, 10_000)), 10 * 1024),
            (bytes_each(100_000, || BoundedQueue::<u64>::new(4)), 640),
            (bytes_each(100_000, || BoundedQueue::<String>::new(4)), 1024),
            (bytes_each(100_000, || wait_free::Queue::<u64>::new(4, 2)), 1024 + 4 * 24 + 2 * 33),
            (
                bytes_each(10, || wait_free::Queue::<u64>::new(500, 1_000)),
                1024 + 500 * 24 + 1_000 * 34,
            ),
            (bytes_each(100_000, || wait_free::Object::new(0u64, 2)), 1024 + 2 * 200),
            (bytes_each(10, || wait_free::Object::new(0u64, 1_000)), 1024 + 1_000 * 200),
            (bytes_each(100_000, || used::<Stack<_>>(1, 1)), 512),
            (bytes_each(100_000, || used::<MsQueue<_>>(1, 1)), 640),
            (bytes_each(100_000, || used::<Stack<_, Epoch>>(1, 1)), 512),
            (bytes_each(100_000, || used::<MsQueue<_, Hazard>>(1, 1)), 512),
        ];
        assert!(sizes.iter().all(|(bytes, most)| bytes <= most), "{sizes:?}");
    });
}

#[test]
fn a_queue_keeps_nothing_for_idle_threads() {
    alone(|| {
        let queues: Vec<Queue<u64>> = (0..200).map(|_| Queue::new()).collect();
        let (turn, grew) = (std::sync::Mutex::new(()), AtomicIsize::new(0));
        together(CROWD, |_| {
            let _turn = turn.lock().unwrap();
            let before = live_bytes();
            for queue in &queues {
                (0..100).for_each(|value| _ = (queue.push(value), queue.pop()));
            }
            grew.fetch_add(live_bytes() - before, SeqCst);
        });
        assert!(grew.into_inner() < 200 * 2 * 1024);
    });
}

#[test]
fn a_shrunk_queue_is_as_small_as_a_new_one() {
    alone(|| {
        let shrunk = |len| {
            let mut queue: Queue<_> = used(1, 10_000);
            queue.extend(0..len);
            queue.shrink_to_fit();
            assert_eq!(queue.len() as u64, len);
            queue
        };
        assert!(bytes_each(1_000, || shrunk(0)) < size_of::<Queue<u64>>() as isize + 16);
        assert!(bytes_each(1_000, || shrunk(3)) < 760);
    });
}

#[test]
fn a_drained_buffer_gives_its_memory_back() {
    alone(|| {
        let drained = || {
            let buffer = BoundedBuffer::new(10_000);
            (0..10_000u64).for_each(|value| buffer.push(value).unwrap());
            (0..10_000).for_each(|value| assert_eq!(buffer.pop(), Some(value)));
            buffer
        };
        assert!(bytes_each(100, drained) < 5 * 1024);
    });
}

#[test]
fn a_crowd_of_waiters_leaves_little_behind() {
    alone(|| {
        let semaphore = Semaphore::new(0);
        together(301, |thread| match thread {
            0 => {
                wait_until(|| semaphore.waiters() == 300);
                semaphore.release(300);
            }
            _ => semaphore.acquire().forget(),
        });
        let before = live_bytes();
        drop(semaphore);
        assert!(before - live_bytes() < 1024);
    });
}

#[test]
fn cancelled_tasks_leave_little_behind_even_behind_one_that_stays() {
    alone(|| {
        let (semaphore, task) = (Semaphore::new(0), kit::channel::Task::new());
        let queued = |_| {
            let mut future = semaphore.acquire_async();
            task.poll(&mut future).is_pending().then_some(future)
        };
        let (_first, before) = (queued(0), live_bytes());
        let mut crowd = Vec::from_iter((0..1_000_000).map(queued));
        // In a scattered order. If each moved the others up, this would take an hour.
        (0..1_000_000).for_each(|turn: u64| crowd[(turn * 618_041 % 1_000_000) as usize] = None);
        drop(crowd);
        assert!(semaphore.waiters() == 1 && live_bytes() - before < SLACK / 16);
    });
}

#[test]
fn epoch_and_hazard_reuse_their_nodes() {
    fn allocations_in_a_thousand_pairs<K: Kind>() -> u64 {
        // Nodes of another size fill this thread's spares first, and must not keep these out.
        (0..1_000).for_each(|_| K::Scheme::collect());
        let other: K::Of<_> = std::iter::repeat_n([0u64; 8], 5_000).collect();
        while other.pop().is_some() {}
        let _: K::Of<_> = used(30_000, 1);
        let before = allocations();
        let _: K::Of<_> = used(100_000, 1);
        (allocations() - before) / 100
    }
    alone(|| {
        assert!(allocations_in_a_thousand_pairs::<Stacks<Epoch>>() < 100);
        assert!(allocations_in_a_thousand_pairs::<Queues<Epoch>>() < 100);
        // `haphazard` allocates a record for each node that is retired.
        assert!(allocations_in_a_thousand_pairs::<Stacks<Hazard>>() < 1_100);
    });
}

#[test]
fn an_epoch_backlog_goes_without_being_collected() {
    alone(|| {
        let before = live_bytes();
        let pin = crossbeam_epoch::pin();
        let _: Stack<_, Epoch> = used(1_000_000, 1);
        assert!(live_bytes() - before > 14 << 20);
        drop(pin);
        let _: Stack<_, Epoch> = used(200_000, 1);
        assert!(live_bytes() - before < 13 << 20, "{} bytes", live_bytes() - before);
        let _: Stack<_, Epoch> = used(6_000_000, 1);
        assert!(live_bytes() - before < SLACK, "{} bytes", live_bytes() - before);
    });
}

#[test]
fn hazard_holds_back_at_most_a_batch_for_each_thread() {
    const THREADS: isize = 200;
    // A node too large to be kept as a spare, and the record of its retirement.
    const NODE: isize = 512 + 64;
    alone(|| {
        let (stack, before) = (Stack::<[u8; 512], Hazard>::default(), live_bytes());
        let peaks = together(THREADS as usize, |_| {
            let grown = |_| (stack.push([0; 512]), stack.pop(), live_bytes() - before).2;
            (0..5_000).map(grown).max().unwrap()
        });
        assert!(peaks.into_iter().max().unwrap() < (THREADS + 1) * 1_000 * NODE + SLACK);
        // Once nobody is in a scan, one batch is all.
        (0..2_000).for_each(|_| _ = (stack.push([0; 512]), stack.pop()));
        assert!(live_bytes() - before < 1_000 * NODE + SLACK);
        Hazard::collect();
    });
}
