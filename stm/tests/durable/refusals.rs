//! A value comes back as it went in, or is refused before its commit.

use super::{Blob, buffered, new_dir, reopened};
use latchless_stm::durable::{Error, Storable};
use latchless_stm::{TVar, optionally, retry};
use serde::{Deserialize, Serialize, Serializer};
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

/// `bad` must be refused wherever it is written, unless that write is undone.
fn assert_refused<T: Storable + Clone>(good: T, bad: impl Fn() -> T, why: &str) {
    let dir = new_dir();
    let store = buffered(&dir);
    let (var, plain) = (store.var("it", good.clone()).unwrap(), TVar::new(0));
    let (map, queue) = (store.map("it's map").unwrap(), store.queue("it's queue").unwrap());
    let errors = [
        store.var("it's new", bad()).err(),
        store.atomically(|tx| plain.write(tx, 1).and(var.write(tx, bad()))).err(),
        store.atomically(|tx| plain.write(tx, 1).and(map.insert(tx, 0, bad()))).err(),
        store.atomically(|tx| map.update(tx, 0, |it| *it = Some(bad()))).err(),
        store.atomically(|tx| queue.push(tx, bad()).and(queue.push(tx, good.clone()))).err(),
    ];
    for error in errors {
        let is_right = |name: &str, reason: &str| name.starts_with("it") && reason.contains(why);
        assert!(
            matches!(&error, Some(Error::Unstorable { name, reason, .. }) if is_right(name, reason)),
            "{error:?}"
        );
    }
    assert_eq!(plain.read_atomic(), 0);
    assert!(store.atomically(|tx| Ok(map.is_empty(tx)? && queue.is_empty(tx)?)).unwrap());
    store.atomically(|tx| optionally(tx, |tx| queue.push(tx, bad()).and(retry::<()>()))).unwrap();
    store.atomically(|tx| var.write(tx, bad()).and(var.write(tx, good.clone()))).unwrap();
    drop(store);
    reopened(&dir, |store| assert!(store.var("it", bad()).is_ok() && store.names().len() == 3));
}

#[derive(Clone, Serialize, Deserialize)]
enum Tree {
    Leaf,
    Node(Box<Tree>),
}

fn tree(depth: usize) -> Tree {
    (0..depth).fold(Tree::Leaf, |tree, _| Tree::Node(Box::new(tree)))
}

/// Nested for ever, with no memory behind it.
#[derive(Clone, Deserialize)]
enum Endless {
    No,
    ByTuples,
    ByNewtypes,
}

impl Serialize for Endless {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::No => serializer.serialize_str("No"),
            Self::ByTuples => (self,).serialize(serializer),
            Self::ByNewtypes => serializer.serialize_newtype_struct("Endless", self),
        }
    }
}

#[test]
fn what_would_not_read_back_is_refused() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Forgetful {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        items: Vec<u8>,
    }

    #[derive(Clone, Serialize, Deserialize)]
    enum Partly {
        Stored,
        #[serde(skip)]
        Not,
    }

    assert_refused(Partly::Stored, || Partly::Not, "cannot be serialized");
    assert_refused(
        Forgetful { items: vec![1] },
        || Forgetful { items: vec![] },
        "would not read back",
    );
    assert_refused(vec![None, Some(Some(1))], || vec![Some(None::<u8>)], "as `None`");
    assert_refused(None, || Some(()), "as `None`");
    assert_refused(tree(128), || tree(129), "nested");
    assert_refused(Endless::No, || Endless::ByTuples, "nested");
    assert_refused(Endless::No, || Endless::ByNewtypes, "nested");
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Skipping<A, B>(
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")] Option<A>,
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")] Option<B>,
);

#[test]
fn what_would_read_back_as_another_value_is_refused() {
    #[derive(Clone, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Loose {
        Text(String),
        Wide(u128),
        Float(f64),
        Count(u8),
    }

    #[derive(Clone, Serialize, Deserialize)]
    enum Span {
        Of(
            u8,
            #[serde(default, skip_serializing_if = "String::is_empty")] String,
            #[serde(default)] String,
        ),
    }

    #[derive(Clone, Serialize, Deserialize)]
    struct OneWay {
        #[serde(skip_deserializing)]
        text: String,
    }

    assert_refused(
        OneWay { text: String::new() },
        || OneWay { text: "lost".into() },
        "another value",
    );
    let (text, span) =
        (|| Loose::Text("7".into()), |it: &str| Span::Of(1, it.into(), "end".into()));
    assert_refused(text(), || Loose::Wide(7), "another value");
    let inside = |it| HashMap::from([(1, vec![text(), it]), (2, vec![])]);
    assert_refused(inside(Loose::Float(7.0)), || inside(Loose::Count(7)), "another value");
    assert_refused(span("start"), || span(""), "nothing tells which");
    let both = vec![Box::new(Skipping(Some(1u8), Some(2u8)))];
    assert_refused(both, || vec![Box::new(Skipping(None, Some(2)))], "nothing tells which");
    // These two types serialize alike.
    assert_refused(
        Skipping(Some(1u8), None),
        || Skipping(None, Some(Box::new(2u8))),
        "another value",
    );
}

#[test]
fn what_comes_back_the_same_is_stored_in_whatever_order_it_is_walked() {
    type Mixed = (HashMap<u8, HashSet<String>>, BinaryHeap<u8>, f64, Skipping<u8, String>);
    let set = |len| (0..len).map(|it: u8| it.to_string()).collect();
    let table: HashMap<_, _> = (0..30).map(|len| (len, set(len))).collect();
    let value: Mixed = (table.clone(), (0..50).collect(), f64::NAN, Skipping(Some(1), None));
    let dir = new_dir();
    buffered(&dir).var("mixed", value.clone()).unwrap();
    reopened(&dir, |store| {
        let empty: Mixed = (HashMap::new(), BinaryHeap::new(), 0.0, Skipping(None, None));
        let found = store.var("mixed", empty).unwrap().read_atomic();
        assert!(found.0 == table && found.1.len() == 50 && found.2.is_nan() && found.3 == value.3);
    });
}

#[test]
fn a_value_that_serializes_differently_each_time_is_stored() {
    static NONCES: AtomicU64 = AtomicU64::new(0);

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(into = "(u64, u8)", from = "(u64, u8)")]
    struct Sealed(u8);

    impl From<Sealed> for (u64, u8) {
        fn from(it: Sealed) -> Self {
            (NONCES.fetch_add(1, SeqCst), it.0)
        }
    }

    impl From<(u64, u8)> for Sealed {
        fn from(it: (u64, u8)) -> Self {
            Self(it.1)
        }
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(into = "String", from = "String")]
    struct Scopes(HashSet<String>);

    impl From<Scopes> for String {
        fn from(it: Scopes) -> Self {
            Vec::from_iter(it.0).join(" ")
        }
    }

    impl From<String> for Scopes {
        fn from(it: String) -> Self {
            Self(it.split(' ').map(String::from).collect())
        }
    }

    let (dir, scopes) =
        (new_dir(), Scopes::from("read write admin mail keys repo user".to_string()));
    buffered(&dir).var("sealed", Sealed(1)).unwrap();
    buffered(&dir).var("scopes", scopes.clone()).unwrap();
    reopened(&dir, |store| {
        assert_eq!(store.var("sealed", Sealed(0)).unwrap().read_atomic(), Sealed(1));
        assert_eq!(store.var("scopes", Scopes(HashSet::new())).unwrap().read_atomic(), scopes);
    });
}

#[test]
fn a_stored_value_that_would_be_refused_as_a_new_one_stays_through_checkpoints() {
    #[derive(Clone, Serialize, Deserialize)]
    #[serde(from = "Option<u8>")]
    struct Patch(Option<Option<u8>>);

    impl From<Option<u8>> for Patch {
        fn from(it: Option<u8>) -> Self {
            Self(Some(it))
        }
    }

    let dir = new_dir();
    buffered(&dir).var("short", [1u8]).unwrap();
    buffered(&dir).var("nil", None::<u8>).unwrap();
    reopened(&dir, |store| {
        assert_eq!(store.var("nil", Patch(None)).unwrap().read_atomic().0, Some(None));
        let var = store.var("short", Skipping::<u8, u8>(None, None)).unwrap();
        assert_eq!(var.read_atomic(), Skipping(Some(1), None));
    });
}

#[test]
fn a_value_over_256_mib_is_refused() {
    let dir = new_dir();
    let error = buffered(&dir).var("huge", Blob(vec![0; 256 << 20])).unwrap_err();
    assert!(error.to_string().contains("256 MiB"), "{error}");
}

#[test]
fn a_key_that_would_read_back_as_another_is_refused() {
    #[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
    struct Key(u8, #[serde(skip)] u8);

    let dir = new_dir();
    let store = buffered(&dir);
    let map = store.map("map").unwrap();
    store.atomically(|tx| map.insert(tx, Key(1, 0), ())).unwrap();
    assert!(matches!(
        store.atomically(|tx| map.insert(tx, Key(1, 2), ())),
        Err(Error::Unstorable { .. })
    ));
}

#[test]
fn a_checkpoint_that_cannot_encode_a_value_keeps_the_old_files() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(false);

    #[derive(Clone, Deserialize)]
    struct Moody(u8);

    impl Serialize for Moody {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            if IS_BROKEN.load(SeqCst) {
                Err(serde::ser::Error::custom("no"))
            } else {
                self.0.serialize(serializer)
            }
        }
    }

    let dir = new_dir();
    let store = buffered(&dir);
    store.var("moody", Moody(1)).unwrap();
    IS_BROKEN.store(true, SeqCst);
    assert!(matches!(store.checkpoint(), Err(Error::Unstorable { name, .. }) if name == "moody"));
    assert!((0..50).all(|_| store.checkpoint().is_err()) && super::files(&dir).len() < 40);
    assert!(store.checkpoint_error().unwrap().to_string().contains("moody"));
    store.var("later", 2).unwrap();
    drop(store);
    assert!(!super::files(&dir).keys().any(|name| name.ends_with("checkpoint")));
    reopened(&dir, |store| {
        assert_eq!(["moody", "later"].map(|it| store.var(it, 0).unwrap().read_atomic()), [1, 2])
    });
}
