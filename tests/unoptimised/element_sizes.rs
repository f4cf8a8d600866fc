//! Very large elements, and ones of no size. Without the optimiser every move of a large one is a copy
//! on the stack, and a loop over empty ones really runs.

use crate::kit::channel::{CAPACITIES, Task, block_on, open};
use crate::kit::{Kind, Structure, for_every_kind};
use latchless::blocking::{BoundedBuffer, Monitor, TicketLock, peterson};
use latchless::channel::{Receiver, Select, Sender};
use latchless::{BoundedQueue, Queue, elision, spsc, wait_free};
use latchless_stm::protocol::{Optimistic, Protocol, TimestampOrdering, TwoPhaseLocking};
use latchless_stm::{
    TMap, TQueue, TVar, atomically, atomically_once, atomically_timeout, snapshot,
};
use std::sync::Arc;
use std::time::Duration;

type Large = [u8; 128 * 1024];

trait Sample: Clone + PartialEq + Send + Sync + 'static {
    const VALUE: Self;

    fn check(&self) {
        assert!(*self == Self::VALUE);
    }
}

impl Sample for Large {
    const VALUE: Self = [7; _];
}

impl Sample for () {
    const VALUE: Self = ();
}

/// Runs `test` with the stack that `thread::spawn` gives, whatever `RUST_MIN_STACK` says.
fn on_a_default_stack(test: fn()) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

/// Makes a test of each named `fn<T: Sample>()`, for both sizes.
macro_rules! for_both_sizes {
    ($($test:ident),*) => {$(
        mod $test {
            #[test]
            fn large() {
                super::on_a_default_stack(super::$test::<super::Large>);
            }

            #[test]
            fn empty() {
                super::on_a_default_stack(super::$test::<()>);
            }
        }
    )*};
}

for_every_kind!(structures);
for_both_sizes!(
    queue_mut,
    bounded_queue_mut,
    ring,
    wait_free_object,
    channel_tries,
    channel_waits,
    channel_futures,
    channel_select,
    buffer,
    monitor,
    spin_lock,
    elided_lock,
    peterson_lock,
    tvar,
    tvar_results,
    tvar_in_place,
    tqueue,
    tqueue_in_bulk,
    tmap,
    tmap_in_bulk,
    protocols
);

fn structures<K: Kind>() {
    fn check<K: Kind, T: Sample>() {
        let structure = K::Of::<T>::default();
        (0..20).for_each(|_| structure.push(T::VALUE));
        (0..10).for_each(|_| structure.pop().as_ref().unwrap().check());
    }
    on_a_default_stack(check::<K, Large>);
    on_a_default_stack(check::<K, ()>);
}

fn queue_mut<T: Sample>() {
    let mut queue = Queue::new();
    (0..3).for_each(|_| queue.push_mut(T::VALUE));
    queue.pop_mut().as_ref().unwrap().check();
    queue.shrink_to_fit();
}

fn bounded_queue_mut<T: Sample>() {
    let mut queue = BoundedQueue::new(2);
    (0..3).for_each(|at| assert_eq!(queue.push_mut(T::VALUE).is_ok(), at < 2));
    queue.force_push(T::VALUE).as_ref().unwrap().check();
    queue.pop_mut().as_ref().unwrap().check();
}

fn ring<T: Sample>() {
    let (mut producer, mut consumer) = spsc::ring(4);
    (0..3).for_each(|_| assert!(producer.push(T::VALUE).is_ok()));
    consumer.pop().as_ref().unwrap().check();
    consumer.peek().unwrap().check();
    consumer.read_chunk(2).commit_all();
}

/// The value, the closure and the result are all that large, with and without asking for help.
fn wait_free_object<T: Sample>() {
    fn swap<T: Sample>(handle: &mut wait_free::ObjectHandle<T>) {
        let new = T::VALUE;
        handle.apply(move |value| std::mem::replace(value, new.clone())).check();
    }
    let mut handle = wait_free::Object::new(T::VALUE, 1).handle().unwrap();
    swap(&mut handle);
    handle.set_patience(0);
    swap(&mut handle);
    handle.read(T::check);
}

fn buffer<T: Sample>() {
    let buffer = BoundedBuffer::new(4);
    (0..3).for_each(|_| assert!(buffer.push(T::VALUE).is_ok()));
    buffer.pop().as_ref().unwrap().check();
}

fn monitor<T: Sample>() {
    Monitor::new(T::VALUE).enter().check();
}

fn spin_lock<T: Sample>() {
    TicketLock::new(T::VALUE).lock().check();
}

fn elided_lock<T: Sample>() {
    elision::Mutex::new(T::VALUE).lock().check();
}

fn peterson_lock<T: Sample>() {
    peterson(T::VALUE).0.lock().check();
}

fn tvar<T: Sample>() {
    let var = TVar::new(T::VALUE);
    atomically(|tx| var.write(tx, T::VALUE));
    atomically(|tx| var.read_ref(tx).map(T::check));
    atomically(|tx| var.modify(tx, |value| value));
    atomically(|tx| var.read(tx)).check();
    snapshot(|view| view.read(&var)).check();
}

fn tvar_results<T: Sample>() {
    let var = TVar::new(T::VALUE);
    let take = || atomically(|tx| var.replace(tx, T::VALUE)).check();
    let once = || atomically_once::<_, ()>(|tx| Ok(var.read(tx)?)).as_ref().unwrap().check();
    let timed = || {
        atomically_timeout(std::time::Duration::MAX, |tx| var.read(tx)).as_ref().unwrap().check()
    };
    take();
    once();
    timed();
}

fn tqueue<T: Sample>() {
    let queue = TQueue::unbounded();
    atomically(|tx| queue.push(tx, T::VALUE));
    assert!(atomically(|tx| Ok(matches!(queue.try_push(tx, T::VALUE), Ok(Ok(()))))));
    atomically(|tx| queue.peek(tx).map(|value| value.check()));
    atomically(|tx| queue.try_pop(tx).map(|value| value.as_ref().unwrap().check()));
    atomically(|tx| queue.pop(tx)).check();
}

fn tmap<T: Sample>() {
    let map = TMap::new();
    atomically(|tx| map.insert(tx, 1, T::VALUE).map(drop));
    atomically(|tx| map.get(tx, &1).map(|value| value.as_ref().unwrap().check()));
}

fn tvar_in_place<T: Sample>() {
    let var = TVar::new(T::VALUE);
    var.write_atomic(T::VALUE);
    atomically(|tx| (0..2).try_for_each(|_| var.update(tx, |value| value.check())));
}

fn tqueue_in_bulk<T: Sample>() {
    let queue = TQueue::from_iter((0..40).map(|_| T::VALUE));
    atomically(|tx| queue.try_peek(tx).map(|value| value.as_ref().unwrap().check()));
    assert_eq!(atomically(|tx| queue.drain(tx)).iter().map(T::check).count(), 40);
}

fn tmap_in_bulk<T: Sample>() {
    let map: TMap<_, _> = (0..3).map(|key| (key, T::VALUE)).collect();
    atomically(|tx| map.update(tx, 1, |value| value.as_ref().unwrap().check()));
    atomically(|tx| map.clear(tx));
}

fn protocols<T: Sample>() {
    // A sanitizer would give the three their own room in one frame.
    #[inline(never)]
    fn check<T: Sample, P: Protocol>(protocol: P) {
        let var = protocol.var(T::VALUE);
        protocol.atomically(|tx| protocol.write(tx, &var, T::VALUE));
        protocol.atomically(|tx| protocol.modify(tx, &var, |value| value));
        protocol.atomically(|tx| protocol.read(tx, &var)).check();
    }
    check::<T, _>(TwoPhaseLocking::new());
    check::<T, _>(TimestampOrdering::new());
    check::<T, _>(Optimistic);
}

/// Any thread may be the one that drops a variable's value, however small its stack.
#[test]
fn a_variables_value_is_dropped_without_a_copy() {
    let token = Arc::new(());
    let var = TVar::new((token.clone(), Large::VALUE));
    let small = std::thread::Builder::new().stack_size(64 * 1024);
    small.spawn(|| drop(var)).unwrap().join().unwrap();
    assert_eq!(Arc::strong_count(&token), 1);
}

/// Runs the two on threads of their own, for each flavor. The receiver is gone for the second send.
fn on_channels<T: Sample>(send: fn(&Sender<T>) -> bool, recv: fn(&Receiver<T>)) {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let with_stack = || std::thread::Builder::new().stack_size(2 << 20);
        let receiving = with_stack().spawn(move || recv(&receiver)).unwrap();
        assert!(send(&sender));
        receiving.join().unwrap();
        assert!(!send(&sender));
    }
}

fn channel_tries<T: Sample>() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let mut waiting = receiver.recv_async();
        assert!(Task::new().poll(&mut waiting).is_pending() && sender.try_send(T::VALUE).is_ok());
        receiver.try_recv().unwrap().check();
    }
}

fn channel_waits<T: Sample>() {
    on_channels::<T>(|to| to.send(T::VALUE).is_ok(), |from| from.iter().next().unwrap().check());
    on_channels::<T>(
        |to| to.send_timeout(T::VALUE, Duration::MAX).is_ok(),
        |from| from.recv_timeout(Duration::MAX).unwrap().check(),
    );
}

fn channel_futures<T: Sample>() {
    on_channels::<T>(
        |to| block_on(to.send_async(T::VALUE)).is_ok(),
        |from| block_on(from.recv_async()).unwrap().check(),
    );
}

fn channel_select<T: Sample>() {
    on_channels::<T>(
        |to| to.send(T::VALUE).is_ok(),
        |from| Select::new().recv(from, |it| it.unwrap().check()).wait(),
    );
}
