//! Ordered maps. Only the skip list's pages are not atomic.

use super::locks::Lock;
use crate::workloads::cells::Attempts;
use crate::workloads::ordered::{Key, OrderedMap};
use crossbeam_skiplist::SkipMap;
use latchless_stm::{TBTreeMap, atomically};
use std::collections::BTreeMap;

impl<K: Key> OrderedMap<K> for TBTreeMap<K, K> {
    #[inline]
    fn put(&self, key: K, attempts: &Attempts) {
        atomically(|tx| {
            attempts.count();
            self.insert(tx, key.clone(), key.clone())
        });
    }

    #[inline]
    fn has(&self, key: &K, attempts: &Attempts) -> bool {
        atomically(|tx| {
            attempts.count();
            Ok(self.get_ref(tx, key)? == Some(key))
        })
    }

    #[inline]
    fn page(&self, start: &K, len: usize, attempts: &Attempts) -> usize {
        atomically(|tx| {
            attempts.count();
            self.range(tx, start..).take(len).map(|it| it.map(|it| usize::from(it.0 == it.1))).sum()
        })
    }
}

impl<K: Key> OrderedMap<K> for SkipMap<K, K> {
    #[inline]
    fn put(&self, key: K, attempts: &Attempts) {
        attempts.count();
        self.insert(key.clone(), key);
    }

    #[inline]
    fn has(&self, key: &K, attempts: &Attempts) -> bool {
        attempts.count();
        self.get(key).is_some_and(|entry| entry.value() == key)
    }

    #[inline]
    fn page(&self, start: &K, len: usize, attempts: &Attempts) -> usize {
        attempts.count();
        self.range(start..).take(len).filter(|entry| entry.key() == entry.value()).count()
    }
}

/// A `BTreeMap` under a lock.
#[derive(Default)]
pub(crate) struct LockedTree<L>(L);

impl<K: Key, L: Lock<Data = BTreeMap<K, K>>> OrderedMap<K> for LockedTree<L> {
    #[inline]
    fn put(&self, key: K, attempts: &Attempts) {
        attempts.count();
        let value = key.clone();
        self.0.with(|map| map.insert(key, value));
    }

    #[inline]
    fn has(&self, key: &K, attempts: &Attempts) -> bool {
        attempts.count();
        self.0.with(|map| map.get(key) == Some(key))
    }

    #[inline]
    fn page(&self, start: &K, len: usize, attempts: &Attempts) -> usize {
        attempts.count();
        self.0.with(|map| map.range(start..).take(len).filter(|(key, value)| key == value).count())
    }
}
