//! The start of every file.
//!
//! ```text
//! magic (8) | version (4) | kind (4) | salt (8) | after (8) | checksum (4)
//! ```

use super::{frame, take};
use std::hash::{BuildHasher, RandomState};

const MAGIC: [u8; 8] = *b"LATCHLSS";
const VERSION: u32 = 1;
pub const LEN: usize = 36;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileKind {
    Manifest = 1,
    Checkpoint,
    Log,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub kind: FileKind,
    /// Random. It tells this file from any other of the same name, and so its frames from theirs.
    pub salt: u64,
    /// The last commit before the file was made.
    pub after: u64,
}

pub enum BadHeader {
    Damaged,
    /// All but the version is as this release writes it.
    ChangedVersion,
    Newer(u32),
}

impl Header {
    pub fn new(kind: FileKind, after: u64) -> Self {
        let random = RandomState::new().hash_one(std::time::SystemTime::now());
        // With its top bit set, zeros never look like a frame.
        Self { kind, salt: random | 1 << 63, after }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(VERSION.to_le_bytes());
        bytes.extend((self.kind as u32).to_le_bytes());
        bytes.extend(self.salt.to_le_bytes());
        bytes.extend(self.after.to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn read(file: &[u8], kind: FileKind) -> Result<Self, BadHeader> {
        let mut rest = file.strip_prefix(&MAGIC).ok_or(BadHeader::Damaged)?;
        let version = u32::from_le_bytes(take(&mut rest).ok_or(BadHeader::Damaged)?);
        let mut fields = &rest[rest.len().min(4)..];
        let mut read = || {
            let salt = u64::from_le_bytes(take(&mut fields)?);
            Some(Self { kind, salt, after: u64::from_le_bytes(take(&mut fields)?) })
        };
        // Writing it again checks the kind, and the checksum as it would be with this release's version.
        let is_sound = |it: &Self| {
            it.after < frame::MOST_NUMBER && rest.starts_with(&it.to_bytes()[MAGIC.len() + 4..])
        };
        match read().filter(is_sound) {
            Some(header) if version == VERSION => Ok(header),
            Some(_) => Err(BadHeader::ChangedVersion),
            None if version > VERSION => Err(BadHeader::Newer(version)),
            None => Err(BadHeader::Damaged),
        }
    }
}
