//! A trace for the terminal.

use super::{Style, Trace};
use std::fmt;

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.table();
        for line in &table.lines {
            let mark = match line.style {
                Style::Fatal => "!!",
                Style::Harmless => " ~",
                _ => "  ",
            };
            let cells =
                line.cells.iter().zip(&table.widths).enumerate().map(|(column, (cell, &width))| {
                    match column {
                        0 if line.cells.len() == 1 => format!(" {cell}"),
                        0 => format!("{cell:>width$}"),
                        _ => format!(" | {cell:<width$}"),
                    }
                });
            writeln!(f, "{mark}{}", String::from_iter(cells).trim_end())?;
            if line.style == Style::Heading {
                writeln!(
                    f,
                    "  {}",
                    Vec::from_iter(table.widths.iter().map(|&width| "-".repeat(width))).join("-+-")
                )?;
            }
        }
        Ok(())
    }
}
