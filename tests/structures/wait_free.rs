//! The wait-free types on real threads that keep their handles, with every patience.

use crate::kit::threads::{CROWD, together};
use latchless::wait_free::{Object, Queue};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

/// As many as there are cores, and more than three times the usual crowd.
const THREADS: [usize; 2] = [2, 4 * CROWD];

/// Each thread has one element to put in, and takes one out before it puts in another.
#[test]
fn a_wait_free_queue_is_never_wrongly_full_or_empty() {
    for threads in THREADS {
        let queue = Queue::new(threads, threads);
        let mut kept = together(threads, |thread| {
            let (mut handle, mut element) = (queue.handle().unwrap(), Box::new(thread));
            for turn in 0..400_000 / threads {
                handle.set_patience((turn / 64 % 5) as u8);
                handle.push(element).unwrap();
                element = handle.pop().unwrap();
            }
            *element
        });
        kept.sort_unstable();
        assert!(kept.into_iter().eq(0..threads) && queue.is_empty());
    }
}

#[test]
fn each_application_gets_its_own_result_or_panic() {
    for threads in THREADS {
        let (token, each) = (Arc::new(()), 60_000 / threads / 3 * 3);
        let object = Object::new((0, token.clone()), threads);
        let tickets = together(threads, |thread| {
            let mut handle = object.handle().unwrap();
            let draw = |turn: usize| {
                handle.set_patience((turn / 64 % 3) as u8);
                let captured = token.clone();
                let operation = move |(count, _): &mut (usize, _)| {
                    *count += 1;
                    if turn.is_multiple_of(3) {
                        resume_unwind(Box::new((thread, turn)));
                    }
                    (*count, thread, turn, captured.clone())
                };
                match catch_unwind(AssertUnwindSafe(|| handle.apply(operation))) {
                    Ok(result) => {
                        (assert_eq!((result.1, result.2), (thread, turn)), Some(result.0)).1
                    }
                    Err(payload) => {
                        (assert_eq!(payload.downcast_ref(), Some(&(thread, turn))), None).1
                    }
                }
            };
            Vec::from_iter((0..each).filter_map(draw))
        });
        assert!(tickets.iter().all(|own| own.is_sorted()));
        let mut tickets = tickets.concat();
        tickets.sort_unstable();
        assert!(tickets.into_iter().eq(1..=threads * each / 3 * 2));
        assert_eq!(Arc::strong_count(&token), 2, "only the value itself should be left");
    }
}
