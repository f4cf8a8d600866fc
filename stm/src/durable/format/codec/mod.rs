//! Keys and values as MessagePack, with the names of fields and variants, so that those may be added and reordered.
//!
//! Nothing is stored that has not been read back: an error now is better than one after a restart.

mod shape;
mod strict;
pub(crate) mod text;

use super::change;
use rmp_serde::config::{DefaultConfig, HumanReadableConfig};
use rmp_serde::decode::ReadRefReader;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use std::io;
use strict::Purpose;

/// The most bytes that one key or value takes.
const MOST_BYTES: usize = 256 << 20;
/// The most arrays and maps that it has inside one another.
const MOST_DEPTH: usize = 128;

/// What a store can hold: any type that serde can write and read, and that threads can share.
///
/// ```
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Order {
///     item: String,
///     #[serde(default)] // Added later: orders that were stored without it read as `false`.
///     is_gift: bool,
/// }
///
/// # let dir = tempfile::tempdir().unwrap();
/// # let store = latchless_stm::durable::Store::open(&dir).unwrap();
/// let orders = store.queue::<Order>("orders").unwrap();
/// ```
pub trait Storable: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Storable for T {}

/// Adds a new `value` to a change, if it reads back the same. After an error, `out` ends in rubbish.
#[inline]
pub(crate) fn put<T: Storable>(out: &mut Vec<u8>, value: &T) -> Result<(), String> {
    put_if(out, value, Purpose::Check, |copy, print| {
        // One that differs even from itself, as with a fresh nonce or an atomic counter, cannot be compared.
        let matches = |it| shape::fingerprint(it, Purpose::Check) == Ok(print);
        matches(copy) || !matches(value)
    })
}

/// Like `put`, for a value that the store has already. It only has to read back: refusing a value that an earlier
/// release has stored would block every checkpoint and backup.
#[inline]
pub(crate) fn put_again<T: Storable>(out: &mut Vec<u8>, value: &T) -> Result<(), String> {
    put_if(out, value, Purpose::Load, |_, _| true)
}

/// Like `put`, for a key, which has an `Eq` to say whether it reads back the same.
#[inline]
pub(crate) fn put_key<K: Storable + Eq>(out: &mut Vec<u8>, key: &K) -> Result<(), String> {
    put_if(out, key, Purpose::Load, |copy, _| copy == key)
}

/// `is_same` gets the decoded copy, and the fingerprint of `value`.
#[inline]
fn put_if<T: Storable>(
    out: &mut Vec<u8>,
    value: &T,
    purpose: Purpose,
    is_same: impl FnOnce(&T, u64) -> bool,
) -> Result<(), String> {
    let print = shape::fingerprint(value, purpose)?;
    change::put_with(out, |out| {
        let start = out.len();
        let mut limited = Limited { out, end: start + MOST_BYTES, is_over: false };
        if let Err(error) = write(&mut limited, value) {
            return Err(if limited.is_over {
                "it takes more than 256 MiB".into()
            } else {
                error.to_string()
            });
        }
        match &decode(&out[start..], purpose) {
            Ok(copy) if is_same(copy, print) => Ok(()),
            Ok(_) => Err("it would read back as another value".into()),
            Err(error) => Err(format!("it would not read back: {error}")),
        }
    })
}

#[inline]
pub(crate) fn get<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, rmp_serde::decode::Error> {
    decode(bytes, Purpose::Load)
}

#[inline]
fn decode<T: DeserializeOwned>(
    bytes: &[u8],
    purpose: Purpose,
) -> Result<T, rmp_serde::decode::Error> {
    // The decoder's own limit does not count enums. Each level takes a byte, so a short value needs no check.
    if bytes.len() > MOST_DEPTH {
        IgnoredAny::deserialize(&mut decoder(bytes))?;
    }
    T::deserialize(purpose.wrap(&mut decoder(bytes)))
}

/// `get`, with an error that shows what is stored.
#[inline]
pub(crate) fn load<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    get(bytes).map_err(|error| match error {
        rmp_serde::decode::Error::TypeMismatch(_) => format!("it has {}", text::show(bytes)),
        error => format!("it has {} ({error})", text::show(bytes)),
    })
}

/// Types such as `IpAddr` have two forms. Inside a flattened struct or a tagged enum, serde reads only the
/// human-readable one, so that is the one that is stored.
#[inline]
fn write<T: Serialize>(out: impl io::Write, value: &T) -> Result<(), rmp_serde::encode::Error> {
    value.serialize(&mut rmp_serde::Serializer::new(out).with_struct_map().with_human_readable())
}

#[inline]
fn decoder(
    bytes: &[u8],
) -> rmp_serde::Deserializer<ReadRefReader<'_, [u8]>, HumanReadableConfig<DefaultConfig>> {
    let mut decoder = rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
    // It fails on reaching its limit, not on passing that.
    decoder.set_max_depth(MOST_DEPTH + 1);
    decoder
}

/// How many bytes a value that has been stored takes.
pub(crate) fn size_of<T: Storable>(value: &T) -> u64 {
    let mut counter = Counter(0);
    // It is only an estimate, so a part will do.
    _ = write(&mut counter, value);
    counter.0
}

struct Limited<'a> {
    out: &'a mut Vec<u8>,
    end: usize,
    is_over: bool,
}

impl io::Write for Limited<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() > self.end - self.out.len() {
            self.is_over = true;
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.out.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Counter(u64);

impl io::Write for Counter {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
