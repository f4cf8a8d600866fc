//! Tests as they are written for loom, with the crate's root standing in for it.

use crate::assert_has;
use latchless_check as loom;
use loom::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use loom::sync::{Arc, Mutex};
use std::task::Poll;

/// The message that a model fails with.
fn failure(builder: &loom::model::Builder, body: fn()) -> Option<String> {
    let panic = std::panic::catch_unwind(|| builder.check(body)).err()?;
    Some(*panic.downcast().unwrap())
}

fn in_two_threads<T: Default + Send + Sync + 'static>(body: fn(&T)) -> Arc<T> {
    let own = Arc::<T>::default();
    let shared = own.clone();
    let other = loom::thread::spawn(move || body(&shared));
    body(&own);
    other.join().unwrap();
    own
}

#[test]
fn a_lost_update_is_found_within_the_builders_limits() {
    let lossy = || {
        let count = in_two_threads(|it: &AtomicUsize| it.store(it.load(SeqCst) + 1, SeqCst));
        assert_eq!(count.load(SeqCst), 2);
    };
    let mut builder = loom::model::Builder::new();
    for (bound, most, is_found) in [
        (None, None, true),
        (Some(1), None, true),
        (Some(0), None, false),
        (Some(1), Some(1), false),
    ] {
        (builder.preemption_bound, builder.max_permutations) = (bound, most);
        let failure = failure(&builder, lossy);
        assert_eq!(failure.is_some(), is_found, "{bound:?} {most:?}");
        failure.inspect(|it| assert_has(it, &["left: 1", "thread1", "LATCHLESS_REPLAY='"]));
    }
}

#[test]
fn one_more_line_checks_progress_and_a_join_is_no_fault() {
    let builder = loom::model::Builder::new();
    let adds = || {
        drop((loom::lock_free(), in_two_threads(|it: &AtomicUsize| _ = it.fetch_add(1, SeqCst))))
    };
    assert_eq!(failure(&builder, adds), None);
    let mut bounded = loom::model::Builder::new();
    bounded.preemption_bound = Some(1);
    assert_eq!(failure(&bounded, adds), None);

    assert_eq!(failure(&builder, || drop(in_two_threads(|it: &Mutex<()>| drop(it.lock())))), None);
    let locks = || drop((loom::lock_free(), in_two_threads(|it: &Mutex<()>| drop(it.lock()))));
    assert_has(failure(&builder, locks).unwrap(), &["not lock-free", "is frozen"]);
}

#[test]
fn leaks_are_found() {
    let builder = loom::model::Builder::new();
    let cycle = || {
        struct Node(Mutex<Option<Arc<Node>>>);
        let node = Arc::new(Node(Mutex::new(None)));
        *node.0.lock().unwrap() = Some(node.clone());
    };
    assert_has(failure(&builder, cycle).unwrap(), &["Arc leaked: it was made at loom_models.rs:"]);
    // SAFETY: the layout is not empty.
    let raw = || _ = unsafe { loom::alloc::alloc(loom::alloc::Layout::new::<u8>()) };
    assert_has(failure(&builder, raw).unwrap(), &["Allocation leaked"]);
    loom::model(|| {
        assert_eq!(Arc::try_unwrap(Arc::new(loom::alloc::Track::new(1))).unwrap().into_inner(), 1);
        // SAFETY: the pointer has one count, which is given up.
        unsafe { Arc::decrement_strong_count(Arc::into_raw(Arc::<str>::from("text"))) };
    });
}

#[test]
fn statics_and_locals_start_afresh() {
    loom::lazy_static! {
        static ref FIRST: Arc<AtomicUsize> = Arc::default();
        static ref SECOND: Arc<AtomicUsize> = Arc::default();
    }
    loom::thread_local!(static USES: std::cell::Cell<u8> = std::cell::Cell::new(u8::default()));
    loom::model(|| {
        in_two_threads(|()| assert!(FIRST.fetch_add(1, SeqCst) < 2 && USES.replace(1) == 0));
        assert_eq!((FIRST.load(SeqCst), SECOND.load(SeqCst)), (2, 0));
    });
}

#[test]
fn a_future_that_registers_too_late_is_never_woken() {
    fn wait(registers_first: bool) {
        let own = Arc::new((AtomicUsize::new(0), loom::future::AtomicWaker::new()));
        let shared = own.clone();
        loom::thread::spawn(move || (shared.0.store(1, SeqCst), shared.1.wake()));
        loom::future::block_on(std::future::poll_fn(|context| {
            registers_first.then(|| own.1.register_by_ref(context.waker()));
            if own.0.load(SeqCst) == 1 {
                return Poll::Ready(());
            }
            own.1.register_by_ref(context.waker());
            Poll::Pending
        }));
    }
    loom::model(|| wait(true));
    assert_has(
        failure(&loom::model::Builder::new(), || wait(false)).unwrap(),
        &["deadlock", "a wake-up"],
    );
}

#[test]
fn an_arc_in_the_main_threads_local_is_no_leak() {
    loom::thread_local!(static KEPT: Arc<u8> = Arc::new(7));
    loom::model(|| KEPT.with(|kept| assert_eq!(**kept, 7)));
}

#[test]
fn a_bounded_model_is_preempted_only_where_threads_meet() {
    static RUNS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(|| {
        RUNS.fetch_add(1, SeqCst);
        in_two_threads(|count: &AtomicUsize| {
            let own = AtomicUsize::new(0);
            (0..50).for_each(|_| _ = own.fetch_add(1, SeqCst));
            count.fetch_add(1, SeqCst);
        });
    });
    assert!(RUNS.load(SeqCst) < 50, "{RUNS:?}");
}

#[test]
fn a_bounded_model_sees_a_spin_give_up() {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(1);
    let impatient = || {
        let flag = Arc::new(AtomicUsize::new(0));
        let shared = flag.clone();
        loom::thread::spawn(move || shared.store(1, SeqCst));
        assert!((0..10).any(|_| flag.load(SeqCst) == 1), "gave up");
    };
    assert_has(failure(&builder, impatient).unwrap(), &["gave up"]);
}
