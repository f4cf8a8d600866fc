//! Acquiring from async code: mostly futures that are polled by hand, and dropped or left at each point.

use super::MODES;
use kit::channel::{Task, forget, waiting};
use kit::threads::{panic_message, wait_until};
use latchless::blocking::{AcquireFuture, Semaphore};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Poll::Ready;
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Duration;

/// Whether it has been woken, and then gets its permits, which are consumed.
fn is_served((task, future): &mut (Arc<Task>, AcquireFuture)) -> bool {
    task.was_woken() && task.poll(future).map(|permit| permit.unwrap().forget()).is_ready()
}

#[test]
fn threads_and_tasks_are_served_in_one_order() {
    for make in MODES {
        let (semaphore, order) = (&make(0), &Mutex::new(Vec::new()));
        thread::scope(|s| {
            for index in 0..12 {
                s.spawn(move || {
                    let _permit = match index % 3 {
                        0 => semaphore.acquire(),
                        _ => pollster::block_on(semaphore.acquire_async()).unwrap(),
                    };
                    order.lock().unwrap().push(index);
                });
                wait_until(|| semaphore.waiters() == index + 1);
            }
            semaphore.release(1);
        });
        assert!(order.lock().unwrap().iter().copied().eq(0..12));
    }
}

/// How often a task that is never polled again is passed, by holders that each take `hold`.
fn passes(semaphore: &Semaphore, wanted: usize, hold: Duration) -> usize {
    let [mut waiter] = waiting([semaphore.acquire_many_async(wanted)]);
    semaphore.release(1);
    let pass = || semaphore.try_acquire().map(|_permit| thread::sleep(hold));
    let passes = std::iter::from_fn(pass).take(2 * Semaphore::MAX_OVERTAKES).count();
    semaphore.release(wanted - 1);
    assert!(is_served(&mut waiter));
    passes
}

#[test]
fn a_task_is_overtaken_by_the_same_rule_as_a_thread() {
    for wanted in [1, 2] {
        assert_eq!(passes(&Semaphore::fair(0), wanted, Duration::ZERO), 0);
        let brief = passes(&Semaphore::new(0), wanted, Duration::ZERO);
        assert!((1..=Semaphore::MAX_OVERTAKES).contains(&brief), "{brief}");
        assert_eq!(passes(&Semaphore::new(0), wanted, Duration::from_millis(2)), 1);
    }
}

#[test]
fn a_task_starves_on_time_even_if_it_is_passed_by_two_at_a_time() {
    let semaphore = Semaphore::new(2);
    let _waiter = waiting([semaphore.acquire_many_async(3)]);
    drop(semaphore.try_acquire());
    thread::sleep(Duration::from_millis(2));
    let pass_twice = || semaphore.try_acquire().zip(semaphore.try_acquire()).map(drop);
    assert!(std::iter::from_fn(pass_twice).count() <= 1);
}

#[test]
fn a_dropped_future_passes_on_its_wake_up_and_its_permits() {
    for make in MODES {
        let semaphore = make(0);
        let [early, first, second, mut last] = waiting([(); 4].map(|()| semaphore.acquire_async()));
        drop(early);
        semaphore.release(1);
        assert!(first.0.was_woken() && !second.0.was_woken());
        drop(first);
        assert!(second.0.was_woken() && !last.0.was_woken());
        drop(second);
        assert!(is_served(&mut last));
        drop((last, semaphore.acquire_async()));
        assert_eq!((semaphore.available_permits(), semaphore.waiters()), (0, 0));
    }
}

#[test]
fn a_dropped_large_request_lets_smaller_ones_through() {
    let semaphore = Semaphore::fair(2);
    let [large, mut a, mut b] = waiting([3, 1, 1].map(|n| semaphore.acquire_many_async(n)));
    drop(large);
    assert!(is_served(&mut a) && is_served(&mut b));
}

#[test]
fn a_future_that_nobody_polls_keeps_only_its_own_permits() {
    for make in MODES {
        for releases in [&[1, 1][..], &[2]] {
            let semaphore = make(0);
            let [idle, mut live] = waiting([(); 2].map(|()| semaphore.acquire_async()));
            forget(idle);
            releases.iter().for_each(|&count| semaphore.release(count));
            assert!(is_served(&mut live));
        }
    }
}

#[test]
fn a_new_waker_keeps_the_place_and_a_finished_future_panics() {
    for make in MODES {
        let semaphore = make(0);
        let [(old, future), (behind, _second)] =
            waiting([(); 2].map(|()| semaphore.acquire_async()));
        let [mut first] = waiting([future]);
        assert_eq!(Arc::strong_count(&old), 1, "the old waker is dropped");
        semaphore.release(1);
        assert!(is_served(&mut first) && !old.was_woken() && !behind.was_woken());
        assert!(panic_message(|| drop(old.poll(&mut first.1))).contains("finished"));
    }
}

#[test]
fn a_close_still_serves_what_was_released_before_it() {
    for make in MODES {
        let semaphore = make(0);
        let [mut first, (task, mut second), third] =
            waiting([(); 3].map(|()| semaphore.acquire_async()));
        semaphore.release(1);
        semaphore.close();
        semaphore.release(1);
        assert!(is_served(&mut first) && task.was_woken() && third.0.was_woken());
        assert!(matches!(task.poll(&mut second), Ready(Err(_))));
        drop((first, second, third));
        assert_eq!(semaphore.available_permits(), 1);
    }
}

/// A waker that runs one closure when it is woken, and another when it is dropped.
struct Hooked(Box<dyn Fn() + Send + Sync>, Box<dyn Fn() + Send + Sync>);

impl Wake for Hooked {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

impl Drop for Hooked {
    fn drop(&mut self) {
        self.1();
    }
}

fn poll_with(future: &mut AcquireFuture, waker: Hooked) {
    let waker = Waker::from(Arc::new(waker));
    assert!(Pin::new(future).poll(&mut Context::from_waker(&waker)).is_pending());
}

#[test]
fn a_waker_may_use_the_semaphore_when_it_is_woken_or_dropped() {
    type End = fn(&Semaphore, AcquireFuture);
    let ends: [(End, usize); 4] = [
        (|semaphore, _future| semaphore.release(1), 2),
        (|semaphore, _future| semaphore.close(), 2),
        (|_, future| drop(waiting([future])), 1),
        (|_, future| drop(future), 1),
    ];
    for (make, (end, expected)) in MODES.into_iter().flat_map(|make| ends.map(|end| (make, end))) {
        let (semaphore, calls) = (Arc::new(make(0)), Arc::new(AtomicUsize::new(0)));
        let shared = (semaphore.clone(), calls.clone());
        // Counting the waiters takes the queue's lock.
        let hook = move || _ = (shared.0.waiters(), shared.1.fetch_add(1, Relaxed));
        let mut future = semaphore.acquire_async();
        poll_with(&mut future, Hooked(Box::new(hook.clone()), Box::new(hook)));
        end(&semaphore, future);
        assert_eq!(calls.load(Relaxed), expected);
    }
}

#[test]
fn wakers_that_panic_lose_no_permit_and_no_other_wake_up() {
    let faulty = || Hooked(Box::new(|| panic!("planned")), Box::new(|| ()));
    for make in MODES {
        let semaphore = make(0);
        let mut failing = [(); 3].map(|()| semaphore.acquire_async());
        failing.iter_mut().for_each(|future| poll_with(future, faulty()));
        let [mut last] = waiting([semaphore.acquire_async()]);
        assert_eq!(panic_message(|| semaphore.release(4)), "planned");
        assert!(is_served(&mut last));
        drop(failing);
        assert_eq!((semaphore.available_permits(), semaphore.waiters()), (3, 0));

        let (permit, mut future) = (semaphore.acquire_many(3), semaphore.acquire_async());
        poll_with(&mut future, faulty());
        let message = panic_message(|| {
            let _permit = permit;
            panic!("the holder's own");
        });
        assert_eq!(message, "the holder's own");
    }

    // The panic comes while the future is in line, which it then has to leave.
    let semaphore = Semaphore::new(0);
    let mut future = semaphore.acquire_async();
    poll_with(&mut future, Hooked(Box::new(|| ()), Box::new(|| panic!("planned"))));
    assert_eq!(panic_message(|| drop(waiting([future]))), "planned");
    assert_eq!(semaphore.waiters(), 0);
}

#[test]
fn thousands_of_tasks_on_tokio_keep_to_the_limit_through_timeouts_and_aborts() {
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_time().build().unwrap();
    for make in MODES {
        let (semaphore, inside) = (Arc::new(make(5)), Arc::new(AtomicUsize::new(0)));
        let spawn = |index: usize| {
            let (acquire, inside) =
                (semaphore.acquire_many_owned_async(1 + index % 3), inside.clone());
            let patience =
                if index.is_multiple_of(4) { Duration::ZERO } else { Duration::from_secs(600) };
            runtime.spawn(async move {
                let Ok(permit) = tokio::time::timeout(patience, acquire).await else { return };
                let permit = permit.unwrap();
                assert!(inside.fetch_add(permit.count(), Relaxed) + permit.count() <= 5);
                inside.fetch_sub(permit.count(), Relaxed);
                tokio::task::yield_now().await;
            })
        };
        let shut = semaphore.acquire_many(5);
        let tasks = Vec::from_iter((0..3_000).map(spawn));
        drop(shut);
        tasks.iter().step_by(7).for_each(|task| task.abort());
        for task in tasks {
            assert!(!runtime.block_on(task).is_err_and(|error| error.is_panic()));
        }
        assert_eq!((semaphore.available_permits(), semaphore.waiters()), (5, 0));
    }
}
