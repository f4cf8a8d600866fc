//! Many threads, tasks and names.

use super::{buffered, new_dir, reopened};
use kit::threads::{CROWD, together};
use latchless_stm::durable::{Map, Store};
use latchless_stm::{TVar, guard, snapshot};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

fn entries(map: &Map<u32, u32>) -> BTreeMap<u32, u32> {
    snapshot(|view| {
        map.entries(view).unwrap().into_iter().map(|(key, value)| (*key, *value)).collect()
    })
}

#[test]
fn hundreds_of_threads_pass_jobs_through_a_small_queue() {
    const JOBS: u32 = 5;
    let (dir, threads) = (new_dir(), 4 * CROWD);
    let store = Store::open(&dir).unwrap();
    let in_memory = TVar::new(0);
    together(threads, |index| {
        // They race to make the names, too.
        let (queue, done) = (store.bounded_queue("queue", 8).unwrap(), store.map("done").unwrap());
        for job in (0..JOBS).map(|n| index as u32 / 2 * JOBS + n) {
            let finish = |tx: &mut _| {
                let job = queue.pop(tx)?;
                done.update(tx, job, |count| *count.get_or_insert(0u32) += 1)?;
                in_memory.modify(tx, |n| n + 1)
            };
            store
                .atomically(|tx| if index % 2 == 0 { queue.push(tx, job) } else { finish(tx) })
                .unwrap();
        }
        if index % 50 == 0 {
            store.checkpoint().unwrap();
        }
    });
    drop(store);
    assert_eq!(in_memory.read_atomic(), threads as u32 / 2 * JOBS);
    reopened(&dir, |store| {
        assert!(
            entries(&store.map("done").unwrap())
                .into_iter()
                .eq((0..in_memory.read_atomic()).map(|job| (job, 1)))
        );
        let queue = store.queue::<u32>("queue").unwrap();
        assert!(store.atomically(|tx| queue.is_empty(tx)).unwrap());
    });
}

/// A `clear` and an `insert` lock no variable in common, and nor do a push and a pop. Nor do names that are being made.
#[test]
fn the_log_has_the_order_of_commits_that_share_no_lock() {
    let dir = new_dir();
    let mut before = (BTreeMap::new(), 0, None, 2);
    for round in 0..12 {
        let store = buffered(&dir);
        let (map, queue) = (store.map("map").unwrap(), store.queue::<u32>("queue").unwrap());
        let contents = || {
            let (len, front) =
                store.atomically(|tx| Ok((queue.len(tx)?, queue.try_peek(tx)?))).unwrap();
            (entries(&map), len, front, store.names().len())
        };
        assert_eq!(contents(), before);
        together(6, |index| {
            for n in 0..300 {
                match index {
                    0 if n % 100 == 0 => store.checkpoint(),
                    0 => store.var(&format!("{round} {n}"), n).map(drop),
                    1 if n % 60 == 0 => store.atomically(|tx| map.clear(tx)),
                    1 | 2 => store.atomically(|tx| {
                        (0..4).try_for_each(|it| map.insert(tx, n * 4 + it, index as u32).map(drop))
                    }),
                    3 | 4 => store.atomically(|tx| queue.push(tx, n)),
                    _ => store.atomically(|tx| queue.try_pop(tx).map(drop)),
                }
                .unwrap();
            }
        });
        before = contents();
    }
}

#[test]
fn a_backup_beside_writers_is_of_one_instant() {
    let (dir, copies) = (new_dir(), new_dir());
    buffered(&dir).var("unopened", 7).unwrap();
    let store = buffered(&dir);
    let open =
        |store: &Store| (store.var("count", 0).unwrap(), store.queue::<u8>("queue").unwrap());
    let (count, queue) = open(&store);
    together(4, |index| {
        for n in 0..400 {
            store.atomically(|tx| count.modify(tx, |n| n + 1).and(queue.push(tx, 0))).unwrap();
            if n % 100 == 0 {
                let path = copies.path().join(format!("{index} {n}"));
                store.back_up(&path).unwrap();
                let copy = buffered(&path);
                let (count, queue) = open(&copy);
                assert!(
                    count.read_atomic() > n && copy.var("unopened", 0).unwrap().read_atomic() == 7
                );
                assert_eq!(snapshot(|view| queue.len(view)), Ok(count.read_atomic()));
            }
        }
    });
    assert!(store.back_up(copies.path().join("0 0")).is_err() && store.flush().is_ok());
}

#[test]
fn a_thousand_waiting_tasks_each_get_their_turn() {
    let dir = new_dir();
    let store = Store::open(&dir).unwrap();
    let (open, count) = (store.var("open", false).unwrap(), store.var("count", 0).unwrap());
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    let task = |_| {
        let (store, open, count) = (store.clone(), open.clone(), count.clone());
        runtime.spawn(async move {
            STARTED.fetch_add(1, SeqCst);
            store.atomically_async(|tx| guard(open.read(tx)?)).await?;
            let next = |tx: &mut _| Ok(count.update(tx, |n| std::mem::replace(n, *n + 1))?);
            let turn = store.try_atomically_async::<_, ()>(next).await?;
            store.flush_async().await.map(|()| turn.unwrap())
        })
    };
    let tasks: Vec<_> = (0..1_000).map(task).collect();
    kit::threads::wait_until(|| STARTED.load(SeqCst) == 1_000);
    open.write_atomic(true).unwrap();
    let mut turns: Vec<_> =
        tasks.into_iter().map(|task| runtime.block_on(task).unwrap().unwrap()).collect();
    turns.sort();
    assert!(turns.into_iter().eq(0..1_000));
    drop((runtime, store));
    reopened(&dir, |store| assert_eq!(store.var("count", 0).unwrap().read_atomic(), 1_000));
}

#[test]
fn a_worker_that_selects_between_jobs_and_a_tick_loses_none() {
    const JOBS: u32 = 2_000;
    let dir = new_dir();
    let store = Store::open(&dir).unwrap();
    let (jobs, done) = (store.queue("jobs").unwrap(), std::sync::Arc::new(AtomicUsize::new(0)));
    let take = |tx: &mut latchless_stm::Transaction| {
        let done = done.clone();
        tx.after_commit(move || _ = done.fetch_add(1, SeqCst));
        jobs.pop(tx)
    };
    let worker = async {
        let mut taken = Vec::new();
        while taken.len() < JOBS as usize {
            tokio::select! {
                job = store.submit_async(take) => taken.push(job.unwrap()),
                // As impatient as a tick can be.
                () = tokio::task::yield_now() => {}
            }
        }
        for (expected, job) in (0..).zip(taken) {
            assert_eq!(job.await.unwrap(), expected);
        }
    };
    fn sent<F: Send>(future: F) -> F {
        future
    }
    std::thread::scope(|s| {
        s.spawn(|| (0..JOBS).for_each(|job| drop(store.submit(|tx| jobs.push(tx, job)).unwrap())));
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(sent(worker));
    });
    assert_eq!(done.load(SeqCst), JOBS as usize);
}
