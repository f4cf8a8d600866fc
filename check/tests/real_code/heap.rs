//! Real `Box`es under `heap::Allocator`.

use crate::{assert_has, caught, passes};
use latchless_check::FailureKind::*;
use latchless_check::atomic::{
    AtomicPtr, AtomicU32,
    Ordering::{self, SeqCst},
};
use latchless_check::cell::Cell;
use latchless_check::sync::Mutex;
use latchless_check::{Scenario, Search, call, note};
use std::ptr::null_mut;
use std::sync::{Arc, Mutex as Log};

struct Node {
    value: u32,
    next: *mut Node,
}

/// The textbook's stack, which frees a node at once, or else leaks it.
struct Treiber {
    top: AtomicPtr<Node>,
    frees: bool,
}

impl Treiber {
    fn run(&self, op: Option<u32>) -> Option<u32> {
        let new = op.map(|value| Box::into_raw(Box::new(Node { value, next: null_mut() })));
        loop {
            let top = self.top.load(SeqCst);
            // SAFETY: a popped node may have been freed, which is the bug. The allocator keeps it.
            unsafe {
                let next = match new {
                    Some(new) => ((*new).next = top, new).1,
                    None => top.as_ref()?.next,
                };
                if self.top.compare_exchange(top, next, SeqCst, SeqCst).is_ok() {
                    let value = new.is_none().then(|| (*top).value)?;
                    self.frees.then(|| drop(Box::from_raw(top)));
                    return Some(value);
                }
            }
        }
    }
}

fn stack(frees: bool, fast: &'static [Option<u32>]) -> Scenario<Treiber> {
    let run = |stack: &Treiber, ops: &[Option<u32>]| {
        ops.iter().for_each(|&op| _ = call(op, || stack.run(op)))
    };
    let setup = move || {
        let stack = Treiber { top: AtomicPtr::default(), frees };
        run(&stack, &[Some(1), Some(2), Some(3)]);
        stack
    };
    let apply = |stack: &mut Vec<u32>, op: &Option<u32>| match *op {
        Some(value) => (stack.push(value), None).1,
        None => stack.pop(),
    };
    Scenario::new(setup)
        .thread("slow", move |stack| run(stack, &[None]))
        .thread("fast", move |stack| run(stack, fast))
        .finally(move |stack| run(stack, &[None; 4]))
        .linearizable(Vec::new(), apply)
}

#[test]
fn aba_on_a_stack_of_boxes_is_found_whichever_block_it_needs() {
    // The first needs the oldest free block, and the second either.
    for fast in
        [&[None, None, Some(4)][..], &[None, Some(4), Some(5), None, None, None, Some(6), Some(7)]]
    {
        for search in [Search::random(1, 2_000), Search::exhaustive(1), Search::complete()] {
            let failure = stack(true, fast).check(search).unwrap_err();
            assert!(failure.fatal_aba().is_some(), "{failure}");
            assert_has(
                &failure,
                &["ABA: top changed", "CAS top: *A -> *", "A is a block of 16 bytes"],
            );
            let again = stack(true, fast).check(Search::replay(failure.replay())).unwrap_err();
            assert_eq!(again.to_string(), failure.to_string());
        }
    }
    passes(&stack(false, &[None, None, Some(4)]));
}

#[test]
fn addresses_are_the_same_in_each_schedule_and_not_the_harnesss() {
    let log = Arc::new(Log::new(Vec::with_capacity(20)));
    let seen = log.clone();
    let scenario = Scenario::new(AtomicU32::default).thread("a", move |cell| {
        let address = |block: &Vec<u8>| block.as_ptr().addr();
        let addresses = [8, 16, 24, 32, 64].map(|len| {
            let first = address(&vec![1; len]);
            // The harness allocates for each of these.
            call("op", || (cell.fetch_add(1, SeqCst), note("a remark")));
            let zeroed = vec![0; len];
            assert!(address(&zeroed) == first && zeroed.iter().all(|&byte| byte == 0));
            first
        });
        seen.lock().unwrap().push(addresses);
    });
    scenario.check(Search::random(1, 20)).unwrap();
    let log = log.lock().unwrap();
    assert!(log.len() == 20 && log.iter().all(|addresses| *addresses == log[0]));
}

#[test]
fn memory_may_come_in_from_outside_and_outlive_a_schedule() {
    let kept = Arc::new(Log::new(vec![String::from("before")]));
    let shared = kept.clone();
    let scenario = Scenario::new(|| ()).thread("a", move |_| {
        let mut kept = shared.lock().unwrap();
        kept[0].push('!');
        kept.push("inside".repeat(2));
        #[repr(align(256))]
        struct Aligned(#[expect(dead_code)] u8);
        assert!((&raw const *Box::new(Aligned(0))).addr().is_multiple_of(256));
    });
    scenario.check(Search::random(1, 40)).unwrap();
    let kept = kept.lock().unwrap();
    assert!(kept[0].len() == 46 && kept[1..] == ["insideinside"; 40]);
}

/// One thread frees the box while another runs `touch` on it.
fn touched_after_free<T: Default + 'static>(touch: fn(*mut T)) -> Scenario<AtomicPtr<T>> {
    Scenario::new(|| AtomicPtr::new(Box::into_raw(Box::<T>::default())))
        .thread("user", move |slot| {
            _ = Some(slot.load(SeqCst)).filter(|it| !it.is_null()).map(touch)
        })
        // SAFETY: the other thread may still be using it, which is the bug.
        .thread("owner", |slot| drop(unsafe { Box::from_raw(slot.swap(null_mut(), SeqCst)) }))
}

#[test]
fn a_use_after_free_is_seen_in_each_instrumented_type() {
    // SAFETY: the block may have been freed, which is the bug. The allocator keeps it.
    let failures = unsafe {
        [
            caught(
                &touched_after_free::<[AtomicU32; 9]>(|it| _ = (*it)[8].load(SeqCst)),
                UseAfterFree,
            ),
            caught(&touched_after_free::<Mutex<u8>>(|it| drop((*it).lock())), UseAfterFree),
            caught(&touched_after_free::<Cell<u8>>(|it| _ = (*it).get()), UseAfterFree),
        ]
    };
    for failure in failures {
        assert_has(
            failure.message(),
            &["user used *A, which owner freed after its step at heap.rs:"],
        );
    }
}

#[test]
#[cfg(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64"))]
fn a_plain_write_after_free_is_seen_at_the_end_or_at_the_next_use() {
    // SAFETY: the block may have been freed, which is the bug. The allocator keeps it.
    let scenario = touched_after_free::<u64>(|it| unsafe { it.write_volatile(7) });
    assert_has(caught(&scenario, UseAfterFree), &["plain code wrote to *A, which owner freed"]);
    caught(&scenario.finally(|_| drop(std::hint::black_box(Box::new(0u64)))), UseAfterFree);
}

#[test]
fn a_double_free_is_reported_and_not_committed() {
    // SAFETY: the other thread frees it too, which is the bug.
    let scenario = touched_after_free::<[u64; 3]>(|it| drop(unsafe { Box::from_raw(it) }));
    assert_has(caught(&scenario, DoubleFree), &["free *A again", "freed *A, which "]);
}

/// A thread boxes an atomic and publishes it. Another reads it, and a third takes it for its own once that is done.
fn hand_over_a_node([publish, done]: [Ordering; 2]) -> Scenario<(AtomicPtr<AtomicU32>, AtomicU32)> {
    Scenario::new(<(AtomicPtr<AtomicU32>, AtomicU32)>::default)
        .thread("maker", move |(top, _)| {
            top.store(Box::into_raw(Box::new(AtomicU32::new(7))), publish)
        })
        .thread("reader", move |(top, reads)| {
            // SAFETY: it is null, or lives until this read has been counted.
            if let Some(node) = unsafe { top.load(Ordering::Acquire).as_ref() } {
                assert_eq!(node.load(Ordering::Relaxed), 7);
                reads.store(1, done);
            }
        })
        .thread("owner", |(top, reads)| {
            if reads.load(Ordering::Acquire) == 1 {
                // SAFETY: the reader has finished with it.
                if let Some(node) = unsafe { top.load(Ordering::Acquire).as_mut() } {
                    node.with_mut(|_| ());
                }
            }
        })
}

#[test]
fn a_box_of_atomics_must_be_published_and_given_back() {
    use Ordering::{Relaxed, Release};
    passes(&hand_over_a_node([Relaxed, Relaxed]));
    passes(&hand_over_a_node([Release, Release]).weak_memory());
    let early = caught(&hand_over_a_node([Relaxed, Release]).weak_memory(), DataRace);
    assert_has(
        early,
        &["maker's making of it is not ordered before reader's read", "the write needs Release"],
    );
    let late = caught(&hand_over_a_node([Release, Relaxed]).weak_memory(), DataRace);
    assert_has(late, &["reader's read at heap.rs", "is not ordered before owner's write"]);
}
