//! What a library with background threads and global state has to know of the process that hosts it: how that forks,
//! unloads the library, and exits.

use std::cell::Cell;
use std::io;
use std::mem::ManuallyDrop;
// Not from the shim: no model forks or exits.
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg_attr(all(unix, not(miri)), path = "process/unix.rs")]
#[cfg_attr(all(windows, not(miri)), path = "process/windows.rs")]
#[cfg_attr(any(miri, not(any(unix, windows))), path = "process/other.rs")]
mod system;

pub use system::{at_exit, is_exiting};

/// Starts a thread that nobody joins. A plug-in that does so stays loaded, since the thread runs its code.
pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    // Relaxed: it only saves a call, which may be made twice.
    static IS_KEPT: AtomicBool = AtomicBool::new(false);
    if !IS_KEPT.load(Relaxed) {
        system::keep_library_loaded();
        IS_KEPT.store(true, Relaxed);
    }
    std::thread::Builder::new().name(name.into()).spawn(body).map(drop)
}

/// It owns the guards of some locks. A child after a fork calls it, to forget the threads that it lacks. The parent
/// only drops it.
pub type InChild = Box<dyn FnOnce()>;

/// Takes some state through a `fork`. No thread may wait for one handler's lock while it holds another's.
pub struct ForkHandler {
    prepare: fn() -> InChild,
    /// Relaxed: it only saves the lock of `HANDLERS`, under which it is set.
    is_registered: AtomicBool,
}

type Handlers = Vec<fn() -> InChild>;
static HANDLERS: Mutex<Handlers> = Mutex::new(Vec::new());

type Prepared = (Vec<InChild>, MutexGuard<'static, Handlers>);

thread_local! {
    /// While this thread forks. It has no destructor, so that an exiting thread can fork too.
    static PREPARED: Cell<Option<ManuallyDrop<Prepared>>> = const { Cell::new(None) };
}

fn handlers() -> MutexGuard<'static, Handlers> {
    HANDLERS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl ForkHandler {
    /// `prepare` takes the state's locks, on the thread that forks.
    pub const fn new(prepare: fn() -> InChild) -> Self {
        Self { prepare, is_registered: AtomicBool::new(false) }
    }

    /// Comes before each use of the state, or before the first.
    #[inline]
    pub fn register(&self) {
        if super::tuned(true as usize, 0) == 1 && !self.is_registered.load(Relaxed) {
            self.add();
        }
    }

    #[cold]
    fn add(&self) {
        // Several threads may get here at first. Each then makes sure of it, and a fork ignores the repeats.
        static IS_HOOKED: AtomicBool = AtomicBool::new(false);
        if !IS_HOOKED.load(Relaxed) {
            system::at_fork(before_fork, in_parent, in_child);
            IS_HOOKED.store(true, Relaxed);
        }
        let mut handlers = handlers();
        if !self.is_registered.swap(true, Relaxed) {
            handlers.push(self.prepare);
        }
    }
}

extern "C" fn before_fork() {
    let prepare = || {
        let handlers = handlers();
        ManuallyDrop::new((handlers.iter().map(|prepare| prepare()).collect(), handlers))
    };
    PREPARED.set(PREPARED.take().or_else(|| Some(prepare())));
}

extern "C" fn in_parent() {
    drop(PREPARED.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    if let Some((in_child, _handlers)) = PREPARED.take().map(ManuallyDrop::into_inner) {
        in_child.into_iter().for_each(|in_child| in_child());
    }
}
