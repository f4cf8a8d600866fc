//! What the durable map needs: to see an entry before it changes, and to pass entries as `Pair`s. A debug build
//! then makes no copies of a large value on the stack.

use super::TMap;
use super::entry::{Entry, Pair};
use super::trie::Builder;
use crate::{StmResult, Transaction, View};
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// What becomes of a key.
pub(crate) enum Edit<K, V> {
    Keep,
    Put(Pair<K, V>),
    Remove,
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Send + Sync + 'static> TMap<K, V> {
    /// Each pair comes with the hash that `hasher` gives its key, and no two have the same key.
    pub(crate) fn from_hashed(hasher: RandomState, entries: Builder<K, V>) -> Self {
        Self { trie: Arc::new(entries.build()), hasher }
    }

    #[inline]
    pub(crate) fn hash_of<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        self.hasher.hash_one(key)
    }

    /// Like `entries`, with no list of them all.
    pub(crate) fn iter<'a>(&'a self, view: &'a View) -> impl Iterator<Item = &'a (K, V)> {
        let leaves = self.trie.leaves(view).map(|leaf| leaf.expect("a view has no conflicts"));
        leaves.flatten().map(Entry::pair)
    }

    /// Shows `f` the entry for the key that `subject` has, and does as `f` says. No user code runs after `f`.
    /// A pair that it puts must have that key. Returns the key's hash.
    #[inline]
    pub(crate) fn edit<S, Q>(
        &self,
        tx: &mut Transaction,
        subject: S,
        key: impl FnOnce(&S) -> &Q,
        f: impl FnOnce(S, Option<Entry<K, V>>) -> Edit<K, V>,
    ) -> StmResult<u64>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let place = self.find(tx, key(&subject))?;
        let hash = place.hash;
        let pair = match f(subject, place.entry()) {
            Edit::Keep => return Ok(hash),
            Edit::Put(pair) => Some(pair),
            Edit::Remove => None,
        };
        let change = place.change(pair);
        // SAFETY: the change is fresh.
        unsafe { self.trie.apply(tx, change)? };
        Ok(hash)
    }
}
