//! What a frame's payload is a series of: a tag, the id of a name, and the tag's fields.
//!
//! Numbers are LEB128. A key, a value or a name is its length, and then its bytes.

/// What a name holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Var = 1,
    Map,
    Queue,
}

impl Kind {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Var => "variable",
            Self::Map => "map",
            Self::Queue => "queue",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Tag {
    Declare = 1,
    Set,
    Insert,
    Replace,
    Remove,
    Clear,
    Push,
    Pop,
    Total,
    Forget,
}

#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// Gives the id its name.
    Declare(Kind, &'a str),
    Set(&'a [u8]),
    /// Of a key that the map did not have, and of one that it had.
    Insert(&'a [u8], &'a [u8]),
    Replace(&'a [u8], &'a [u8]),
    Remove(&'a [u8]),
    Clear,
    Push(&'a [u8]),
    Pop(u64),
    /// Ends a name's part of a checkpoint, which had so many changes.
    Total(u64),
    /// Undoes the `Declare`.
    Forget,
}

/// A change, with its name's id and the bytes that it was read from.
#[derive(Clone, Copy)]
pub struct Parsed<'a> {
    pub id: u64,
    pub change: Change<'a>,
    pub bytes: &'a [u8],
}

#[inline]
pub fn begin(out: &mut Vec<u8>, tag: Tag, id: u64) {
    out.push(tag as u8);
    put_number(out, id);
}

pub fn declare(out: &mut Vec<u8>, id: u64, kind: Kind, name: &str) {
    begin(out, Tag::Declare, id);
    out.push(kind as u8);
    put_bytes(out, name.as_bytes());
}

#[inline]
pub fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Like `put_bytes`, for what `write` adds to `out`.
#[inline]
pub fn put_with<E>(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    // Most lengths take one byte.
    let start = out.len();
    out.push(0);
    write(out)?;
    let len = out.len() - start - 1;
    if len < 0x80 {
        out[start] = len as u8;
    } else {
        let mut prefix = Vec::new();
        put_number(&mut prefix, len as u64);
        out.splice(start..=start, prefix);
    }
    Ok(())
}

/// The changes in `payload`. It ends with a `None` if the rest is not one.
pub fn parse(mut payload: &[u8]) -> impl Iterator<Item = Option<Parsed<'_>>> {
    std::iter::from_fn(move || {
        if payload.is_empty() {
            return None;
        }
        let parsed = parse_first(payload);
        payload = parsed.map_or(&[], |parsed| &payload[parsed.bytes.len()..]);
        Some(parsed)
    })
}

#[inline]
pub fn parse_first(payload: &[u8]) -> Option<Parsed<'_>> {
    use Tag::*;
    let rest = &mut &*payload;
    let tag =
        take_one(rest, &[Declare, Set, Insert, Replace, Remove, Clear, Push, Pop, Total, Forget])?;
    let id = take_number(rest)?;
    let change = match tag {
        Declare => {
            let kind = take_one(rest, &[Kind::Var, Kind::Map, Kind::Queue])?;
            Change::Declare(kind, str::from_utf8(take_bytes(rest)?).ok()?)
        }
        Set => Change::Set(take_bytes(rest)?),
        Insert => Change::Insert(take_bytes(rest)?, take_bytes(rest)?),
        Replace => Change::Replace(take_bytes(rest)?, take_bytes(rest)?),
        Forget => Change::Forget,
        Remove => Change::Remove(take_bytes(rest)?),
        Clear => Change::Clear,
        Push => Change::Push(take_bytes(rest)?),
        Pop => Change::Pop(take_number(rest)?),
        Total => Change::Total(take_number(rest)?),
    };
    Some(Parsed { id, change, bytes: &payload[..payload.len() - rest.len()] })
}

/// Takes a byte, which counts through `choices` from one.
fn take_one<T: Copy>(rest: &mut &[u8], choices: &[T]) -> Option<T> {
    choices.get(usize::from(*rest.split_off_first()?).checked_sub(1)?).copied()
}

/// Takes a number of up to 63 bits.
#[inline]
pub fn take_number(rest: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let byte = *rest.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn take_bytes<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::try_from(take_number(rest)?).ok()?;
    rest.split_off(..len)
}
