//! Abuses that leave a thread or the whole process unusable. A failure is a panic or an abort.

use kit::hooked::{HOOK, Hooked};
use latchless_stm::*;
use std::sync::Barrier;
use std::{panic, process, thread};

#[global_allocator]
static HEAP: Hooked = Hooked;

/// Tells LeakSanitizer that this program leaks on purpose: logs that are unsafe to free or to reuse.
#[unsafe(no_mangle)]
extern "C" fn __lsan_is_turned_off() -> std::ffi::c_int {
    1
}

fn an_allocator_that_commits_cannot_revive_a_log() {
    thread_local!(static VAR: TVar<String> = TVar::default());

    VAR.with(TVar::read_atomic);
    let doomed = TVar::new(String::new());
    HOOK.set(Some(|| {
        let write_twice = |var: &TVar<String>| {
            atomically(|tx| var.write(tx, "unused".into()).and(var.write(tx, "new".into())))
        };
        VAR.with(write_twice);
        false
    }));
    // This allocates while the garbage list is borrowed, so the hook's commit panics in its clean-up.
    panic::set_hook(Box::new(|_| ()));
    let _ = panic::catch_unwind(|| drop(doomed));
    let is_refused = panic::catch_unwind(|| atomically(|_| Ok(()))).is_err();
    drop(panic::take_hook());
    assert!(is_refused, "a log from an earlier attempt was committed");
}

/// With glibc, `exit` runs its caller's thread-local destructors while other threads go on.
fn exit_in_a_closure_frees_nothing_borrowed() -> ! {
    static TURNS: Barrier = Barrier::new(2);

    struct LetReaderRun;

    impl Drop for LetReaderRun {
        fn drop(&mut self) {
            (0..2).for_each(|_| _ = TURNS.wait());
        }
    }

    // Set up before the STM's own, and so destroyed after them.
    thread_local!(static LAST: LetReaderRun = const { LetReaderRun });
    LAST.with(|_| ());
    let (number, text) = (TVar::new(7u64), TVar::new(String::from("kept")));
    atomically(|tx| {
        let (number, text) = (number.read_ref(tx)?, text.read_ref(tx)?);
        thread::scope(|s| {
            s.spawn(|| {
                TURNS.wait();
                if (*number, text.as_str()) != (7, "kept") {
                    eprintln!("a borrowed value was freed");
                    process::abort();
                }
                TURNS.wait();
            });
            process::exit(0)
        })
    })
}

/// `main` returns just after a worker has left a late value, and has run no transaction itself.
fn leave_a_value_to_the_exit() {
    struct Flushes;

    impl Drop for Flushes {
        fn drop(&mut self) {
            thread::sleep(std::time::Duration::from_millis(20));
            print!("flushed");
            _ = std::io::Write::flush(&mut std::io::stdout());
        }
    }

    let work = || {
        let var = TVar::new(Some(Flushes));
        let replace = || atomically(|tx| var.write(tx, None));
        atomically(|tx| {
            var.read_ref(tx).map(|_| thread::scope(|s| s.spawn(replace).join().unwrap()))
        });
    };
    thread::spawn(work).join().unwrap();
}

fn a_late_value_is_dropped_before_the_process_ends() {
    let child =
        process::Command::new(std::env::current_exe().unwrap()).arg(LEAVE).output().unwrap();
    assert!(child.status.success() && child.stdout == b"flushed", "{child:?}");
}

/// glibc never drops a thread-local that is first used so late, so this thread's logs leak.
#[cfg(target_os = "linux")]
fn a_first_transaction_may_sleep_in_a_key_destructor() {
    let (var, timeout) = (TVar::new(String::new()), std::time::Duration::from_millis(2));
    let shared = var.clone();
    let exit = move || {
        let wait = |tx: &mut Transaction| shared.read(tx).and_then(|_| retry::<()>());
        assert!(atomically_timeout(timeout, wait).is_none());
        shared.write_atomic("gone".into());
    };
    kit::threads::in_a_key_destructor(|| (), exit);
    assert_eq!(atomically(|tx| var.replace(tx, String::new())), "gone");
    collect();
}

const LEAVE: &str = "--leave-a-value";

fn main() {
    if std::env::args().any(|arg| arg == LEAVE) {
        return leave_a_value_to_the_exit();
    }
    // A test runner may ask for a list first.
    if std::env::args().all(|arg| arg != "--list") {
        thread::spawn(an_allocator_that_commits_cannot_revive_a_log).join().unwrap();
        #[cfg(target_os = "linux")]
        a_first_transaction_may_sleep_in_a_key_destructor();
        // A program for another processor, under an emulator, cannot start itself.
        if cfg!(target_arch = "x86_64") {
            a_late_value_is_dropped_before_the_process_ends();
        }
        // Windows ends the other threads first.
        if cfg!(unix) {
            exit_in_a_closure_frees_nothing_borrowed();
        }
    }
}
