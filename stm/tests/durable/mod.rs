//! The durable store on real files. The tests that cut the power are in `stm/src/durable/tests`.

mod crowds;
mod files;
mod fixture;
mod machines;
mod mistakes;
mod ordered;
mod owners;
mod refusals;
mod transactions;
mod values;

use latchless_stm::durable::{Durability, Store};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::collections::BTreeMap;
use std::path::Path;
use tempfile::TempDir;

fn new_dir() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

fn buffered(dir: impl AsRef<Path>) -> Store {
    Store::options().durability(Durability::Buffered).open(dir).unwrap()
}

/// Runs `check` on the store in `dir` as its log has left it, and again as a checkpoint of all that it opens has.
fn reopened(dir: impl AsRef<Path>, check: impl Fn(&Store)) {
    let store = buffered(&dir);
    check(&store);
    store.checkpoint().unwrap();
    drop(store);
    check(&buffered(&dir));
}

fn files(dir: impl AsRef<Path>) -> BTreeMap<String, Vec<u8>> {
    let entries = std::fs::read_dir(dir).unwrap().map(Result::unwrap);
    entries
        .map(|it| (it.file_name().into_string().unwrap(), std::fs::read(it.path()).unwrap()))
        .collect()
}

/// Bytes that are encoded in one step, so that an unoptimised test can have many.
#[derive(Clone, Debug, PartialEq)]
struct Blob(Vec<u8>);

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(bytes.to_vec()))
    }
}
