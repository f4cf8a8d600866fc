//! A trace as a picture.

use super::{Style, Trace};

/// Pixels. A character of a 13-pixel monospace font is just under 8 wide.
const CHAR: usize = 8;
const ROW: usize = 22;
const PAD: usize = 10;
const LANES: [&str; 5] = ["#d9e8fb", "#dcf0d9", "#ebdff6", "#d6f0f0", "#ececd6"];

impl Trace {
    /// Draws the trace as a timeline: one SVG file that needs nothing else, with all labels escaped.
    #[must_use]
    pub fn to_svg(&self) -> String {
        let table = self.table();
        let mut edges = vec![0];
        for width in &table.widths {
            edges.push(edges[edges.len() - 1] + width * CHAR + 2 * PAD);
        }
        let longest =
            table.lines.iter().map(|line| line.cells[0].chars().count() * CHAR + 2 * PAD).max();
        let (width, height) =
            (edges[edges.len() - 1].max(longest.unwrap_or(0)), table.lines.len() * ROW + PAD);
        let lanes = 1..=self.threads.len();

        let mut body = rectangle(0, 0, width, height, "white");
        for lane in lanes.clone() {
            body += &rectangle(
                (edges[lane] + edges[lane + 1]) / 2,
                ROW,
                1,
                height - ROW - PAD,
                "#d0d0d0",
            );
        }
        for (row, line) in table.lines.iter().enumerate() {
            let top = row * ROW;
            let (band, ink, font) = match line.style {
                Style::Heading => (Some("#30363d"), "white", r#" font-weight="bold""#),
                Style::Step => (None, "#1f2328", ""),
                Style::Remark => (None, "#57606a", r#" font-style="italic""#),
                Style::Harmless => (Some("#fff3c4"), "#5c4400", ""),
                Style::Fatal => (Some("#ffd8d5"), "#a40e26", r#" font-weight="bold""#),
            };
            body.extend(band.map(|colour| rectangle(0, top, width, ROW, colour)));
            for (column, cell) in line.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty())
            {
                if band.is_none() && lanes.contains(&column) {
                    let colour = if line.style == Style::Step {
                        LANES[(column - 1) % LANES.len()]
                    } else {
                        "white"
                    };
                    body += &rectangle(
                        edges[column] + 3,
                        top + 1,
                        edges[column + 1] - edges[column] - 6,
                        ROW - 2,
                        colour,
                    );
                }
                let (x, y) = (edges[column] + PAD, top + 15);
                body += &format!(
                    "<text x=\"{x}\" y=\"{y}\" fill=\"{ink}\"{font}>{}</text>\n",
                    escape(cell)
                );
            }
        }
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
             font-family=\"monospace\" font-size=\"13\" xml:space=\"preserve\">\n{body}</svg>\n"
        )
    }
}

fn rectangle(x: usize, y: usize, width: usize, height: usize, fill: &str) -> String {
    format!("<rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" fill=\"{fill}\"/>\n")
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
