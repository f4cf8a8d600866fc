//! Decodes a stored map, as either kind.
//!
//! It does so twice. The first pass keeps no value, and shows that the types fit. So the second can free the encoded
//! entries as it goes, and a wrong type still leaves them as they were.

use crate::btree::Sorted;
use crate::durable::Storable;
use crate::durable::format::change::{Change, Parsed};
use crate::durable::format::codec;
use crate::durable::recovery::changes::Changes;
use crate::durable::recovery::stored::{Stored, key_of};
use crate::item::{Item, ItemVec};
use crate::map::{Builder, Pair};
use crate::{TBTreeMap, TMap};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, Hash, RandomState};

const MERGED: &str = "two of its keys read as the same";

pub(crate) fn load_map<K: Storable + Hash + Eq, V: Storable>(
    stored: &mut Stored,
) -> Result<TMap<K, V>, String> {
    let settled = settle_by_type(stored, HashMap::<K, _>::insert, |table, key| table.remove(key))?;
    let (live, hasher) = (settled.as_ref().unwrap_or(&stored.live), RandomState::new());
    let check = |parsed| {
        let hash = hasher.hash_one(decode_key::<K>(parsed)?);
        decode_value::<V>(parsed).map(|_| hash)
    };
    let hashes = live.iter().map(check).collect::<Result<Vec<_>, _>>()?;
    check_distinct::<K>(live, &hashes)?;

    let mut live = settled.unwrap_or_else(|| stored.take_live());
    let decode = |parsed: Parsed<'_>| {
        let key = decode_key::<K>(parsed)?;
        decode_value::<V>(parsed).map(|value| Pair::new((key, value)))
    };
    let mut entries = Builder::new();
    for hash in hashes {
        entries.push(hash, live.pop_with(decode).expect("each hash is of a change")?);
    }
    Ok(TMap::from_hashed(hasher, entries))
}

/// No order is stored, so the keys' `Ord` may have changed.
pub(crate) fn load_btree_map<K: Storable + Ord, V: Storable>(
    stored: &mut Stored,
) -> Result<TBTreeMap<K, V>, String> {
    let settled = settle_by_type(stored, BTreeMap::<K, _>::insert, |table, key| table.remove(key))?;
    let (mut keys, mut values) = (ItemVec::new(), ItemVec::new());
    for parsed in settled.as_ref().unwrap_or(&stored.live).iter() {
        keys.push(decode_key::<K>(parsed).map(Item::new)?);
        decode_value::<V>(parsed).map(drop)?;
    }
    let keys = Sorted::new(keys);
    if keys.has_repeats() {
        return Err(MERGED.into());
    }

    let mut live = settled.unwrap_or_else(|| stored.take_live());
    while let Some(value) = live.pop_with(|parsed| decode_value::<V>(parsed).map(Item::new)) {
        values.push(value?);
    }
    Ok(TBTreeMap::from_sorted(keys, values))
}

fn decode_key<K: Storable>(parsed: Parsed<'_>) -> Result<K, String> {
    codec::load(key_of(parsed)).map_err(|error| format!("as a key, {error}"))
}

fn decode_value<V: Storable>(parsed: Parsed<'_>) -> Result<V, String> {
    let (Change::Insert(key, value) | Change::Replace(key, value)) = parsed.change else {
        unreachable!("a live entry's last change has put it there")
    };
    codec::load(value).map_err(|error| format!("for the key {}, {error}", codec::text::show(key)))
}

/// Fails if two keys are equal. It decodes only those whose hashes are.
fn check_distinct<K: Storable + Hash + Eq>(live: &Changes, hashes: &[u64]) -> Result<(), String> {
    let mut sorted = hashes.to_vec();
    sorted.sort_unstable();
    let shared: HashSet<_> =
        sorted.windows(2).filter(|it| it[0] == it[1]).map(|it| it[0]).collect();
    if shared.is_empty() {
        return Ok(());
    }
    let mut keys = HashSet::new();
    for (parsed, _) in live.iter().zip(hashes).filter(|(_, hash)| shared.contains(hash)) {
        keys.insert(decode_key::<K>(parsed)?).then_some(()).ok_or(MERGED)?;
    }
    Ok(())
}

/// Plays the changes that recovery could not, if there are any, and gives what is then live. `T` is a map from `K`.
///
/// The values stay encoded, since one that is replaced may be of an older type.
fn settle_by_type<'a, K: Storable, T: Default + IntoIterator<Item = (K, &'a [u8])>>(
    stored: &'a Stored,
    insert: fn(&mut T, K, &'a [u8]) -> Option<&'a [u8]>,
    remove: fn(&mut T, &K) -> Option<&'a [u8]>,
) -> Result<Option<Changes>, String> {
    if stored.recent.is_empty() {
        return Ok(None);
    }
    let mut by_key = T::default();
    let (live, recent) = (stored.live.iter(), stored.recent.iter());
    let recent = recent.map(|parsed| (parsed, matches!(parsed.change, Change::Insert(..))));
    for (parsed, is_new) in live.map(|parsed| (parsed, true)).chain(recent) {
        let key = decode_key::<K>(parsed)?;
        if let Change::Remove(_) = parsed.change {
            remove(&mut by_key, &key);
        } else if insert(&mut by_key, key, parsed.bytes).is_some() && is_new {
            return Err(MERGED.into());
        }
    }
    let mut settled = Changes::default();
    by_key.into_iter().for_each(|(_, change)| settled.push(change));
    Ok(Some(settled))
}
