//! Semaphores, for tasks.

use crate::workloads::permits::AsyncSemaphore;
use latchless::blocking::Semaphore;

/// Our semaphore, in either mode.
pub(crate) struct Ours<const FAIR: bool>(Semaphore);

impl<const FAIR: bool> AsyncSemaphore for Ours<FAIR> {
    fn new(permits: usize) -> Self {
        Self(if FAIR { Semaphore::fair(permits) } else { Semaphore::new(permits) })
    }

    #[inline]
    fn acquire(&self) -> impl Future<Output = impl Send> + Send {
        self.0.acquire_async()
    }

    fn free(&self) -> usize {
        self.0.available_permits()
    }
}

impl AsyncSemaphore for tokio::sync::Semaphore {
    fn new(permits: usize) -> Self {
        Self::new(permits)
    }

    #[inline]
    fn acquire(&self) -> impl Future<Output = impl Send> + Send {
        self.acquire()
    }

    fn free(&self) -> usize {
        self.available_permits()
    }
}
