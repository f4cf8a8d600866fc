//! Plain data: preemption before it is touched, and races on it.

use crate::{Shared, assert_has, caught, passes};
use latchless_check::FailureKind::*;
use latchless_check::atomic::Ordering::{self, *};
use latchless_check::atomic::{AtomicU32, AtomicUsize, fence};
use latchless_check::cell::Cell;
use latchless_check::sync::{Arc, Barrier, Condvar, Mutex, RwLock, Semaphore, mpsc};
use latchless_check::{Scenario, call, thread};

/// A ring of one slot, which the harness cannot see.
#[derive(Default)]
struct Ring {
    pushed: AtomicUsize,
    popped: AtomicUsize,
    slot: Shared<std::cell::Cell<u32>>,
}

fn ring(publishes_early: bool, reads_late: bool) -> Scenario<Ring> {
    let push = move |ring: &Ring, value| {
        let pushed = ring.pushed.load(SeqCst);
        if ring.popped.load(SeqCst) != pushed {
            return Some(value);
        }
        (!publishes_early).then(|| ring.slot.set(value));
        ring.pushed.store(pushed + 1, SeqCst);
        publishes_early.then(|| ring.slot.set(value));
        None
    };
    let steal = move |ring: &Ring| {
        let popped = Some(ring.popped.load(SeqCst)).filter(|&it| it < ring.pushed.load(SeqCst))?;
        let early = ring.slot.get();
        ring.popped.compare_exchange(popped, popped + 1, SeqCst, SeqCst).ok()?;
        Some(if reads_late { ring.slot.get() } else { early })
    };
    let apply = |slot: &mut Option<u32>, op: &Option<u32>| match *op {
        Some(value) if slot.is_some() => Some(value),
        other => std::mem::replace(slot, other),
    };
    Scenario::new(Ring::default)
        .thread("owner", move |ring| (1..=2).for_each(|n| _ = call(Some(n), || push(ring, n))))
        .thread("thief", move |ring| _ = call(None::<u32>, || steal(ring)))
        .linearizable(None, apply)
}

#[test]
fn a_ring_that_publishes_before_it_writes_fails() {
    passes(&ring(false, false));
    assert_has(
        caught(&ring(true, false), NotLinearizable),
        &["only now runs the code after that step"],
    );
}

#[test]
fn a_thief_that_reads_after_its_cas_fails() {
    caught(&ring(false, true), NotLinearizable);
}

#[test]
fn the_plain_code_at_a_threads_start_can_come_late() {
    let scenario = Scenario::new(<(AtomicU32, Shared<std::cell::Cell<u32>>)>::default)
        .thread("reader", |(_, plain)| assert_eq!(plain.get(), 0))
        .thread("writer", |(cell, plain)| plain.set(cell.load(SeqCst) + 1));
    assert_has(caught(&scenario, Panic), &["starts late"]);
}

type Letter = ([AtomicU32; 2], Shared<Cell<u32>>);

/// One thread writes the cell and runs `publish`. Another reads it if `receive` says so.
fn letter(
    publish: impl Fn(&[AtomicU32; 2]) + Send + Sync + 'static,
    receive: impl Fn(&[AtomicU32; 2]) -> bool + Send + Sync + 'static,
) -> Scenario<Letter> {
    Scenario::new(Letter::default)
        .thread("writer", move |(flags, text)| (text.set(7), publish(flags)).1)
        .thread("reader", move |(flags, text)| _ = receive(flags).then(|| text.get()))
}

#[test]
fn only_release_and_acquire_together_order_a_letter() {
    for (store, load, gap) in [
        (Release, Acquire, None),
        (SeqCst, SeqCst, None),
        (Relaxed, Acquire, Some("; the write needs Release, or a fence")),
        (Release, Relaxed, Some("; the read needs Acquire, or a fence")),
        (Relaxed, Relaxed, Some("the write needs Release and the read Acquire")),
    ] {
        let scenario = letter(move |it| it[0].store(1, store), move |it| it[0].load(load) == 1);
        let Some(gap) = gap else {
            passes(&scenario);
            continue;
        };
        let failure = caught(&scenario, DataRace);
        let edge = format!("missing edge: from writer's {store:?} write at plain_data.rs:");
        assert_has(
            failure.message(),
            &[
                "data race on text: writer's write at plain_data.rs:",
                "reader's read at",
                &edge,
                gap,
            ],
        );
        assert_eq!(
            failure
                .to_string()
                .lines()
                .filter(|line| line.starts_with("!!") && line.contains("plain "))
                .count(),
            2
        );
    }
}

#[test]
fn fences_order_only_from_the_right_side() {
    let fenced = |[before_store, after_load]: [bool; 2], [release, acquire]: [Ordering; 2]| {
        let publish = move |flags: &[AtomicU32; 2]| {
            before_store.then(|| fence(release));
            flags[0].store(1, Relaxed);
            fence(release);
        };
        letter(publish, move |flags| {
            fence(acquire);
            (flags[0].load(Relaxed) == 1, after_load.then(|| fence(acquire))).0
        })
    };
    passes(&fenced([true, true], [Release, Acquire]));
    passes(&fenced([true, true], [SeqCst, AcqRel]));
    assert_has(
        caught(&fenced([false, true], [SeqCst; 2]), DataRace),
        &["; the write needs Release, or"],
    );
    assert_has(
        caught(&fenced([true, false], [SeqCst; 2]), DataRace),
        &["; the read needs Acquire, or"],
    );
    caught(&fenced([true, true], [Acquire, Acquire]), DataRace);
    caught(&fenced([true, true], [Release, Release]), DataRace);
}

#[test]
fn a_read_modify_write_passes_a_release_on_and_a_store_does_not() {
    let relayed = |relay: fn(&AtomicU32)| {
        letter(|it| it[0].store(1, Release), |it| it[0].load(Acquire) == 2)
            .thread("relay", move |(flags, _)| {
                _ = (flags[0].load(Relaxed) == 1).then(|| relay(&flags[0]))
            })
    };
    passes(&relayed(|flag| _ = flag.fetch_add(1, Relaxed)));
    let failure = caught(&relayed(|flag| flag.store(2, Release)), DataRace);
    assert_has(failure.message(), &["to relay's Relaxed read", "the read needs Acquire"]);
}

#[test]
fn a_cas_that_fails_has_its_own_ordering() {
    let failing = |order| {
        letter(
            |it| it[0].store(1, Release),
            move |it| it[0].compare_exchange(0, 0, AcqRel, order).is_err(),
        )
    };
    passes(&failing(Acquire));
    caught(&failing(Relaxed), DataRace);
}

#[test]
fn an_access_lasts_until_its_closure_returns() {
    let scenario =
        Scenario::new(<(AtomicU32, Shared<latchless_check::cell::UnsafeCell<u32>>)>::default)
            .thread("writer", |(flag, text)| text.with_mut(|_| flag.store(1, Release)))
            .thread("reader", |(flag, text)| {
                _ = (flag.load(Acquire) == 1).then(|| text.with(|_| ()))
            });
    caught(&scenario, DataRace);
}

#[test]
fn a_race_with_no_edge_at_all_says_so_and_reads_never_race() {
    let two = |first: fn(&Cell<u32>)| {
        let scenario = Scenario::new(Shared::<Cell<u32>>::default).thread("a", move |it| first(it));
        scenario.thread("b", |cell| _ = cell.get())
    };
    passes(&two(|cell| _ = cell.get()));
    assert_has(caught(&two(|cell| cell.set(1)), DataRace), &["no ordering can help"]);
}

/// A spawned thread and its parent both run `guarded`, which must order their writes.
fn ordered_by<G: Sync + 'static>(make: fn() -> G, guarded: fn(&G, &dyn Fn())) -> Scenario<()> {
    Scenario::from_fn(move || {
        let (guard, cell) = (make(), Shared(Cell::new(0)));
        cell.set(1);
        thread::scope(|scope| {
            scope.spawn(|| guarded(&guard, &|| cell.set(2)));
            guarded(&guard, &|| cell.set(3));
        });
        cell.set(4);
    })
}

#[test]
fn locks_spawns_and_joins_order_plain_data() {
    passes(&ordered_by(Mutex::<()>::default, |lock, write| (lock.lock(), write()).1));
    passes(&ordered_by(Mutex::<()>::default, |lock, write| {
        _ = lock.try_lock().map(|_held| write())
    }));
    passes(&ordered_by(RwLock::<()>::default, |lock, write| (lock.write(), write()).1));
    passes(&ordered_by(
        || Semaphore::new("s", 1),
        |it, write| (it.acquire(), write(), it.release()).2,
    ));
    passes(&ordered_by(|| Barrier::new(2), |it, write| _ = it.wait().is_leader().then(write)));
    caught(&ordered_by(RwLock::<()>::default, |lock, write| (lock.read(), write()).1), DataRace);
    caught(&ordered_by(Condvar::new, |it, write| (write(), it.notify_all()).1), DataRace);
}

#[test]
fn a_writer_is_ordered_after_the_readers() {
    let scenario = Scenario::new(<(RwLock<()>, Shared<Cell<u32>>)>::default)
        .thread("reader", |(lock, cell)| _ = (lock.read(), cell.get()))
        .thread("writer", |(lock, cell)| _ = (lock.write(), cell.set(1)));
    passes(&scenario);
}

#[test]
fn an_unpark_a_message_and_an_arcs_last_drop_order_plain_data() {
    struct Last(Shared<Cell<u32>>);
    impl Drop for Last {
        fn drop(&mut self) {
            self.0.set(9);
        }
    }
    passes(&Scenario::from_fn(|| {
        let (own, (sender, receiver)) = (Arc::new(Last(Shared::default())), mpsc::channel());
        let (shared, parent) = (own.clone(), thread::current());
        thread::spawn(move || {
            shared.0.set(1);
            parent.unpark();
            receiver.recv().unwrap();
            shared.0.set(3);
        });
        thread::park();
        own.0.set(2);
        sender.send(()).unwrap();
    }));
}

#[test]
fn a_new_cell_must_be_published_like_a_write() {
    let published = |order| {
        Scenario::new(latchless_check::atomic::AtomicPtr::<Cell<u32>>::default)
            .thread("maker", move |slot| slot.store(Box::into_raw(Box::new(Cell::new(7))), order))
            // SAFETY: the box is never freed.
            .thread("reader", |slot| _ = unsafe { slot.load(Acquire).as_ref() }.map(Cell::get))
    };
    passes(&published(Release));
    assert_has(caught(&published(Relaxed), DataRace), &["maker's making of it", "needs Release"]);
}

#[test]
fn an_arc_or_an_atomic_at_a_reused_address_orders_nothing() {
    let with = |own: fn()| {
        Scenario::new(Shared::<Cell<u32>>::default)
            .thread("a", move |cell| (cell.set(1), own()).1)
            .thread("b", move |cell| (own(), cell.set(2)).1)
            .check(latchless_check::Search::replay("-"))
    };
    assert_eq!(with(|| drop(Arc::new(0))).unwrap_err().kind(), DataRace);
    assert_eq!(
        with(|| _ = std::hint::black_box(Box::new(AtomicU32::new(0))).swap(1, SeqCst))
            .unwrap_err()
            .kind(),
        DataRace
    );
}

#[test]
fn uninterrupted_sections_and_a_heaps_reuse_order_plain_data() {
    passes(&ordered_by(|| (), |(), write| (thread::uninterrupted(), write()).1));
    let reuse = |heap: &latchless_check::heap::Heap<Shared<Cell<u32>>>| {
        let node = heap.reuse_or(Shared::default());
        heap.with(node, |cell| cell.set(1));
        heap.free(node);
    };
    passes(&Scenario::new(latchless_check::heap::Heap::pool).thread("a", reuse).thread("b", reuse));
}

#[test]
fn a_paused_thread_gets_its_turn_beside_one_that_polls_under_a_lock() {
    Scenario::new(Mutex::<bool>::default)
        .thread("poller", |flag| while !*flag.lock().unwrap() {})
        .thread("setter", |flag| *flag.lock().unwrap() = true)
        .check(latchless_check::Search::replay("1~"))
        .unwrap();
}
