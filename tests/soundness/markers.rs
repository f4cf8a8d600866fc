//! `Send` and `Sync`, which must follow the contents. A wrong one here is a compile error.

use latchless::blocking::*;
use latchless::channel::{self, Receiver, RecvFuture, SendFuture, Sender};
use latchless::lock_api::MutexGuard;
use latchless::reclaim::{Epoch, Hazard};
use latchless::spsc::{Batch, Consumer, Producer, ReadChunk, WriteChunk, WriteChunkUninit};
use latchless::{BoundedQueue, IntoIter, MsQueue, Queue, Stack, elision, wait_free};
use latchless_stm::protocol::{self, Stepper, TimestampOrdering, TwoPhaseLocking, Var};
use latchless_stm::{TBTreeMap, TMap, TQueue, TVar, Transaction, View};
use static_assertions::{assert_impl_all, assert_not_impl_any};
use std::cell::Cell;
use std::rc::Rc;

/// For types that pass a `T` between threads, but never share one.
macro_rules! move_their_contents {
    ($($ty:ty),* $(,)?) => {
        const _: () = {
            type T = Cell<u8>;
            $(assert_impl_all!($ty: Send, Sync);)*
        };
        const _: () = {
            type T = Rc<u8>;
            $(assert_not_impl_any!($ty: Send, Sync);)*
        };
    };
}

move_their_contents! {
    Queue<T>, BoundedQueue<T>, IntoIter<Queue<T>>, Producer<T>, Consumer<T>, Batch<'static, T>,
    WriteChunk<'static, T>, WriteChunkUninit<'static, T>, BoundedQueue<[T; 9]>,
    Stack<T>, Stack<T, Epoch>, Stack<T, Hazard>, MsQueue<T>, MsQueue<T, Epoch>, MsQueue<T, Hazard>,
    BoundedBuffer<T>, Monitor<T>, PetersonHandle<T>, TicketLock<T>, elision::Mutex<T>,
    Sender<T>, Receiver<T>, RecvFuture<'static, T>, channel::Iter<'static, T>, channel::IntoIter<T>,
    channel::WeakSender<T>, channel::ClosedFuture<'static, T>,
    wait_free::Queue<T>, wait_free::QueueHandle<T>,
}

assert_impl_all!(SendFuture<'static, Cell<u8>>: Send);
assert_not_impl_any!(SendFuture<'static, Rc<u8>>: Send, Sync);
assert_impl_all!(SendFuture<'static, std::marker::PhantomPinned>: Unpin);
assert_impl_all!(channel::SendSink<Cell<u8>>: Send, Unpin);
assert_not_impl_any!(channel::SendSink<Rc<u8>>: Send, Sync);
assert_not_impl_any!(channel::Drain<'static, Rc<u8>>: Send, Sync);
assert_impl_all!(Sender<std::marker::PhantomPinned>: Unpin);
assert_impl_all!(Sender<Cell<u8>>: std::panic::UnwindSafe, std::panic::RefUnwindSafe, Unpin);
assert_impl_all!(Receiver<Cell<u8>>: std::panic::UnwindSafe, std::panic::RefUnwindSafe, Unpin);

assert_impl_all!(Semaphore: Send, Sync, Unpin, std::panic::UnwindSafe, std::panic::RefUnwindSafe);
assert_impl_all!(Permit<'static>: Send, Sync, Unpin, std::panic::UnwindSafe);
assert_impl_all!(OwnedPermit: Send, Sync, Unpin, std::panic::UnwindSafe);
assert_impl_all!(AcquireFuture<'static>: Send, Sync, Unpin);
assert_impl_all!(OwnedAcquireFuture: Send, Sync, Unpin);
assert_impl_all!(Condition: Send, Sync, std::panic::RefUnwindSafe);
assert_impl_all!(elision::Condvar: Send, Sync);

// These do share it.
assert_not_impl_any!(wait_free::Object<Cell<u8>>: Send, Sync);
assert_not_impl_any!(wait_free::ObjectHandle<Cell<u8>>: Send, Sync);
assert_not_impl_any!(wait_free::Object<std::sync::MutexGuard<'static, u8>>: Send, Sync);
assert_impl_all!(wait_free::ObjectHandle<u8>: Send, Sync, std::panic::UnwindSafe, Unpin);
assert_impl_all!(wait_free::QueueHandle<Cell<u8>>: std::panic::UnwindSafe, Unpin);
assert_not_impl_any!(ReadChunk<'static, Cell<u8>>: Sync);
assert_impl_all!(ReadChunk<'static, Cell<u8>>: Send);
assert_not_impl_any!(MonitorGuard<'static, Cell<u8>>: Sync);
assert_not_impl_any!(PetersonGuard<'static, Cell<u8>>: Sync);
assert_not_impl_any!(FairRwLock<Cell<u8>>: Sync);
assert_not_impl_any!(elision::RwLock<Cell<u8>>: Sync);
assert_impl_all!(TVar<u8>: Send, Sync);
assert_impl_all!(Var<u8, TwoPhaseLocking>: Send, Sync);
assert_impl_all!(Var<u8, TimestampOrdering>: Send, Sync);
assert_not_impl_any!(Var<Rc<u8>, TwoPhaseLocking>: Send, Sync);
assert_not_impl_any!(Stepper<'static, TwoPhaseLocking>: Send, Sync);
assert_not_impl_any!(protocol::Transaction<'static, TimestampOrdering>: Send, Sync);
assert_impl_all!(TQueue<u8>: Send, Sync);
assert_impl_all!(TMap<u8, u8>: Send, Sync);
assert_impl_all!(TBTreeMap<u8, u8>: Send, Sync);
assert_not_impl_any!(TBTreeMap<u8, Cell<u8>>: Send, Sync);

// These belong to their thread, even over a lock whose own guards do not.
assert_not_impl_any!(MutexGuard<'static, elision::RawMutex<RawTicketLock>, u8>: Send);
assert_not_impl_any!(elision::RwLockUpgradableReadGuard<'static, u8>: Send);
assert_not_impl_any!(MutexGuard<'static, elision::RawHleMutex, u8>: Send);
#[cfg(target_os = "linux")]
assert_not_impl_any!(MutexGuard<'static, RawPiMutex, u8>: Send);
assert_not_impl_any!(Transaction: Send, Sync);
assert_not_impl_any!(View: Send, Sync);
assert_impl_all!(Transaction: std::panic::UnwindSafe, Unpin);
assert_impl_all!(TMap<u8, u8>: std::panic::UnwindSafe, std::panic::RefUnwindSafe, Unpin);
assert_impl_all!(TBTreeMap<u8, u8>: std::panic::UnwindSafe, std::panic::RefUnwindSafe, Unpin);
assert_impl_all!(TQueue<u8>: std::panic::UnwindSafe, std::panic::RefUnwindSafe, Unpin);

// Its `is_locked` is only a hint.
#[cfg(target_os = "linux")]
assert_not_impl_any!(RawPiMutex: elision::Elidable);
