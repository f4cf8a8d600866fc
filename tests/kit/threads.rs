//! Ways to run code on threads.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// More threads than there are thread slots, except where `.ci/sanitize` says why not.
pub const CROWD: usize = if option_env!("LATCHLESS_SMALL_CROWD").is_some() { 8 } else { 80 };

/// Runs `body` on `threads` threads, which start together and all live until the last has finished.
pub fn together<R: Send>(threads: usize, body: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let results: Vec<_> = (0..threads).map(|_| Mutex::new(None)).collect();
    start_together(threads, &|index| {
        let result = body(index);
        *results[index].lock().unwrap() = Some(result);
    });
    results.into_iter().map(|result| result.into_inner().unwrap().unwrap()).collect()
}

/// Not generic, so that the code for starting threads is built once and not for every test.
fn start_together(threads: usize, body: &(dyn Fn(usize) + Sync)) {
    struct Linger<'a>(&'a Barrier);

    impl Drop for Linger<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    let barrier = Barrier::new(threads);
    let member = |index| {
        barrier.wait();
        let _linger = Linger(&barrier);
        body(index);
    };
    thread::scope(|s| {
        let handles: Vec<_> = (0..threads).map(|index| s.spawn(move || member(index))).collect();
        for handle in handles {
            handle.join().unwrap();
        }
    });
}

/// Waits for another thread to make `ready` true, and panics rather than hang.
#[track_caller]
pub fn wait_until(mut ready: impl FnMut() -> bool) {
    let start = Instant::now();
    while !ready() {
        assert!(start.elapsed() < Duration::from_secs(120), "waited in vain");
        thread::yield_now();
    }
}

/// Calls `action` four times: in a thread and from a thread-local's destructor as it exits, with
/// that thread-local set up before the first call and, in a second thread, after it.
pub fn in_thread_and_its_destructor(action: impl Fn() + Send + Sync + 'static) {
    struct OnExit(Arc<dyn Fn()>);

    impl Drop for OnExit {
        fn drop(&mut self) {
            self.0();
        }
    }

    thread_local!(static ON_EXIT: RefCell<Option<OnExit>> = const { RefCell::new(None) });

    let action = Arc::new(action);
    for destructor_first in [true, false] {
        let action = action.clone();
        let body = move || {
            if !destructor_first {
                action();
            }
            ON_EXIT.set(Some(OnExit(action.clone())));
            if destructor_first {
                action();
            }
        };
        thread::spawn(body).join().unwrap();
    }
}

/// Runs `f`, which must panic, and returns the message.
pub fn panic_message(f: impl FnOnce()) -> String {
    let payload = catch_unwind(AssertUnwindSafe(f)).expect_err("it should panic");
    let literal = payload.downcast_ref::<&str>().map(ToString::to_string);
    literal.unwrap_or_else(|| *payload.downcast().unwrap())
}

/// The processor time that this thread has used.
#[cfg(unix)]
pub fn thread_cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a live `timespec`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Calls `earlier` on a new thread, and then `action` from the destructor of a `pthread` key, when `std` has already
/// cleaned up after the thread. A thread-local that only `action` uses is never dropped.
#[cfg(target_os = "linux")]
pub fn in_a_key_destructor(earlier: fn(), action: impl FnOnce() + Send + 'static) {
    struct Exit(libc::pthread_key_t, u32, Box<dyn FnOnce()>);

    /// `std` has a key too, which waits for a round. So this waits for two.
    unsafe extern "C" fn destroy(value: *mut std::ffi::c_void) {
        // SAFETY: the value is the box that was set, and the key is live until the join.
        unsafe {
            match *Box::from_raw(value.cast::<Exit>()) {
                Exit(_, 0, action) => action(),
                Exit(key, rounds, action) => set(Exit(key, rounds - 1, action)),
            }
        }
    }

    unsafe fn set(exit: Exit) {
        // SAFETY: the caller keeps the key live.
        unsafe { libc::pthread_setspecific(exit.0, Box::into_raw(Box::new(exit)).cast()) };
    }

    let (mut key, (done, is_done)) = (0, std::sync::mpsc::channel());
    let action = move || (action(), done.send(()).unwrap()).0;
    // SAFETY: `key` is writable, and is deleted after its only thread has ended.
    unsafe {
        assert_eq!(libc::pthread_key_create(&mut key, Some(destroy)), 0);
        thread::spawn(move || (earlier(), set(Exit(key, 2, Box::new(action))))).join().unwrap();
        libc::pthread_key_delete(key);
    }
    is_done.try_recv().expect("the destructor has not run");
}

/// Runs `test` in a child after a `fork`, and returns its wait status, which is zero if it has passed. No other test
/// may be running, since the child could need a lock that a missing thread holds.
#[cfg(unix)]
pub fn in_a_child(test: impl FnOnce()) -> i32 {
    let mut status = 0;
    // SAFETY: only `status` is written. The alarm ends a child that hangs.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            let test = std::panic::AssertUnwindSafe(test);
            libc::_exit(std::panic::catch_unwind(test).is_err().into());
        }
        assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
    }
    status
}
