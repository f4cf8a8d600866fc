//! What goes into the log, and what must not.

use super::{buffered, new_dir, reopened};
use kit::threads::{in_thread_and_its_destructor, panic_message};
use latchless_stm::durable::{Error, Map, Pending, Queue, Store, Var};
use latchless_stm::*;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

const _: () = {
    const fn shared<T: Send + Sync + Clone + Unpin + std::fmt::Debug + 'static>() {}
    const fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    shared::<(Store, Var<u8>, Map<u8, u8>, Queue<u8>, Error)>();
    unwind_safe::<(Store, Var<u8>, Map<u8, u8>, Queue<u8>, Pending<u8>)>();
    shared::<std::sync::Arc<Pending<u8>>>();
};

struct Data {
    var: Var<u32>,
    map: Map<u8, u32>,
    queue: Queue<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    var: u32,
    map: BTreeMap<u8, u32>,
    queue: VecDeque<u32>,
}

const CAPACITY: usize = 40;

impl Data {
    fn open(store: &Store) -> Self {
        let queue = store.bounded_queue("queue", CAPACITY).unwrap();
        Self { var: store.var("var", 0).unwrap(), map: store.map("map").unwrap(), queue }
    }

    fn contents(&self, store: &Store) -> Model {
        let undone = store.try_atomically(|tx| {
            let map =
                self.map.entries(tx)?.into_iter().map(|(key, value)| (*key, *value)).collect();
            abort::<(), _>(Model {
                var: self.var.read(tx)?,
                map,
                queue: self.queue.drain(tx)?.into(),
            })
        });
        undone.unwrap().unwrap_err()
    }

    /// Does random things to both, in branches that are kept or undone.
    fn play(
        &self,
        tx: &mut Transaction,
        model: &mut Model,
        rng: &mut fastrand::Rng,
    ) -> StmResult<()> {
        for _ in 0..rng.u8(..6) {
            let (key, value) = (rng.u8(..20), rng.u32(..));
            match rng.u8(..60) {
                0 => {
                    self.map.clear(tx)?;
                    model.map.clear();
                }
                1 => assert!(model.queue.drain(..).eq(self.queue.drain(tx)?)),
                2..6 => assert_eq!(
                    self.var.replace(tx, value)?,
                    std::mem::replace(&mut model.var, value)
                ),
                6..10 => {
                    self.var.update(tx, |it| *it ^= value)?;
                    model.var ^= value;
                }
                10..18 => {
                    assert_eq!(self.map.insert(tx, key, value)?, model.map.insert(key, value))
                }
                18..22 => assert_eq!(self.map.remove(tx, &key)?, model.map.remove(&key)),
                22..25 => {
                    assert_eq!(self.map.update(tx, key, Option::take)?, model.map.remove(&key))
                }
                25..28 => assert_eq!(
                    self.map.update(tx, key, |it| it.replace(value))?,
                    model.map.insert(key, value)
                ),
                28..45 if self.queue.try_push(tx, value)?.is_ok() => model.queue.push_back(value),
                28..45 => assert_eq!(model.queue.len(), CAPACITY),
                45..50 => {
                    assert_eq!(optionally(tx, |tx| self.queue.pop(tx))?, model.queue.pop_front())
                }
                _ => {
                    let (mut inner, is_kept) = (model.clone(), rng.bool());
                    if optionally(tx, |tx| self.play(tx, &mut inner, rng).and(guard(is_kept)))?
                        .is_some()
                    {
                        *model = inner;
                    }
                }
            }
        }
        Ok(())
    }
}

#[test]
fn a_reopened_store_is_as_a_model_says() {
    let (dir, mut model) = (new_dir(), Model::default());
    for session in 0..12 {
        let store = buffered(&dir);
        let data = Data::open(&store);
        assert_eq!(data.contents(&store), model);
        for seed in session * 200..(session + 1) * 200 {
            let played = store.try_atomically(|tx| {
                let mut model = model.clone();
                data.play(tx, &mut model, &mut fastrand::Rng::with_seed(seed))?;
                if seed % 7 == 0 { abort(()) } else { Ok(model) }
            });
            model = played.unwrap().unwrap_or(model);
            if seed % 450 == 0 {
                store.checkpoint().unwrap();
            }
        }
    }
    reopened(&dir, |store| assert_eq!(Data::open(store).contents(store), model));
}

fn last_record(dir: impl AsRef<std::path::Path>) -> Vec<String> {
    Store::inspect(dir).unwrap().records.pop().unwrap().changes
}

#[test]
fn a_record_has_only_what_its_commit_has_changed() {
    let dir = new_dir();
    let store = buffered(&dir);
    let (Data { var, map, queue }, plain) = (Data::open(&store), TVar::new(0));
    store
        .atomically(|tx| (0..30).try_for_each(|n| map.insert(tx, n, 0).and(queue.push(tx, 0))))
        .unwrap();
    let change = |tx: &mut Transaction| {
        tx.or(|tx| map.clear(tx).and(var.write(tx, 99)).and(retry()), |tx| queue.push(tx, 7))?;
        (0..100).try_for_each(|_| var.modify(tx, |n| n + 1))?;
        map.insert(tx, 1, 2).and(map.remove(tx, &3)).and(map.remove(tx, &200))?;
        map.update(tx, 201, |_| ()).and(queue.pop(tx)).and(plain.write(tx, 1))
    };
    store.atomically(change).unwrap();
    // None of these has a record.
    store.atomically(|tx| var.read(tx).and(plain.write(tx, 2))).unwrap();
    store
        .try_atomically(|tx| var.write(tx, 0).map_err(Into::into).and(abort::<(), _>(())))
        .unwrap()
        .unwrap_err();
    assert_eq!(
        store.atomically_timeout(Duration::ZERO, |tx| var.write(tx, 0).and(retry::<()>())).unwrap(),
        None
    );
    panic_message(|| _ = store.atomically(|tx| var.write(tx, 0).map(|()| panic!("no"))));
    drop(store);
    let expected = [
        r#""queue" gets 7"#,
        r#""map"[1] = 2"#,
        r#""map" loses 3"#,
        r#""queue" loses its first 1"#,
        r#""var" = 100"#,
    ];
    assert_eq!(last_record(&dir), expected);
}

#[test]
fn a_write_outside_its_store_panics_and_changes_nothing() {
    let (dir, other_dir) = (new_dir(), new_dir());
    let (store, other) = (buffered(&dir), buffered(&other_dir));
    let data = Data::open(&store);
    let Data { var, map, queue } = &data;
    store.atomically(|tx| map.insert(tx, 1, 1).and(queue.push(tx, 1))).unwrap();
    let before = data.contents(&store);
    type Write<'a> = &'a dyn Fn(&mut Transaction) -> StmResult<()>;
    let writes: [Write; 13] = [
        &|tx| var.write(tx, 5),
        &|tx| var.modify(tx, |_| 5),
        &|tx| var.update(tx, |n| *n = 5),
        &|tx| var.replace(tx, 5).map(drop),
        &|tx| map.insert(tx, 5, 5).map(drop),
        &|tx| map.remove(tx, &1).map(drop),
        &|tx| map.update(tx, 1, |it| *it = None),
        &|tx| map.clear(tx),
        &|tx| queue.push(tx, 5),
        &|tx| queue.try_push(tx, 5).map(drop),
        &|tx| queue.pop(tx).map(drop),
        &|tx| queue.try_pop(tx).map(drop),
        &|tx| queue.drain(tx).map(drop),
    ];
    for write in writes {
        assert!(panic_message(|| atomically(write)).contains("would not be logged"));
        assert!(panic_message(|| _ = other.atomically(write)).contains("would not be logged"));
    }
    assert_eq!(data.contents(&store), before);

    // Nor is the same directory, opened again, the same store.
    drop(store);
    let again = buffered(&dir);
    assert!(panic_message(|| _ = again.atomically(|tx| var.write(tx, 5))).contains("\"var\""));
    assert!(panic_message(|| _ = again.atomically(|tx| var.read(tx))).contains("has been dropped"));
    assert!(matches!(var.write_atomic(5), Err(Error::Closed)));
    assert_eq!(atomically(|tx| Ok((var.read(tx)?, map.len(tx)?, queue.peek(tx)?))), (0, 1, 1));
}

#[test]
fn other_misuse_panics_and_leaves_the_store_working() {
    let dir = new_dir();
    let store = Store::open(&dir).unwrap();
    let var = store.var("var", 0).unwrap();
    let inside =
        |f: &dyn Fn()| panic_message(|| _ = store.atomically(|tx| var.write(tx, 1).map(|()| f())));
    assert!(inside(&|| _ = store.checkpoint()).contains("inside a transaction"));
    assert!(inside(&|| _ = store.atomically(|_| Ok(()))).contains("inside a transaction"));
    assert!(inside(&|| _ = var.write_atomic(2)).contains("inside a transaction"));
    assert!(panic_message(|| _ = store.atomically(|_| retry::<()>())).contains("no variable read"));
    assert!(panic_message(|| _ = store.bounded_queue::<u8>("queue", 0)).contains("`capacity`"));
    // These are no misuse.
    store
        .atomically(|tx| store.flush().and(store.var("late", 3)).unwrap().modify(tx, |n| n + 1))
        .unwrap();
    drop(store);
    reopened(&dir, |store| {
        assert_eq!(["var", "late"].map(|it| store.var(it, 9).unwrap().read_atomic()), [0, 4])
    });
}

/// Each use of it counts a fuse down, and the one that reaches zero panics.
#[derive(Debug, PartialEq, Eq)]
struct Fragile(u8);

thread_local!(static FUSE: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });

impl Fragile {
    fn touch(&self) -> u8 {
        if FUSE.replace(FUSE.get().saturating_sub(1)) == 1 {
            std::panic::resume_unwind(Box::new(()));
        }
        self.0
    }
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        Self(self.touch())
    }
}

impl std::hash::Hash for Fragile {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u8(self.touch());
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.touch().cmp(&other.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl serde::Serialize for Fragile {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(self.touch())
    }
}

impl<'de> serde::Deserialize<'de> for Fragile {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u8::deserialize(deserializer).map(|it| Self(it).clone())
    }
}

#[test]
fn the_log_agrees_with_memory_wherever_user_code_panics() {
    let open = |store: &Store| {
        let var = store.var("var", Fragile(0)).unwrap();
        (
            var,
            store.map::<Fragile, Fragile>("map").unwrap(),
            store.queue::<Fragile>("queue").unwrap(),
            store.btree_map::<Fragile, Fragile>("ordered").unwrap(),
        )
    };
    let contents = |store: &Store| {
        let (var, map, queue, ordered) = open(store);
        let undone = store.try_atomically(|tx| {
            let entries =
                (0..4).map(|key| map.get(tx, &Fragile(key))).collect::<StmResult<Vec<_>>>()?;
            let sorted = format!("{:?}", ordered.entries(tx)?);
            abort::<(), _>((var.read(tx)?, entries, sorted, queue.drain(tx)?))
        });
        undone.unwrap().unwrap_err()
    };
    let dir = new_dir();
    let mut store = buffered(&dir);
    for fuse in 1..=u8::MAX {
        let (var, map, queue, ordered) = open(&store);
        store.atomically(|tx| queue.drain(tx).and(map.insert(tx, Fragile(2), Fragile(0)))).unwrap();
        FUSE.set(fuse.into());
        // Where it can, the closure catches the panic, and commits whatever has happened by then.
        let change = |tx: &mut Transaction| {
            _ = catch_unwind(AssertUnwindSafe(|| {
                var.modify(tx, |_| Fragile(fuse))?;
                map.insert(tx, Fragile(1), Fragile(fuse))?;
                map.remove(tx, &Fragile(2))?;
                map.update(tx, Fragile(3), |it| *it = Some(Fragile(fuse)))?;
                ordered.insert(tx, Fragile(1), Fragile(fuse))?;
                ordered.update(tx, Fragile(0), |it| *it = Some(Fragile(fuse)))?;
                ordered.pop_last(tx)?;
                queue.push(tx, Fragile(fuse)).and_then(|()| queue.push(tx, Fragile(fuse)))?;
                queue.pop(tx).and_then(|_| queue.drain(tx))
            }));
            Ok(())
        };
        _ = catch_unwind(AssertUnwindSafe(|| {
            (store.atomically(change).unwrap(), store.checkpoint().unwrap())
        }));
        let has_panicked = FUSE.replace(0) == 0;
        let before = contents(&store);
        drop(store);
        store = buffered(&dir);
        assert_eq!(contents(&store), before);
        if !has_panicked {
            return assert!(fuse > 30);
        }
    }
    panic!("the fuse was never too long");
}

#[test]
fn actions_destructors_and_exiting_threads_may_commit() {
    struct OnDrop(Var<u32>);

    impl Drop for OnDrop {
        fn drop(&mut self) {
            self.0.write_atomic(self.0.read_atomic() + 1).unwrap();
        }
    }

    let dir = new_dir();
    let store = Store::open(&dir).unwrap();
    let [drops, actions, exits] =
        ["drops", "actions", "exits"].map(|name| store.var(name, 0).unwrap());
    let (holder, made) = (TVar::new(None), AtomicU32::new(0));
    // So many that some are dropped while the outer transaction has a record of its own.
    let overwrite = |tx: &mut Transaction| {
        actions.write(tx, 1)?;
        for _ in 0..20 {
            made.fetch_add(1, SeqCst);
            holder.write(tx, Some(OnDrop(drops.clone())))?;
        }
        let actions = actions.clone();
        tx.after_commit(move || actions.write_atomic(actions.read_atomic() + 1).unwrap());
        holder.write(tx, None)
    };
    store.atomically(overwrite).unwrap();
    let clone = store.clone();
    in_thread_and_its_destructor(move || {
        clone.atomically(|tx| exits.modify(tx, |n| n + 1)).unwrap()
    });
    kit::threads::wait_until(|| {
        collect();
        drops.read_atomic() > 0
    });
    let dropped = drops.read_atomic();
    drop(store);
    reopened(&dir, |store| {
        assert_eq!(
            ["actions", "exits"].map(|name| store.var(name, 0).unwrap().read_atomic()),
            [2, 4]
        );
        assert!(
            (dropped..=made.load(SeqCst)).contains(&store.var("drops", 0).unwrap().read_atomic())
        );
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_key_destructor_may_commit_and_drop_the_store() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path()).unwrap();
    let var = store.var("exits", 0).unwrap();
    let transact = || latchless_stm::TVar::new(String::new()).write_atomic(String::new());
    kit::threads::in_a_key_destructor(transact, move || {
        store.atomically(|tx| var.write(tx, 1)).unwrap();
        // Its action is left to a thread, which the drop waits for.
        drop(store.submit(|tx| var.write(tx, 2).map(|()| tx.after_commit(|| ()))).unwrap());
        store.checkpoint().unwrap();
    });
    assert_eq!(Store::open(dir.path()).unwrap().var("exits", 0).unwrap().read_atomic(), 2);
}

#[test]
fn the_stores_own_thread_may_drop_it() {
    struct Owner(#[allow(dead_code)] Store);

    impl std::task::Wake for Owner {
        fn wake(self: std::sync::Arc<Self>) {
            // Until the test has let go of its own handles.
            kit::threads::wait_until(|| std::sync::Arc::strong_count(&self) == 1);
        }
    }

    let dir = new_dir();
    let store = Store::open(&dir).unwrap();
    let var = store.var("var", 0).unwrap();
    let waker = std::sync::Arc::new(Owner(store.clone())).into();
    _ = std::pin::pin!(store.atomically_async(|tx| var.write(tx, 1)))
        .poll(&mut std::task::Context::from_waker(&waker));
    drop((store, waker));
    kit::threads::wait_until(|| Store::inspect(&dir).is_ok());
    assert_eq!(last_record(&dir), [r#""var" = 1"#]);
}
