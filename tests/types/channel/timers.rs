//! `after`, `at`, `tick` and `never`. A slow machine can only make them late, so no test here bounds that.

use futures_lite::StreamExt;
use futures_util::stream::FuturesUnordered;
use kit::channel::{Task, block_on, waiting};
use kit::threads::{together, wait_until};
use latchless::channel::{
    Receiver, RecvError, Select, TryRecvError, after, at, never, select, select_biased, tick,
    unbounded,
};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

const SOON: Duration = Duration::from_millis(5);
const HOUR: Duration = Duration::from_secs(3600);

const WAITS: [fn(&Receiver<Instant>) -> Instant; 6] = [
    |timer| timer.recv().unwrap(),
    |timer| timer.recv_timeout(HOUR).unwrap(),
    |timer| block_on(timer.recv_async()).unwrap(),
    |timer| block_on(timer.clone().into_stream().next()).unwrap(),
    |timer| Select::new().recv(&after(HOUR), Result::unwrap).recv(timer, Result::unwrap).wait(),
    |timer| select! { recv(never::<u8>()) -> _ => panic!(), recv(timer) -> time => time.unwrap() },
];

#[test]
fn a_timer_fires_once_and_never_early() {
    for wait in WAITS {
        let when = Instant::now() + SOON;
        let timer = at(when);
        assert!(wait(&timer) == when && Instant::now() >= when);
        assert!(timer.recv_timeout(SOON).unwrap_err().is_timeout());
        assert!(wait(&after(SOON)) >= when + 2 * SOON);
    }
}

#[test]
fn ticks_are_a_period_apart_and_do_not_pile_up() {
    for wait in WAITS {
        let (start, ticks) = (Instant::now(), tick(SOON));
        let first = wait(&ticks);
        std::thread::sleep(4 * SOON);
        let (late, second, third) = (Instant::now(), wait(&ticks), wait(&ticks));
        assert!(
            first >= start + SOON && second >= first + SOON && third >= late.min(second + 2 * SOON)
        );
        assert!(Instant::now() >= third);
    }
}

#[test]
fn each_tick_goes_to_one_of_many_waiters() {
    let ticks = tick(SOON / 10);
    let mut times = together(WAITS.len(), |index| [(); 10].map(|()| WAITS[index](&ticks))).concat();
    times.sort();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= SOON / 10));
}

#[test]
fn it_answers_the_questions_as_crossbeams_do() {
    macro_rules! answers {
        ($($module:ident)::+) => {{
            use $($module)::+::{after, at, never, tick};
            let timers = [at(Instant::now()), after(HOUR), tick(HOUR), tick(Duration::ZERO), never()];
            let answers = timers.iter().flat_map(|it| [it; 2]).map(|it| {
                let is_same = [it.same_channel(&it.clone()), it.same_channel(&never())];
                (it.len(), it.is_empty(), it.is_full(), it.capacity(), is_same, it.try_recv().is_ok())
            });
            Vec::from_iter(answers)
        }};
    }
    assert_eq!(answers!(latchless::channel), answers!(crossbeam_channel));
    for timer in [after(Duration::MAX), tick(Duration::MAX)] {
        assert!(timer.try_recv() == Err(TryRecvError::Empty) && timer.recv_timeout(SOON).is_err());
    }
}

#[test]
fn it_fires_beside_an_arm_that_is_always_ready_unless_that_comes_first() {
    let (sender, receiver) = unbounded::<u8>();
    drop(sender);
    let timer = after(SOON);
    wait_until(|| select! { recv(receiver) -> _ => false, recv(timer) -> _ => true });
    let timer = at(Instant::now());
    assert!(
        (0..1_000)
            .all(|_| select_biased! { recv(receiver) -> _ => true, recv(timer) -> _ => false })
    );
}

#[test]
fn a_later_timer_holds_up_no_earlier_one_and_a_close_ends_it() {
    let late = after(HOUR);
    let [(task, mut recv)] = waiting([late.recv_async()]);
    for _ in 0..3 {
        block_on(after(SOON).recv_async()).unwrap();
    }
    assert!(!task.was_woken() && late.close() && task.was_woken());
    assert_eq!((task.poll(&mut recv), late.recv()), (Poll::Ready(Err(RecvError)), Err(RecvError)));
}

#[test]
fn a_waker_that_panics_stops_no_other_timer() {
    struct Panics;

    impl Wake for Panics {
        fn wake(self: std::sync::Arc<Self>) {
            std::panic::resume_unwind(Box::new(()));
        }
    }

    let (when, waker) = (Instant::now() + 4 * SOON, Waker::from(std::sync::Arc::new(Panics)));
    let ([first, second], task) = ([at(when), at(when)], Task::new());
    let (mut bad, mut good) = (first.recv_async(), second.recv_async());
    _ = Pin::new(&mut bad).poll(&mut Context::from_waker(&waker));
    if task.poll(&mut good).is_pending() {
        wait_until(|| task.was_woken());
    }
    assert!(block_on(after(SOON).recv_async()).is_ok());
}

#[test]
#[cfg(unix)]
fn a_thread_that_waits_for_one_uses_no_processor() {
    let before = kit::threads::thread_cpu_time();
    assert!(WAITS.iter().all(|wait| wait(&after(20 * SOON)) <= Instant::now()));
    assert!(kit::threads::thread_cpu_time() - before < 15 * SOON);
}

#[test]
fn a_crowd_of_tasks_gets_a_ticks_messages_in_turn_for_a_few_polls_each() {
    const TASKS: usize = 200;
    let polls_each = |_| {
        let (ticks, polls) = (tick(SOON / 5), AtomicUsize::new(0));
        let member = |_| async {
            let mut recv = ticks.recv_async();
            poll_fn(|cx| (polls.fetch_add(1, Relaxed), Pin::new(&mut recv).poll(cx)).1).await
        };
        let crowd = FuturesUnordered::from_iter((0..TASKS).map(member));
        assert_eq!(pollster::block_on(crowd.count()), TASKS);
        polls.into_inner() / TASKS
    };
    // If each tick woke them all, it would be 100. A stalled executor has more woken too, so there are several tries.
    assert!((0..30).map(polls_each).any(|polls| polls < 40));
}

#[test]
fn a_thread_that_takes_every_tick_starves_no_task() {
    let ticks = tick(SOON / 5);
    std::thread::scope(|s| {
        s.spawn(|| ticks.iter().count());
        (0..5).for_each(|_| _ = block_on(ticks.recv_async()).unwrap());
        ticks.close();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_tick_does_not_wake_every_thread_that_waits() {
    let sleeps = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        line.unwrap().trim().parse::<usize>().unwrap()
    };
    let ticks = tick(SOON);
    let slept = together(40, |_| {
        let before = sleeps();
        (0..3).for_each(|_| _ = ticks.recv().unwrap());
        sleeps() - before
    });
    // If it did, that would be about 60 times each.
    assert!(slept.iter().sum::<usize>() < 40 * 25, "{slept:?}");
}
