//! The semaphore in both modes. Loom reports a lost wake-up as a deadlock.

use crate::{Plain, model, spawn};
use kit::channel::{block_on, waiting};
use latchless::blocking::{Permit, Semaphore};
use latchless::sync::Deadline;
use std::sync::Arc;
use std::time::Duration;

/// Under loom a timeout may expire at any point, whatever its length.
const SOON: Duration = Duration::from_secs(1);

type Shared = Arc<(Semaphore, Plain)>;

fn in_both_modes(preemptions: usize, permits: usize, body: fn(&Shared)) {
    for make in [Semaphore::new, Semaphore::fair] {
        model(preemptions, move || body(&Arc::new((make(permits), Plain::default()))));
    }
}

fn section((semaphore, data): &(Semaphore, Plain)) -> u32 {
    let _permit = semaphore.acquire();
    data.add(1)
}

#[test]
fn excludes() {
    in_both_modes(2, 1, |shared| {
        let threads = [(); 2].map(|()| spawn(shared, section));
        section(shared);
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
        assert_eq!((shared.1.add(0), shared.0.available_permits()), (3, 1));
    });
}

#[test]
fn signals() {
    in_both_modes(2, 0, |shared| {
        let waiters =
            [1, 2].map(|count| spawn(shared, move |it| it.0.acquire_many(count).forget()));
        shared.0.release(1);
        shared.0.release(2);
        waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
        assert_eq!(shared.0.available_permits(), 0);
    });
}

#[test]
fn a_timeout_neither_loses_nor_doubles_a_permit() {
    in_both_modes(4, 0, |shared| {
        let waiter = spawn(shared, |(semaphore, data)| {
            semaphore.acquire_timeout(SOON).map(Permit::forget).map_or(0, |()| data.add(0))
        });
        shared.1.add(1);
        shared.0.release(1);
        assert_eq!(waiter.join().unwrap() as usize + shared.0.available_permits(), 1);
    });
}

/// The impatient waiter may be at the front when the wake-up comes, or ask for more than there is.
#[test]
fn a_timeout_passes_the_wake_up_on() {
    fn check<const WANTED: usize>(shared: &Shared) {
        let impatient = spawn(shared, |it| drop(it.0.acquire_many_timeout(WANTED, SOON)));
        let patient = spawn(shared, section);
        shared.0.release(1);
        impatient.join().unwrap();
        assert_eq!((patient.join().unwrap(), shared.0.available_permits()), (1, 1));
    }
    in_both_modes(2, 0, check::<1>);
    in_both_modes(2, 0, check::<2>);
}

#[test]
fn overtaking_is_bounded() {
    let modes = [(Semaphore::new as fn(_) -> _, Semaphore::MAX_OVERTAKES), (Semaphore::fair, 0)];
    for (make, limit) in modes {
        model(3, move || {
            let shared = Arc::new((make(0), Plain::default()));
            let waiter = spawn(&shared, section);
            let was_queued = shared.0.waiters() == 1;
            shared.0.release(1);
            (0..3).for_each(|_| _ = section(&shared));
            let passes = waiter.join().unwrap() as usize - 1;
            assert!(!was_queued || passes <= limit, "passed {passes} times");
        });
    }
}

#[test]
fn a_task_is_woken_and_ordered_like_a_thread() {
    in_both_modes(3, 1, |shared| {
        let thread = spawn(shared, section);
        let permit = block_on(shared.0.acquire_async());
        shared.1.add(1);
        drop(permit);
        thread.join().unwrap();
        assert_eq!((shared.1.add(0), shared.0.available_permits()), (2, 1));
    });
}

/// One release may only wake the idle task, so the other must not leave the second task to that one.
#[test]
fn a_task_that_is_dropped_or_idle_strands_nobody() {
    fn check<const IS_DROPPED: bool>(shared: &Shared) {
        let idle = waiting([shared.0.acquire_async()]);
        let releaser = spawn(shared, |it| it.0.release(1));
        let [(task, behind)] = waiting([shared.0.acquire_many_async(2)]);
        shared.0.release(if IS_DROPPED { 1 } else { 2 });
        let _kept = (!IS_DROPPED).then_some(idle);
        // A poll before the wake-up would make the grant itself.
        while !task.was_woken() {
            Deadline::after(None).park();
        }
        assert!(block_on(behind).is_ok());
        releaser.join().unwrap();
    }
    in_both_modes(3, 0, check::<true>);
    in_both_modes(3, 0, check::<false>);
}

#[test]
fn a_close_wakes_a_waiter_and_orders_what_came_before_it() {
    in_both_modes(3, 0, |shared| {
        let closer = spawn(shared, |(semaphore, data)| {
            data.add(1);
            semaphore.close();
        });
        if !shared.0.is_closed() {
            assert!(shared.0.blocking_acquire().is_err());
        }
        assert_eq!(shared.1.add(0), 1);
        closer.join().unwrap();
    });
}

#[test]
fn permits_that_are_taken_away_carry_their_release() {
    in_both_modes(3, 0, |shared| {
        let releaser = spawn(shared, |(semaphore, data)| (data.add(1), semaphore.release(1)));
        assert!(shared.0.forget_permits(1) == 0 || shared.1.add(0) == 1);
        releaser.join().unwrap();
    });
}
