//! Decodes a stored map.
//!
//! It does so twice. The first pass keeps nothing, and shows that the types fit. So the second can free the encoded
//! entries as it goes, and a wrong type still leaves them as they were.

use crate::TMap;
use crate::durable::Storable;
use crate::durable::format::change::{Change, Parsed};
use crate::durable::format::codec;
use crate::durable::recovery::changes::Changes;
use crate::durable::recovery::stored::{Stored, key_of};
use crate::map::{Builder, Pair};
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash, RandomState};

const MERGED: &str = "two of its keys read as the same";

pub(crate) fn load_map<K: Storable + Hash + Eq, V: Storable>(
    stored: &mut Stored,
) -> Result<TMap<K, V>, String> {
    let settled = if stored.recent.is_empty() { None } else { Some(settle_by_type::<K>(stored)?) };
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

/// Plays the changes that recovery could not, and gives what is then live.
///
/// The values stay encoded, since one that is replaced may be of an older type.
fn settle_by_type<K: Storable + Hash + Eq>(stored: &Stored) -> Result<Changes, String> {
    let mut by_key = HashMap::new();
    let (live, recent) = (stored.live.iter(), stored.recent.iter());
    let recent = recent.map(|parsed| (parsed, matches!(parsed.change, Change::Insert(..))));
    for (parsed, is_new) in live.map(|parsed| (parsed, true)).chain(recent) {
        let key = decode_key::<K>(parsed)?;
        if let Change::Remove(_) = parsed.change {
            by_key.remove(&key);
        } else if by_key.insert(key, parsed.bytes).is_some() && is_new {
            return Err(MERGED.into());
        }
    }
    let mut settled = Changes::default();
    by_key.into_values().for_each(|change| settled.push(change));
    Ok(settled)
}
