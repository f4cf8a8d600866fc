//! The semaphore's futures.

use super::request::Request;
use super::{AcquireError, OwnedPermit, Permit, Semaphore};
use crate::wait::Budget;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

macro_rules! acquire_future {
    ($(#[$doc:meta])* $name:ident$(<$life:lifetime>)?, $semaphore:ty, $permit:ty) => {
        $(#[$doc])*
        #[must_use = "a future does nothing unless it is awaited"]
        pub struct $name$(<$life>)?(Request<$semaphore>);

        impl$(<$life>)? $name$(<$life>)? {
            #[inline]
            pub(super) fn new(semaphore: $semaphore, permits: usize) -> Self {
                Self(Request::new(semaphore, permits))
            }
        }

        impl$(<$life>)? Future for $name$(<$life>)? {
            type Output = Result<$permit, AcquireError>;

            #[inline]
            fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
                let budget = ready!(Budget::poll(context));
                let taken_from = ready!(self.0.poll(context.waker()));
                budget.spend();
                let permit = taken_from.map(|semaphore| <$permit>::new(semaphore, self.0.wanted));
                Poll::Ready(permit.ok_or(AcquireError(())))
            }
        }

        impl$(<$life>)? fmt::Debug for $name$(<$life>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut f = f.debug_struct(stringify!($name));
                f.field("permits", &self.0.wanted).finish_non_exhaustive()
            }
        }
    };
}

acquire_future! {
    /// A wait for permits, from [`Semaphore::acquire_async`], which has an example. It takes its place in
    /// the queue at its first poll, and panics if it is polled after it has finished.
    ///
    /// Dropping it gives up that place, and passes on any permits or wake-up that it had been given. One that
    /// is kept but no longer polled keeps its place, and any permits that it is handed, until it is dropped.
    AcquireFuture<'a>, &'a Semaphore, Permit<'a>
}

acquire_future! {
    /// An [`AcquireFuture`] that keeps its semaphore alive, and gives an [`OwnedPermit`].
    ///
    /// ```
    /// let semaphore = std::sync::Arc::new(latchless::blocking::Semaphore::new(1));
    /// let future = semaphore.acquire_owned_async();
    /// let thread = std::thread::spawn(move || pollster::block_on(future));
    /// assert_eq!(thread.join().unwrap().unwrap().count(), 1);
    /// ```
    OwnedAcquireFuture, Arc<Semaphore>, OwnedPermit
}
