//! Starts a store's threads, and tells whether the caller is one of them.

use std::cell::Cell;
use std::io;
use std::thread::{self, Builder, JoinHandle, ThreadId};

thread_local! {
    /// Set on a store's threads only. Others may be too far into their exit to call `thread::current`.
    static ID: Cell<Option<ThreadId>> = const { Cell::new(None) };
}

pub(crate) fn spawn(
    builder: Builder,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    builder.spawn(|| {
        ID.set(Some(thread::current().id()));
        body();
    })
}

/// Whether this runs on `thread`, which `spawn` has started.
pub(crate) fn is_current(thread: &JoinHandle<()>) -> bool {
    ID.get() == Some(thread.thread().id())
}
