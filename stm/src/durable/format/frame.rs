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
/// How far from the expected number a frame is looked for.
const MOST_GAP: u64 = 1 << 40;

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub start: u64,
    pub number: u64,
    pub payload: &'a [u8],
}

impl Frame<'_> {
    pub fn end(&self) -> u64 {
        self.start + len_with(self.payload)
    }

    pub fn is_mark(&self) -> bool {
        self.payload.is_empty()
    }
}

/// The length of the frame that has this payload.
#[inline]
pub fn len_with(payload: &[u8]) -> u64 {
    (EMPTY + payload.len()) as u64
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

/// The whole length and the number of the frame that `bytes` begin, unless its number is far from `near`. That spares a
/// scan the checksum at almost every offset where there is no frame.
#[inline]
pub fn guess(bytes: &[u8], salt: u64, near: u64) -> Option<(u64, u64)> {
    let (_, len, masked) = head(bytes)?;
    let number = masked ^ salt;
    (number.abs_diff(near) <= MOST_GAP).then_some((EMPTY as u64 + len as u64, number))
}

/// Whether all of `frame` has been sealed for this offset.
#[inline]
pub fn is_valid(frame: &[u8], offset: u64) -> bool {
    head(frame).is_some_and(|(sum, ..)| sum == checksum(frame, offset))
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
