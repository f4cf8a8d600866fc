//! Finds the valid frames of a file, and steps over whatever lies between them. It holds only a window of the file in
//! memory, so that opening a store takes no more than running it.

use super::frame::{self, Frame};
use super::header::Header;
use crate::durable::Error;
use crate::durable::disk::Source;

/// How much is read at once, unless a frame is longer.
const WINDOW: u64 = 256 << 10;

pub struct Scan<'a> {
    file: &'a dyn Source,
    header: Header,
    /// What lies beyond this does not count as a part of the file.
    len: u64,
    /// The length without the zeros at the end. It is found before any frame is read. So even if another process is
    /// appending, each frame that has another after it has been written whole by the time that it is read.
    used: u64,
    /// Where the search for the next frame begins.
    position: u64,
    window: Vec<u8>,
    window_start: u64,
}

impl<'a> Scan<'a> {
    /// Scans up to `limit` bytes of the file that has this header, from `start` on.
    pub fn new(
        file: &'a dyn Source,
        header: Header,
        start: u64,
        limit: u64,
    ) -> Result<Self, Error> {
        let (len, mut window) = (file.len().min(limit), Vec::new());
        let mut used = len;
        while used > 0 {
            let from = used.saturating_sub(WINDOW);
            file.read_at(from, used - from, &mut window)?;
            let last = window.iter().rposition(|byte| *byte != 0);
            used = from + last.map_or(0, |last| last as u64 + 1);
            if last.is_some() {
                break;
            }
        }
        window.clear();
        Ok(Self { file, header, len, used, position: start, window, window_start: 0 })
    }

    /// Another scan of the same bytes, from `start` on.
    pub fn again_from(&self, start: u64) -> Self {
        Self { position: start, window: Vec::new(), ..*self }
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    pub fn next(&mut self) -> Result<Option<Frame<'_>>, Error> {
        let Header { salt, after, .. } = self.header;
        while self.position < self.used {
            let start = self.position;
            if let Some((len, number)) =
                frame::guess(self.bytes(start, frame::EMPTY as u64)?, salt, after)
                && len <= self.len - start
                && frame::is_valid(self.bytes(start, len)?, start)
            {
                self.position += len;
                return Ok(Some(Frame {
                    start,
                    number,
                    payload: &self.bytes(start, len)?[frame::EMPTY..],
                }));
            }
            self.position += 1;
        }
        Ok(None)
    }

    /// Where the next mark starts.
    pub fn find_mark(mut self) -> Result<Option<u64>, Error> {
        while let Some(frame) = self.next()? {
            if frame.is_mark() {
                return Ok(Some(frame.start));
            }
        }
        Ok(None)
    }

    /// Gives `len` bytes, or none if the file does not have them all.
    #[inline]
    fn bytes(&mut self, start: u64, len: u64) -> Result<&[u8], Error> {
        let window_end = self.window_start + self.window.len() as u64;
        if start < self.window_start || start + len > window_end {
            self.file.read_at(start, len.max(WINDOW).min(self.len - start), &mut self.window)?;
            self.window_start = start;
        }
        let from = (start - self.window_start) as usize;
        Ok(self.window.get(from..from + len as usize).unwrap_or(&[]))
    }
}
