//! What holds for every type that can wait.

use futures_lite::StreamExt;
use latchless::blocking::{Condition, Monitor, Semaphore};
use latchless::channel::unbounded;
use latchless_stm::{TVar, atomically_async};
use std::task::{Context, Waker};
use std::time::Duration;

const SOON: Duration = Duration::from_millis(2);

fn on_tokio<R>(test: impl Future<Output = R>) -> R {
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(test)
}

#[test]
fn a_timeout_fires_around_a_loop_that_is_always_ready() {
    /// With no budget, all the rounds would run in one poll, and the loop would end before its timeout is looked at.
    fn times_out(mut round: impl AsyncFnMut()) -> bool {
        let rounds = async {
            for _ in 0..10_000 {
                round().await;
                std::thread::sleep(Duration::from_micros(10));
            }
        };
        on_tokio(async { tokio::time::timeout(SOON, rounds).await.is_err() })
    }

    let ((sender, receiver), semaphore, var) = (unbounded(), Semaphore::new(1), TVar::new(0));
    let mut stream = receiver.clone().into_stream();
    assert!(times_out(async || sender.send_async(1).await.unwrap()));
    (0..20_000).for_each(|n| sender.send(n).unwrap());
    assert!(times_out(async || _ = receiver.recv_async().await));
    assert!(times_out(async || _ = stream.next().await));
    assert!(times_out(async || _ = semaphore.acquire_async().await));
    assert!(times_out(async || _ = atomically_async(|tx| var.read(tx)).await));
}

#[test]
fn only_a_ready_future_spends_budget_and_a_thread_needs_none() {
    on_tokio(async {
        let ((_sender, receiver), semaphore) = (unbounded::<u8>(), Semaphore::new(0));
        let context = &mut Context::from_waker(Waker::noop());
        for _ in 0..1_000 {
            assert!(std::pin::pin!(receiver.recv_async()).poll(context).is_pending());
            assert!(std::pin::pin!(semaphore.acquire_async()).poll(context).is_pending());
        }
        assert!(tokio::task::coop::has_budget_remaining());
        semaphore.release(1);
        while std::pin::pin!(semaphore.acquire_async()).poll(context).is_ready() {}
        let (monitor, never) = (Monitor::new(()), Condition::new());
        assert!(monitor.enter().wait_timeout(&never, SOON).1.timed_out());
    });
}

#[cfg(target_os = "linux")]
mod linux {
    use super::*;
    use kit::channel::{CAPACITIES, open};
    use kit::threads::in_a_key_destructor;
    use latchless::blocking::{Barrier, BoundedBuffer};
    use latchless::channel::{Select, after, select};
    use latchless_stm::protocol::{Protocol, TwoPhaseLocking};
    use latchless_stm::{TQueue, atomically, atomically_once};
    use std::cell::Cell;
    use std::sync::Arc;
    use std::thread;

    /// Makes a pair of calls that wait for each other, and a thread that is late with the second. Returns the first.
    fn with_partner<T: Send + Sync + 'static>(shared: T, first: fn(&T), second: fn(&T)) -> Wait {
        let shared = Arc::new(shared);
        let theirs = shared.clone();
        let (go, start) = std::sync::mpsc::channel();
        let partner = thread::spawn(move || (start.recv(), thread::sleep(SOON), second(&theirs)).2);
        Box::new(move || (go.send(()), first(&shared), partner.join().unwrap()).2)
    }

    /// The same for a partner that goes first, and is slow to leave what it has taken.
    fn behind_holder<T: Send + Sync + 'static>(shared: T, hold: fn(&T, &dyn Fn())) -> Wait {
        Box::new(move || {
            let (shared, (held, is_held)) = (Arc::new(shared), std::sync::mpsc::channel());
            let theirs = shared.clone();
            let partner =
                thread::spawn(move || hold(&theirs, &|| (held.send(()), thread::sleep(SOON)).1));
            // `std`'s own `recv` may yield.
            while is_held.try_iter().count() == 0 {
                thread::sleep(SOON / 20);
            }
            hold(&shared, &|| ());
            partner.join().unwrap();
        })
    }

    type Wait = Box<dyn FnOnce() + Send>;

    /// Each puts its thread to sleep.
    fn every_wait() -> Vec<Wait> {
        let mut waits = Vec::new();
        for capacity in CAPACITIES {
            let ends = || open::<u8>(capacity);
            waits.extend([
                with_partner(ends(), |it| _ = it.1.recv(), |it| _ = it.0.send(1)),
                with_partner(ends(), |it| assert!(it.1.recv_timeout(SOON).is_err()), |_| ()),
                with_partner(
                    ends(),
                    |it| Select::new().recv(&it.1, drop).wait(),
                    |it| _ = it.0.send(1),
                ),
                with_partner(
                    ends(),
                    |it| (0..9).for_each(|n| select! { send(it.0, n) -> _ => {}, recv(after(99 * SOON)) -> _ => _ = it.0.send(n) }),
                    |it| _ = it.1.iter().nth(8),
                ),
                with_partner(
                    ends(),
                    |it| (0..9).for_each(|n| _ = it.0.send(n)),
                    |it| _ = it.1.iter().nth(8),
                ),
            ]);
        }
        for make in [Semaphore::new, Semaphore::fair] {
            waits.push(with_partner(make(0), |it| it.acquire().forget(), |it| it.release(1)));
        }
        let bank = TwoPhaseLocking::new();
        let account = bank.var(0);
        waits.extend([
            with_partner(Barrier::new(2), |it| _ = it.wait(), |it| _ = it.wait()),
            with_partner(BoundedBuffer::new(1), |it| _ = it.pop(), |it| _ = it.push(1)),
            with_partner(
                Monitor::new(()),
                |it| _ = it.enter().wait_timeout(&Condition::new(), SOON),
                |_| (),
            ),
            with_partner(
                TQueue::unbounded(),
                |it| atomically(|tx| it.pop(tx)),
                |it| atomically(|tx| it.push(tx, ())),
            ),
            behind_holder(TVar::new(0), |var, linger| {
                atomically_once::<_, ()>(|tx| Ok(var.write(tx, 1).map(|()| linger())?)).unwrap();
            }),
            behind_holder((bank, account), |(bank, account), linger| {
                bank.atomically(|tx| bank.write(tx, account, 1).map(|()| linger()));
            }),
        ]);
        waits
    }

    #[test]
    fn every_wait_works_in_a_key_destructor() {
        // `stm/tests/process.rs` has a thread with no earlier transaction, which leaks its logs.
        let transact = || TVar::new(String::new()).write_atomic(String::new());
        every_wait().into_iter().for_each(|wait| in_a_key_destructor(transact, wait));
    }

    /// The store lists a new parker for each sleep, and would take one that had returned early for a sleeper.
    #[test]
    fn a_signal_does_not_end_a_park() {
        use std::os::unix::thread::JoinHandleExt;
        extern "C" fn ignore(_: libc::c_int) {}

        let (listed, wakers) = std::sync::mpsc::channel();
        let thread = thread::spawn(move || {
            let parker = latchless::wait::Parker::default();
            listed.send(parker.waker()).unwrap();
            parker.park(&mut latchless::sync::Deadline::after(None));
        });
        let waker = wakers.recv().unwrap();
        thread::sleep(5 * SOON);
        // SAFETY: the handler does nothing, nothing else uses the signal, and the thread has not been joined.
        unsafe {
            let handler = ignore as *const () as usize;
            let action = libc::sigaction { sa_sigaction: handler, ..std::mem::zeroed() };
            assert_eq!(libc::sigaction(libc::SIGUSR2, &action, std::ptr::null_mut()), 0);
            libc::pthread_kill(thread.as_pthread_t(), libc::SIGUSR2);
        }
        thread::sleep(5 * SOON);
        assert!(!thread.is_finished());
        waker.wake();
        thread.join().unwrap();
    }

    thread_local!(static YIELDS: Cell<usize> = const { Cell::new(0) });

    /// Takes the place of the C library's function in this program.
    #[unsafe(no_mangle)]
    extern "C" fn sched_yield() -> libc::c_int {
        YIELDS.set(YIELDS.get() + 1);
        // SAFETY: the call has no arguments.
        unsafe { libc::syscall(libc::SYS_sched_yield) as libc::c_int }
    }

    /// Beside a busy thread, a yield would cost a time slice.
    #[test]
    fn no_wait_yields() {
        thread::yield_now();
        assert_eq!(YIELDS.take(), 1, "the count does not work");
        for (index, wait) in every_wait().into_iter().enumerate() {
            wait();
            assert_eq!(YIELDS.take(), 0, "in wait number {index}");
        }
    }
}
