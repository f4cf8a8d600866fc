//! A stranger's program, which `.ci/package` builds outside the checkout. It uses the core of the
//! public interface, so it must keep working unchanged in every release.

use latchless::blocking::Semaphore;
use latchless::reclaim::{Epoch, Hazard, Tagged};
use latchless::{BoundedQueue, Counter, MsQueue, Queue, Stack, elision, spsc, wait_free};
use latchless_check::atomic::{AtomicU8, Ordering::SeqCst};
use latchless_check::{Scenario, Search};
use std::time::Duration;
use stm::{StmError, StmResult, TVar, Transaction, TransactionControl, atomically};

fn structures() {
    let (queue, total) = (Queue::new(), Counter::new());
    std::thread::scope(|s| {
        s.spawn(|| (1..=100).for_each(|n| queue.push(n)));
        s.spawn(|| total.increment());
    });
    std::iter::from_fn(|| queue.pop()).for_each(|n| total.add(n));
    assert_eq!(total.get(), 5051);

    macro_rules! round_trip {
        ($($structure:expr),*) => {$(
            let structure = $structure;
            structure.push(7);
            assert_eq!([structure.pop(), structure.pop()], [Some(7), None]);
        )*};
    }
    round_trip!(Stack::new(), Stack::<_, Epoch>::default(), Stack::<_, Hazard>::default());
    round_trip!(MsQueue::new(), MsQueue::<_, Tagged>::default(), MsQueue::<_, Hazard>::default());

    let bounded = BoundedQueue::new(1);
    assert_eq!((bounded.push(1), bounded.push(2), bounded.pop()), (Ok(()), Err(2), Some(1)));
    let (mut producer, mut consumer): (spsc::Producer<_>, spsc::Consumer<_>) = spsc::ring(1);
    assert_eq!((producer.push(1), consumer.pop()), (Ok(()), Some(1)));
}

fn the_same_types_without_std() {
    let queue: latchless_core::Queue<u8> = Queue::from_iter([1]);
    let _: latchless::IntoIter<_> = queue.into_iter();
    let (_, _): (spsc::Producer<u8>, _) = latchless_core::spsc::resident_ring(1);
}

fn selects() {
    use latchless::channel::{after, bounded, never, select, select_biased};
    let (sender, receiver) = bounded(1);
    select! {
        send(sender.downgrade().upgrade().unwrap(), 'a') -> sent => sent.unwrap(),
        recv(never::<u8>()) -> _ => unreachable!(),
    }
    select_biased! {
        recv(after(std::time::Duration::ZERO)) -> _ => assert!(sender.close()),
        recv(receiver) -> _ => unreachable!(),
    }
    assert!(receiver.drain().eq(['a']));
}

fn channels() {
    use latchless::channel::{self, Select, TryRecvError};
    for (sender, receiver) in [channel::unbounded(), channel::bounded(0), channel::bounded(1)] {
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
        assert_eq!(sender.send_async(0).cancel(), Some(0));
        std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
        assert_eq!(Select::new().recv(&receiver, |first| first).wait(), Ok(1));
        assert!(receiver.into_iter().eq(2..=3));
    }
}

fn locks() {
    static SEMAPHORES: [Semaphore; 2] = [Semaphore::new(3), Semaphore::fair(3)];
    for semaphore in &SEMAPHORES {
        semaphore.acquire().forget();
        let _rest = semaphore.acquire_many(2);
        assert!(semaphore.try_acquire().is_none());
        assert!(semaphore.acquire_timeout(Duration::ZERO).is_none());
        semaphore.release(1);
        assert!(semaphore.acquire_many_timeout(1, Duration::ZERO).is_some());
    }
    let shared = std::sync::Arc::new(Semaphore::new(3));
    let mut permit = shared.acquire_many_owned(2);
    let half = permit.split(1).unwrap();
    std::thread::spawn(move || drop(half)).join().unwrap();
    assert_eq!(shared.forget_permits(5), 2);
    shared.close();
    assert!(shared.blocking_acquire().is_err());

    let mutex = elision::Mutex::new(1);
    let mut guard = mutex.lock();
    assert!(elision::Condvar::new().wait_for(&mut guard, Duration::ZERO).timed_out());
    assert!(*guard == 1 && mutex.try_lock().is_none());
}

fn transactions() {
    let var = TVar::new(1);
    let take = |tx: &mut Transaction| -> StmResult<i32> {
        stm::guard(var.read(tx)? > 0)?;
        var.replace(tx, 0)
    };
    assert_eq!(atomically(|tx| tx.or(|_| stm::retry(), take)), 1);
    assert_eq!(Transaction::with(|tx| stm::optionally(tx, take)), None);
    let give_up = |error| (assert_eq!(error, StmError::Retry), TransactionControl::Abort).1;
    assert_eq!(Transaction::with_control(give_up, |_| stm::unwrap_or_retry::<()>(None)), None);
    atomically(|tx| var.write(tx, 2).and(var.modify(tx, |n| n + 1)));
    assert!(var.read_atomic() == 3 && TVar::ref_eq(&var, &var.clone()));
}

fn durable() -> Result<(), stm::durable::Error> {
    use stm::durable::{Durability, Store};
    for (runs, durability) in [(1, Durability::Synced), (2, Durability::Buffered)] {
        let store = Store::options().durability(durability).open("store")?;
        let (count, jobs) = (store.var("count", 0)?, store.queue::<u8>("jobs")?);
        let seen = store.map::<usize, ()>("seen")?;
        store.atomically(|tx| count.modify(tx, |n| n + 1).and(jobs.push(tx, 7)))?;
        store.atomically(|tx| seen.insert(tx, runs, ()))?;
        let lens = store.atomically(|tx| Ok([count.read(tx)?, jobs.len(tx)?, seen.len(tx)?]))?;
        assert_eq!(lens, [runs; 3]);
        store.checkpoint().and(store.flush())?;
        assert_eq!(store.submit(|tx| count.read(tx))?.wait()?, runs);
        let reader = Store::options().read_only(true).mode(0o600).open("store")?;
        assert_eq!((reader.var("count", 0)?.read_atomic(), store.stats().checkpoints), (runs, 1));
    }
    Ok(())
}

fn without_starving() {
    let (queue, object) = (wait_free::Queue::new(1, 2), wait_free::Object::new(vec![1], 1));
    let (mut producer, mut consumer) = (queue.handle().unwrap(), queue.handle().unwrap());
    assert!(queue.handle().is_none());
    std::thread::spawn(move || assert_eq!([2, 3].map(|n| producer.push(n)), [Ok(()), Err(3)]))
        .join()
        .unwrap();
    let (mut list, popped) = (object.handle().unwrap(), consumer.pop().unwrap());
    list.set_patience(0);
    list.apply(move |list| list.push(popped));
    assert_eq!(list.read(Vec::clone), [1, 2]);
}

fn harness() {
    let increment = |n: &AtomicU8| n.store(n.load(SeqCst) + 1, SeqCst);
    let lost_update = Scenario::new(AtomicU8::default)
        .thread("a", increment)
        .thread("b", increment)
        .finally(|n| assert_eq!(n.load(SeqCst), 2));
    assert!(lost_update.check(Search::exhaustive(1)).is_err());
    assert!(lost_update.check(Search::complete()).is_err());

    use latchless_check::loom::{self, cell::UnsafeCell, sync::Arc};
    loom::model(|| {
        let cell = UnsafeCell::new(Arc::new(1));
        cell.with(|_| loom::thread::spawn(loom::hint::spin_loop).join().unwrap());
    });
}

fn main() {
    structures();
    the_same_types_without_std();
    channels();
    selects();
    without_starving();
    locks();
    transactions();
    durable().unwrap();
    harness();
    println!("all four libraries work");
}
