//! Lays out a checkpoint file.
//!
//! It opens with all names. Each then has frames of its own, which all say the name again. So every sound frame can
//! be salvaged, and the list tells which names have lost one.

use super::change::{self, Kind, Tag};
use super::frame;
use super::header::{self, FileKind, Header};
use super::manifest::Listed;
use crate::durable::Error;
use crate::durable::disk::File;
use crate::durable::settings::Limits;

/// How many frames' worth go to the disk in one write.
const FRAMES_PER_WRITE: usize = 16;

/// A name's id, kind and text.
pub type Declaration<'a> = (u64, Kind, &'a str);

/// A checkpoint file that is being written.
pub struct Output {
    file: Box<dyn File>,
    listed: Listed,
    frame_len: usize,
    /// The changes for the next frame, and the frames for the next write.
    payload: Vec<u8>,
    frames: Vec<u8>,
    /// The present name's `Declare`.
    opening: Vec<u8>,
    /// The changes of the present name: how many, and their length.
    count: u64,
    bytes: u64,
}

impl Output {
    /// `file` is empty, and has the name of the checkpoint with this number.
    pub fn begin<'a>(
        mut file: Box<dyn File>,
        number: u64,
        last: u64,
        limits: &Limits,
        names: impl Iterator<Item = Declaration<'a>>,
    ) -> Result<Self, Error> {
        let len = header::LEN as u64;
        let listed =
            Listed { number, header: Header::new(FileKind::Checkpoint, last), len, synced: len };
        file.write_at(0, &listed.header.to_bytes())?;
        let [payload, frames, opening] = Default::default();
        let mut output = Self {
            file,
            listed,
            frame_len: limits.frame,
            payload,
            frames,
            opening,
            count: 0,
            bytes: 0,
        };
        for (id, kind, name) in names {
            output.add(|out| {
                change::declare(out, id, kind, name);
                Ok(())
            })?;
        }
        output.end_frame()?;
        Ok(output)
    }

    /// Adds a name with the changes that `save` adds, and returns their length.
    pub fn add_name(
        &mut self,
        (id, kind, name): Declaration<'_>,
        save: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<u64, Error> {
        self.opening.clear();
        change::declare(&mut self.opening, id, kind, name);
        (self.count, self.bytes) = (0, 0);
        save(self)?;
        self.open_frame();
        change::begin(&mut self.payload, Tag::Total, id);
        change::put_number(&mut self.payload, self.count);
        self.end_frame()?;
        Ok(self.bytes)
    }

    /// Adds the one change that `write` makes.
    #[inline]
    pub fn add(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.open_frame();
        let start = self.payload.len();
        write(&mut self.payload)?;
        self.count += 1;
        self.bytes += (self.payload.len() - start) as u64;
        // Longer for a long name, which would otherwise be most of the file.
        let is_full = self.payload.len() >= self.frame_len + 2 * self.opening.len();
        if is_full { self.end_frame() } else { Ok(()) }
    }

    /// Adds a change that is encoded already, with `tag` in place of its own.
    pub fn add_encoded(&mut self, tag: u8, change: &[u8]) -> Result<(), Error> {
        self.add(|out| {
            out.push(tag);
            out.extend_from_slice(&change[1..]);
            Ok(())
        })
    }

    #[inline]
    fn open_frame(&mut self) {
        if self.payload.is_empty() {
            self.payload.extend_from_slice(&self.opening);
        }
    }

    fn end_frame(&mut self) -> Result<(), Error> {
        if !self.payload.is_empty() {
            frame::push(&mut self.frames, self.listed.header.after, &self.payload);
            self.payload.clear();
        }
        if self.frames.len() >= FRAMES_PER_WRITE * self.frame_len { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> Result<(), Error> {
        frame::seal(&mut self.frames, self.listed.header.salt, self.listed.len);
        self.file.write_at(self.listed.len, &self.frames)?;
        self.listed.len += self.frames.len() as u64;
        self.frames.clear();
        Ok(())
    }

    /// Ends the file with a mark, and syncs it, but not its name.
    pub fn finish(mut self) -> Result<Listed, Error> {
        frame::push(&mut self.frames, self.listed.header.after, &[]);
        self.write()?;
        self.file.sync()?;
        Ok(Listed { synced: self.listed.len, ..self.listed })
    }
}

/// About how many bytes of a checkpoint a name takes beside its changes: two `Declare`s, a `Total` and a frame.
pub fn overhead_of(name: &str) -> u64 {
    (2 * name.len() + 2 * frame::EMPTY) as u64
}
