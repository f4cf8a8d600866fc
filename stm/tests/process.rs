//! Tests that need a process to themselves, or leave it unusable. A failure is a panic or an abort.

use kit::hooked::{HOOK, Hooked};
use latchless_stm::*;
use std::cell::OnceCell;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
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

/// Runs this program again, and returns what that prints.
fn output_with(argument: &str) -> String {
    let mut command = process::Command::new(std::env::current_exe().unwrap());
    let child = command.arg(argument).output().unwrap();
    assert!(child.status.success(), "{argument}: {child:?}");
    String::from_utf8(child.stdout).unwrap()
}

/// `way` is three bits: whether the attempt locks, whether the thread-local is destroyed before the STM's own, and
/// whether the attempt is a protocol's.
fn exit_with_a_transaction_in_a_destructor(way: u8) {
    use latchless_stm::protocol::{Protocol, TwoPhaseLocking};

    struct Reports(TVar<String>);

    impl Drop for Reports {
        fn drop(&mut self) {
            atomically(|tx| self.0.modify(tx, |text| text + " and reported"));
            atomically_once::<_, ()>(|tx| Ok(self.0.modify(tx, |text| text + " once")?)).unwrap();
            print!("{}", snapshot(|view| view.read(&self.0)));
            _ = std::io::Write::flush(&mut std::io::stdout());
        }
    }

    thread_local!(static LAST: OnceCell<Reports> = const { OnceCell::new() });
    thread::spawn(|| {
        thread::sleep(std::time::Duration::from_secs(60));
        process::abort()
    });
    let var = TVar::new(String::from("kept"));
    let set_up = || LAST.with(|last| _ = last.get_or_init(|| Reports(var.clone())));
    if way & 2 == 0 {
        set_up();
    }
    let exit = || -> ! {
        set_up();
        process::exit(0)
    };
    let body = |tx: &mut Transaction| var.replace(tx, "undone".into()).map(|_| exit());
    match way {
        4.. => TwoPhaseLocking::new().atomically(|_| exit()),
        1 | 3 => atomically_once::<_, ()>(|tx| Ok(body(tx)?)).unwrap(),
        _ => atomically(body),
    }
}

/// The release of the abandoned attempt's lock wakes a task, whose waker runs a transaction too.
fn exit_with_a_transaction_in_a_waker() {
    struct Counts(TVar<u32>);

    impl Wake for Counts {
        fn wake(self: Arc<Self>) {
            atomically(|tx| self.0.modify(tx, |n| n + 1));
        }
    }

    struct Reports(TVar<u32>);

    impl Drop for Reports {
        fn drop(&mut self) {
            let before = atomically(|tx| self.0.replace(tx, 5));
            println!("{before} {:?}", try_atomically(|_| abort::<(), _>("aborted")));
        }
    }

    thread_local!(static LAST: OnceCell<Reports> = const { OnceCell::new() });
    let [held, wakes] = [0; 2].map(TVar::new);
    let waker = Waker::from(Arc::new(Counts(wakes.clone())));
    let mut task = Box::pin(atomically_async(|tx| held.write(tx, 2)));
    _ = atomically_once::<(), ()>(|tx| {
        held.write(tx, 1)?;
        assert!(poll_elsewhere(&mut task, &waker).is_pending());
        LAST.with(|last| _ = last.set(Reports(wakes.clone())));
        process::exit(0)
    });
}

fn poll_elsewhere<F: Future<Output = ()> + Send>(
    task: &mut Pin<Box<F>>,
    waker: &Waker,
) -> Poll<()> {
    let poll = || task.as_mut().poll(&mut Context::from_waker(waker));
    thread::scope(|s| s.spawn(poll).join().unwrap())
}

/// It is here since it takes a turn of which the process has only one.
fn a_task_with_a_head_start_does_not_queue_behind_a_stranger() {
    fn starve<F: Future<Output = ()> + Send>(task: &mut Pin<Box<F>>, var: &TVar<u32>) {
        for _ in 0..10 {
            let lost = atomically_once::<_, ()>(|tx| {
                var.write(tx, 0)?;
                Ok(poll_elsewhere(task, Waker::noop()))
            });
            assert_eq!(lost, Ok(Poll::Pending));
        }
    }

    let ([own, strangers], turns) = ([0; 2].map(TVar::new), Barrier::new(2));
    let may_block = AtomicBool::new(false);
    let mut task = Box::pin(atomically_async(|tx| own.write(tx, 1)));
    let mut stranger = Box::pin(atomically_async(|tx| {
        if may_block.load(SeqCst) {
            (0..2).for_each(|_| _ = turns.wait());
        }
        strangers.write(tx, 1)
    }));
    starve(&mut stranger, &strangers);
    // This also waits out the stranger's head start.
    starve(&mut task, &own);
    may_block.store(true, SeqCst);
    thread::scope(|s| {
        s.spawn(|| pollster::block_on(stranger));
        turns.wait();
        let last = poll_elsewhere(&mut task, Waker::noop());
        turns.wait();
        assert!(last.is_ready());
    });
}

/// `exit` is on the stack here too, but below the attempt, which goes on.
fn nest_while_exiting(is_after_the_stm: bool) {
    struct Nests;

    impl Drop for Nests {
        fn drop(&mut self) {
            let outer = TVar::new(0);
            let nest =
                |tx: &mut Transaction| Ok(outer.write(tx, 1).map(|()| outer.write_atomic(0))?);
            let message = kit::threads::panic_message(|| _ = atomically_once::<_, ()>(nest));
            let is_refused = message.contains("inside a transaction");
            println!("{is_refused} {}", atomically(|tx| outer.replace(tx, 2)));
        }
    }

    thread_local!(static LAST: Nests = const { Nests });
    if is_after_the_stm {
        LAST.with(|_| ());
    }
    atomically(|_| Ok(()));
    LAST.with(|_| ());
}

const NEST: &str = "--nest-";
const WAKE: &str = "--wake";
const LEAVE: &str = "--leave-a-value";
const EXIT: &str = "--exit-";

fn main() {
    if std::env::args().any(|arg| arg == LEAVE) {
        return leave_a_value_to_the_exit();
    }
    if std::env::args().any(|arg| arg == WAKE) {
        return exit_with_a_transaction_in_a_waker();
    }
    if let Some(is_late) = std::env::args().find_map(|arg| arg.strip_prefix(NEST)?.parse().ok()) {
        return nest_while_exiting(is_late);
    }
    if let Some(way) = std::env::args().find_map(|arg| arg.strip_prefix(EXIT)?.parse().ok()) {
        return exit_with_a_transaction_in_a_destructor(way);
    }
    // A test runner may ask for a list first.
    if std::env::args().all(|arg| arg != "--list") {
        a_task_with_a_head_start_does_not_queue_behind_a_stranger();
        thread::spawn(an_allocator_that_commits_cannot_revive_a_log).join().unwrap();
        // A program for another processor, under an emulator, cannot start itself.
        if cfg!(target_arch = "x86_64") {
            assert_eq!(output_with(LEAVE), "flushed");
            // Only some systems run the destructors at all.
            let is_optional = !cfg!(all(unix, target_env = "gnu"));
            assert!(output_with(WAKE) == "1 Err(\"aborted\")\n" || is_optional);
            for is_late in [false, true] {
                assert!(output_with(&format!("{NEST}{is_late}")) == "true 0\n" || is_optional);
            }
            for way in [0, 1, 2, 3, 4, 6] {
                let output = output_with(&format!("{EXIT}{way}"));
                assert!(output == "kept and reported once" || is_optional, "{way}: {output}");
            }
        }
        // Windows ends the other threads first.
        if cfg!(unix) {
            exit_in_a_closure_frees_nothing_borrowed();
        }
    }
}
