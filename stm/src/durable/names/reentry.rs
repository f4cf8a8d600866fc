//! Knows which threads are running a user's code while they hold one of the store's long locks.
//!
//! A checkpoint runs `Serialize`, `Deserialize` and destructors, and so does opening a name. If such code asks for
//! another checkpoint, it gets an error in place of a deadlock.

use crate::durable::Error;
use crate::engine::lock;
use latchless::sync::Mutex;

#[derive(Default)]
pub(crate) struct Holders(Mutex<Vec<usize>>);

/// Counts the thread among the holders until it is dropped.
pub(crate) struct Holding<'a>(&'a Holders);

/// Unlike a `ThreadId`, it can be had while the thread exits.
fn this_thread() -> usize {
    thread_local!(static MARKER: u8 = const { 0 });
    MARKER.with(|marker| std::ptr::from_ref(marker).addr())
}

impl Holders {
    /// Comes before taking such a lock. Fails if the thread holds one already.
    pub(crate) fn enter(&self) -> Result<Holding<'_>, Error> {
        let mut threads = lock(&self.0);
        if threads.contains(&this_thread()) {
            return Err(Error::Reentered);
        }
        threads.push(this_thread());
        Ok(Holding(self))
    }
}

impl Drop for Holding<'_> {
    fn drop(&mut self) {
        lock(&self.0.0).retain(|thread| *thread != this_thread());
    }
}
