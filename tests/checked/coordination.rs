//! The bounded buffer, the barrier and the monitor's conditions. A lost wake-up shows as a deadlock.

use kit::checked::weak;
use latchless::blocking::{
    Barrier, BinarySemaphore, BoundedBuffer, Condition, Monitor, MonitorGuard, Semaphore,
};
use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::{FailureKind, Scenario, Script, Search, StepKind};
use std::pin::Pin;
use std::sync::{Arc, Mutex as Log};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

fn thoroughly<S: Send + Sync + 'static>(scenario: &Scenario<S>) {
    scenario.check(Search::exhaustive(1)).unwrap();
    scenario.clone().spurious_failures().check(Search::random(1974, 1_500)).unwrap();
}

#[test]
fn the_buffer_delivers_in_order_and_a_close_wakes_everyone() {
    type State = (BoundedBuffer<u32>, [Log<Vec<u32>>; 3]);
    let produce = |(buffer, [sent, ..]): &State| {
        let pushed = (1..=3).take_while(|&value| buffer.push(value).is_ok());
        *sent.lock().unwrap() = pushed.collect();
    };
    let patient = |(buffer, [_, got, _]): &State| {
        got.lock().unwrap().extend(std::iter::from_fn(|| buffer.pop()))
    };
    let hasty = |(buffer, [.., got]): &State| {
        got.lock().unwrap().extend(buffer.pop_timeout(Duration::MAX));
        buffer.close();
    };
    let scenario = weak(|| (BoundedBuffer::new(1), Default::default()));
    thoroughly(
        &scenario
            .thread("producer", produce)
            .thread("patient", patient)
            .thread("hasty", hasty)
            .finally(|(buffer, logs)| {
                let [sent, mut got, more] = logs.each_ref().map(|log| log.lock().unwrap().clone());
                assert!(got.is_sorted() && buffer.is_empty());
                got.extend(more);
                got.sort_unstable();
                assert_eq!(got, sent);
            }),
    );
}

#[test]
fn nobody_passes_the_barrier_early_in_any_round() {
    type State = (Barrier, AtomicU32, AtomicU32);
    let party = |rounds| {
        move |(barrier, arrived, leaders): &State| {
            for round in 1..=rounds {
                arrived.fetch_add(1, SeqCst);
                leaders.fetch_add(barrier.wait().into(), SeqCst);
                assert!(arrived.load(SeqCst) >= 2 * round);
            }
        }
    };
    let setup = || (Barrier::new(2), AtomicU32::new(0), AtomicU32::new(0));
    let scenario = weak(setup).finally(|(_, _, leaders)| assert_eq!(leaders.load(SeqCst), 2));
    thoroughly(&scenario.clone().thread("a", party(2)).thread("b", party(2)));
    let crowd = ["a", "b", "c", "d"]
        .iter()
        .fold(scenario, |scenario, name| scenario.thread(name, party(1)));
    crowd.spurious_failures().check(Search::random(1, 1_000)).unwrap();
}

#[test]
fn overlapping_releases_of_a_binary_semaphore_serve_two_waiters() {
    let wait = |semaphore: &BinarySemaphore| semaphore.acquire().forget();
    let scenario = weak(|| BinarySemaphore::new(false)).thread("a", wait).thread("b", wait);
    let scenario =
        scenario.thread("slow", BinarySemaphore::release).thread("fast", BinarySemaphore::release);
    let parked = Script::new().until("a", StepKind::Park).until("b", StepKind::Park);
    scenario.check(parked.until("slow", StepKind::Lock).finish("fast")).unwrap();
}

#[test]
fn a_slow_first_waiter_holds_up_nobody_for_whom_there_is_a_permit() {
    for releases in [&[2][..], &[1, 1]] {
        let scenario = weak(|| Semaphore::new(0))
            .thread("slow", |semaphore| semaphore.acquire().forget())
            .thread("next", |semaphore| semaphore.acquire().forget())
            .thread("releases", |semaphore| releases.iter().for_each(|&it| semaphore.release(it)));
        let parked = Script::new().until("slow", StepKind::Park).until("next", StepKind::Park);
        scenario.check(parked.finish("releases").finish("next")).unwrap();
    }
}

/// The woken thread is slow, so the one that queues makes the grant, and runs the task's waker.
#[test]
fn a_waker_that_parks_does_not_use_up_the_wake_up_of_the_thread_that_runs_it() {
    struct ReleaseAndPark(Arc<Semaphore>);

    impl Wake for ReleaseAndPark {
        fn wake(self: Arc<Self>) {
            self.0.release(3);
            latchless_check::thread::park_timeout(Duration::ZERO);
        }
    }

    let scenario = weak(|| Arc::new(Semaphore::new(0)))
        .thread("slow", |semaphore| semaphore.acquire().forget())
        .thread("queueing", |semaphore| {
            let waker = Waker::from(Arc::new(ReleaseAndPark(semaphore.clone())));
            let mut task = semaphore.acquire_async();
            assert!(Pin::new(&mut task).poll(&mut Context::from_waker(&waker)).is_pending());
            semaphore.release(2);
            semaphore.acquire_many(3).forget();
        });
    scenario.check(Script::new().until("slow", StepKind::Park).finish("queueing")).unwrap();
}

type Inside<'a> = MonitorGuard<'a, Vec<u32>>;
type Shelf = (Monitor<Vec<u32>>, Condition);

/// Two consumers that test their condition only once, and a producer for each.
fn shelf(signal: fn(Inside, &Condition)) -> Scenario<Shelf> {
    let consume = |(monitor, filled): &Shelf| {
        let items = monitor.enter();
        let mut items = if items.is_empty() { items.wait(filled) } else { items };
        assert!(items.pop().is_some(), "the condition no longer holds");
    };
    let produce = move |(monitor, filled): &Shelf| {
        for item in 0..2 {
            let mut items = monitor.enter();
            items.push(item);
            signal(items, filled);
        }
    };
    weak(Shelf::default).thread("a", consume).thread("b", consume).thread("producer", produce)
}

#[test]
fn a_waiter_may_trust_its_condition_unless_the_signaller_continues() {
    thoroughly(&shelf(|items, filled| items.signal_and_exit(filled)));
    thoroughly(&shelf(|items, filled| drop(items.signal_and_wait(filled))));
    let failure =
        shelf(|items, filled| _ = items.signal(filled)).check(Search::exhaustive(2)).unwrap_err();
    assert!(failure.kind() == FailureKind::Panic && failure.message().contains("no longer holds"));
}

#[test]
fn a_timeout_loses_no_hand_over() {
    let consume = |(monitor, filled): &Shelf| {
        let (mut items, result) = monitor.enter().wait_timeout(filled, Duration::MAX);
        assert_eq!(items.pop().is_none(), result.timed_out());
    };
    let signals: [fn(Inside, &Condition); 2] = [
        |items, filled| items.signal_and_exit(filled),
        |items, filled| drop(items.signal_and_wait(filled)),
    ];
    for signal in signals {
        let produce = move |(monitor, filled): &Shelf| {
            let mut items = monitor.enter();
            if filled.waiters() > 0 {
                items.push(1);
                signal(items, filled);
            }
        };
        let scenario = weak(Shelf::default).thread("a", consume).thread("b", consume);
        let is_idle = |(monitor, filled): &Shelf| {
            assert!(monitor.enter().is_empty() && filled.waiters() == 0)
        };
        thoroughly(&scenario.thread("producer", produce).finally(is_idle));
    }
}

#[test]
fn after_signal_and_wait_the_waiter_runs_and_then_the_signaller() {
    let scenario = weak(Shelf::default)
        .thread("waiter", |(log, go)| log.enter().wait_while(go, |log| !log.contains(&1)).push(2))
        .thread("newcomer", |(log, _)| log.enter().push(9))
        .thread("signaller", |(log, go)| {
            let mut log = log.enter();
            let expected = if go.waiters() == 1 { 2 } else { 1 };
            log.push(1);
            let len = log.len();
            let log = log.signal_and_wait(go);
            assert_eq!((log.len() - len + 1, log.last()), (expected as usize, Some(&expected)));
        });
    thoroughly(&scenario);
}

#[test]
fn the_lowest_priority_number_is_signalled_first_and_equals_in_order() {
    let waiters = [(1, 7), (2, 3), (3, 7), (4, 0)];
    let (mut scenario, mut script) = (weak(Shelf::default), Script::new());
    for (id, priority) in waiters {
        scenario = scenario.thread(&id.to_string(), move |(log, go)| {
            log.enter().wait_with_priority(go, priority).push(id)
        });
        script = script.until(&id.to_string(), StepKind::Park);
    }
    let scenario = scenario.thread("signaller", |(log, go)| {
        let log = (0..4).fold(log.enter(), |log, _| log.signal_and_wait(go));
        assert_eq!(*log, [4, 2, 1, 3]);
    });
    scenario.check(script).unwrap();
}
