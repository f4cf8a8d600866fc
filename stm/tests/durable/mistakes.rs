//! Values whose own code gets in the store's way, and the steps that the manual gives for after an error.

use super::{Blob, buffered, files, new_dir, reopened};
use latchless_stm::durable::{Error, Store};
use serde::{Deserialize, Deserializer, Serialize};
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

type Hook = Box<dyn Fn()>;

thread_local!(static ON_DROP: RefCell<Option<Hook>> = const { RefCell::new(None) });

/// Its destructor runs this thread's hook, once.
#[derive(Clone, Serialize, Deserialize)]
struct Meddler(u8);

impl Drop for Meddler {
    fn drop(&mut self) {
        if let Ok(Some(hook)) = ON_DROP.try_with(RefCell::take) {
            hook();
        }
    }
}

#[test]
fn a_destructor_that_would_wait_for_its_own_thread_gets_an_error() {
    let (dir, copies) = (new_dir(), new_dir());
    buffered(&dir).var("other", 1).unwrap();
    let meddle_in = |store: &Store, call: &dyn Fn()| {
        let (store, path) = (store.clone(), copies.path().join("inner"));
        ON_DROP.set(Some(Box::new(move || {
            let errors = [
                store.checkpoint().err(),
                store.back_up(&path).err(),
                store.remove("absent").err(),
            ];
            assert!(errors.iter().all(|it| matches!(it, Some(Error::Reentered))), "{errors:?}");
            store.var("other", 0).unwrap().write_atomic(2).unwrap();
        })));
        call();
        assert!(ON_DROP.take().is_none());
    };
    let store = buffered(&dir);
    let queue = store.queue("queue").unwrap();
    store.atomically(|tx| queue.push(tx, Meddler(1))).unwrap();
    meddle_in(&store, &|| store.checkpoint().unwrap());
    meddle_in(&store, &|| store.back_up(copies.path().join("outer")).unwrap());
    drop(store);
    let store = buffered(&dir);
    meddle_in(&store, &|| drop(store.queue::<Meddler>("queue").unwrap()));
    store.checkpoint().unwrap();
    drop(store);

    let store = buffered(&dir);
    let same = store.clone();
    ON_DROP.set(Some(Box::new(move || {
        assert!(matches!(same.queue::<Meddler>("queue"), Err(Error::Reentered)))
    })));
    store.queue::<Meddler>("queue").unwrap();
    assert!(ON_DROP.take().is_none() && store.var("other", 0).unwrap().read_atomic() == 2);
}

#[test]
fn a_large_name_is_kept_whatever_its_type_does_while_it_is_opened() {
    thread_local!(static READS_LEFT: Cell<u32> = const { Cell::new(0) });

    #[derive(Serialize)]
    struct Tiring(Blob);

    impl<'de> Deserialize<'de> for Tiring {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            READS_LEFT
                .set(READS_LEFT.get().checked_sub(1).ok_or(serde::de::Error::custom("tired"))?);
            Blob::deserialize(deserializer).map(Self)
        }
    }

    let dir = new_dir();
    let store = buffered(&dir);
    let (map, queue) = (store.map("map").unwrap(), store.queue("queue").unwrap());
    let blob = || Blob(vec![7; 100_000]);
    store
        .atomically(|tx| {
            (0..20).try_for_each(|n| map.insert(tx, n, blob()).and(queue.push(tx, blob())))
        })
        .unwrap();
    drop(store);
    let lens = |store: &Store| {
        let (map, queue) = (store.map::<u8, Blob>("map")?, store.queue::<Blob>("queue")?);
        store.atomically(|tx| Ok([map.len(tx)?, queue.len(tx)?]))
    };
    // It fails at the last entry, or only when it has read them all before.
    for (reads, is_still_usable) in [(19, true), (30, false)] {
        let store = buffered(&dir);
        READS_LEFT.set(reads);
        assert!(matches!(store.map::<u8, Tiring>("map"), Err(Error::WrongType { .. })));
        READS_LEFT.set(reads);
        assert!(matches!(store.queue::<Tiring>("queue"), Err(Error::WrongType { .. })));
        assert_eq!([store.checkpoint().is_ok(), lens(&store).is_ok()], [is_still_usable; 2]);
    }
    reopened(&dir, |store| assert_eq!(lens(store).unwrap(), [20; 2]));
}

#[test]
fn checkpoints_work_again_once_the_value_that_fails_them_is_replaced() {
    #[derive(Serialize, Deserialize)]
    struct Shared(std::sync::Mutex<u8>);

    let dir = new_dir();
    let store = buffered(&dir);
    let var = store.var("shared", Shared(1.into())).unwrap();
    // Serde refuses a poisoned mutex.
    kit::threads::panic_message(|| {
        latchless_stm::snapshot(|view| {
            let _held = var.read_ref(view).unwrap().0.lock();
            panic!("poison")
        })
    });
    assert!(matches!(store.checkpoint(), Err(Error::Unstorable { name, .. }) if name == "shared"));
    store.atomically(|tx| var.write(tx, Shared(Default::default()))).unwrap();
    store.checkpoint().unwrap();
    assert!(store.checkpoint_error().is_none());
}

#[test]
fn a_name_of_a_forgotten_type_can_be_removed() {
    let dir = new_dir();
    buffered(&dir).var("var", "text".to_string()).unwrap();
    let store = buffered(&dir);
    assert!(store.var("var", 0).is_err_and(|error| error.to_string().contains("\"text\"")));
    assert!(store.remove("var").unwrap() && store.var("var", 7).unwrap().read_atomic() == 7);
}

#[test]
fn a_backup_that_has_failed_can_be_tried_again() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(false);

    #[derive(Clone, Serialize, Deserialize)]
    struct Moody(#[serde(serialize_with = "unless_broken")] u8);

    fn unless_broken<S: serde::Serializer>(value: &u8, serializer: S) -> Result<S::Ok, S::Error> {
        if IS_BROKEN.load(SeqCst) {
            Err(serde::ser::Error::custom("no"))
        } else {
            value.serialize(serializer)
        }
    }

    let (dir, copy) = (new_dir(), new_dir());
    let store = buffered(&dir);
    store.var("var", Moody(1)).unwrap();
    IS_BROKEN.store(true, SeqCst);
    assert!(store.back_up(&copy).is_err() && files(&copy).keys().eq(["store.lock"]));
    IS_BROKEN.store(false, SeqCst);
    store.back_up(&copy).unwrap();
    assert_eq!(buffered(&copy).var("var", 0).unwrap().read_atomic(), 1);
}
