//! Abuses that leave a thread or the whole process unusable. A failure is a panic or an abort.

#[path = "../../tests/kit/hooked.rs"]
mod hooked;

use hooked::{HOOK, Hooked};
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

fn main() {
    // A test runner may ask for a list first.
    if std::env::args().all(|arg| arg != "--list") {
        thread::spawn(an_allocator_that_commits_cannot_revive_a_log).join().unwrap();
        // Windows ends the other threads first.
        if cfg!(unix) {
            exit_in_a_closure_frees_nothing_borrowed();
        }
    }
}
