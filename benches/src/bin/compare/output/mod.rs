//! The ways to show a report.

pub mod html;
mod palette;
mod plot;
mod summary;
pub mod tables;
pub mod text;

/// What the text and the page include.
#[derive(Clone, Copy)]
pub struct Parts {
    pub tables: bool,
    pub targets: bool,
}
