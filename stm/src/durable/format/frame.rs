//! The unit that a checksum covers. A log's frame is one transaction's *record*, or else an empty *mark*.
//!
//! ```text
//! checksum (4) | length (4) | number ^ salt (8) | payload
//! ```
//!
//! The checksum starts from the frame's offset, and the number is masked with the file's salt. So a frame is valid
//! only where it was written: not further on, not in another file, and not inside a stored value.

use super::take;

/// The length of a frame without its payload, and so of a mark.
pub const EMPTY: usize = 16;
/// No count gets this far, so a sum of two below it cannot overflow.
pub const MOST_NUMBER: u64 = 1 << 62;
/// How far from the expected number `scan` looks.
const MOST_GAP: u64 = 1 << 40;

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub start: usize,
    pub number: u64,
    pub payload: &'a [u8],
}

impl Frame<'_> {
    pub fn end(&self) -> usize {
        self.start + EMPTY + self.payload.len()
    }

    pub fn is_mark(&self) -> bool {
        self.payload.is_empty()
    }
}

/// Adds a frame that does not know its place yet. `seal` must follow.
#[inline]
pub fn push(frames: &mut Vec<u8>, number: u64, payload: &[u8]) {
    let len = u32::try_from(payload.len()).expect("a payload is within the limits");
    let mut head = [0; EMPTY];
    head[4..8].copy_from_slice(&len.to_le_bytes());
    head[8..].copy_from_slice(&number.to_le_bytes());
    frames.extend_from_slice(&head);
    frames.extend_from_slice(payload);
}

/// Completes frames from `push`, which are to be written at `offset` of the file with this salt.
pub fn seal(mut frames: &mut [u8], salt: u64, mut offset: u64) {
    while let Some((_, len, number)) = head(frames) {
        let (frame, rest) = frames.split_at_mut(EMPTY + len);
        frame[8..EMPTY].copy_from_slice(&(number ^ salt).to_le_bytes());
        let sum = checksum(frame, offset);
        frame[..4].copy_from_slice(&sum.to_le_bytes());
        offset += frame.len() as u64;
        frames = rest;
    }
}

/// Reads the frame at `start`, if one is there, whole, with a number not far from `near`.
fn read(file: &[u8], start: usize, salt: u64, near: u64) -> Option<Frame<'_>> {
    let rest = file.get(start..)?;
    let (sum, len, masked) = head(rest)?;
    let number = masked ^ salt;
    // This spares `scan` a checksum at almost every offset.
    if number.abs_diff(near) > MOST_GAP {
        return None;
    }
    let frame = rest.get(..len.checked_add(EMPTY)?)?;
    (sum == checksum(frame, start as u64)).then(|| Frame {
        start,
        number,
        payload: &frame[EMPTY..],
    })
}

/// All valid frames from `start` on. It steps over whatever lies between them.
pub fn scan(
    file: &[u8],
    mut start: usize,
    salt: u64,
    near: u64,
) -> impl Iterator<Item = Frame<'_>> + Clone {
    let used = used_len(file);
    std::iter::from_fn(move || {
        let frame = (start..used).find_map(|start| read(file, start, salt, near))?;
        start = frame.end();
        Some(frame)
    })
}

/// The length of a file without the zeros at its end.
pub fn used_len(file: &[u8]) -> usize {
    file.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

#[inline]
fn head(mut bytes: &[u8]) -> Option<(u32, usize, u64)> {
    let sum = u32::from_le_bytes(take(&mut bytes)?);
    let len = u32::from_le_bytes(take(&mut bytes)?);
    Some((sum, len as usize, u64::from_le_bytes(take(&mut bytes)?)))
}

fn checksum(frame: &[u8], offset: u64) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(offset as u32);
    hasher.update(&frame[4..]);
    hasher.finalize()
}
