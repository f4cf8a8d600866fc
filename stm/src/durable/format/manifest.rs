//! The list of a store's files. Replacing it is the one step in which a file joins or leaves the store.
//!
//! It is also how recovery knows that a file is missing, has been swapped, or has been cut short.

use super::header::{self, BadHeader, FileKind, Header};
use super::{NEW_MANIFEST, file_name, frame, take};
use crate::durable::Error;
use crate::durable::disk::Disk;

/// A checkpoint or a log.
#[derive(Clone, Copy, Debug)]
pub struct Listed {
    pub number: u64,
    pub header: Header,
    /// The file is at least this long.
    pub len: u64,
    /// Its frames reach at least this far. Only the last log's go further.
    pub synced: u64,
}

impl Listed {
    pub fn name(&self) -> String {
        file_name(self.header.kind, self.number)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// The store has at least the commits up to this one.
    pub last: u64,
    pub checkpoint: Option<Listed>,
    /// Oldest first.
    pub logs: Vec<Listed>,
}

impl Manifest {
    pub fn files(&self) -> impl Iterator<Item = &Listed> {
        self.checkpoint.iter().chain(&self.logs)
    }

    pub fn highest_file(&self) -> u64 {
        self.files().map(|file| file.number).max().unwrap_or(0)
    }

    /// The last commit that the checkpoint holds.
    pub fn checkpointed(&self) -> u64 {
        self.checkpoint.map_or(0, |file| file.header.after)
    }

    pub fn checkpoint_bytes(&self) -> u64 {
        self.checkpoint.map_or(0, |file| file.len)
    }

    /// The length of the logs' synced frames.
    pub fn log_bytes(&self) -> u64 {
        self.logs.iter().map(|log| log.synced - header::LEN as u64).sum()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        for Listed { number, header, len, synced } in self.files().copied() {
            for field in [header.kind as u64, number, header.salt, header.after, len, synced] {
                payload.extend(field.to_le_bytes());
            }
        }
        let header = Header::new(FileKind::Manifest, self.last);
        let mut bytes = header.to_bytes();
        frame::push(&mut bytes, self.last, &payload);
        frame::seal(&mut bytes[header::LEN..], header.salt, header::LEN as u64);
        bytes
    }

    /// The error comes with the offset of what is wrong.
    pub fn read(file: &[u8]) -> Result<Self, (BadHeader, usize)> {
        let header = Header::read(file, FileKind::Manifest).map_err(|bad| (bad, 0))?;
        let rest = &file[header::LEN..];
        frame::guess(rest, header.salt, header.after)
            .filter(|(len, _)| {
                *len == rest.len() as u64 && frame::is_valid(rest, header::LEN as u64)
            })
            .and_then(|_| Self::from_payload(header.after, &rest[frame::EMPTY..]))
            .ok_or((BadHeader::Damaged, header::LEN))
    }

    fn from_payload(last: u64, mut payload: &[u8]) -> Option<Self> {
        let mut manifest = Self { last, ..Self::default() };
        while !payload.is_empty() {
            let mut fields = [0; 6];
            for field in &mut fields {
                *field = u64::from_le_bytes(take(&mut payload)?);
            }
            let [kind, number, salt, after, len, synced] = fields;
            if number.max(after).max(len) >= frame::MOST_NUMBER
                || !(header::LEN as u64..=len).contains(&synced)
            {
                return None;
            }
            let listed =
                |kind| Listed { number, header: Header { kind, salt, after }, len, synced };
            if kind == FileKind::Log as u64 {
                manifest.logs.push(listed(FileKind::Log));
            } else if kind == FileKind::Checkpoint as u64 && manifest.files().next().is_none() {
                manifest.checkpoint = Some(listed(FileKind::Checkpoint));
            } else {
                return None;
            }
        }
        Some(manifest)
    }
}

/// Writes and syncs the next manifest. A rename then puts it in place.
pub fn write_new(disk: &dyn Disk, bytes: &[u8]) -> Result<(), Error> {
    let mut file = disk.create(NEW_MANIFEST)?;
    file.write_at(0, bytes)?;
    file.sync()
}
