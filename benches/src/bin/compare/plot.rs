//! Line charts as SVG.

use plotters::prelude::*;
use std::error::Error;

/// Colours that stay apart for most eyes. Past these, lines are dashed.
const COLOURS: [(u8, u8, u8); 9] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (0, 0, 0),
    (130, 130, 130),
    (120, 60, 190),
];

/// A name, and a value or a gap for each label of the x axis.
pub type Series<'a> = (&'a str, Vec<Option<f64>>);

/// Draws `series` over evenly spaced `labels`, with a logarithmic y axis and the legend beside it.
pub fn lines(
    title: &str,
    [x_name, y_name]: [&str; 2],
    labels: &[String],
    series: &[Series],
) -> Result<String, Box<dyn Error>> {
    let values = || {
        series
            .iter()
            .flat_map(|(_, values)| values.iter().flatten().copied())
            .filter(|&value| value > 0.0)
    };
    let (Some(low), Some(high)) = (values().reduce(f64::min), values().reduce(f64::max)) else {
        return Ok(String::new());
    };
    let mut svg = String::new();
    {
        let (area, legend) = SVGBackend::with_string(&mut svg, (600, 360))
            .into_drawing_area()
            .split_horizontally(425);
        let mut chart = ChartBuilder::on(&area)
            .caption(title, ("sans-serif", 17))
            .margin(8)
            .x_label_area_size(40)
            .y_label_area_size(68)
            .build_cartesian_2d(
                -0.2..labels.len() as f64 - 0.8,
                (low / 1.3..high * 1.3).log_scale(),
            )?;
        let label = |x: &f64| {
            labels
                .get(x.round() as usize)
                .filter(|_| (x - x.round()).abs() < 1e-6)
                .cloned()
                .unwrap_or_default()
        };
        chart
            .configure_mesh()
            .disable_x_mesh()
            .light_line_style(BLACK.mix(0.04))
            .x_labels(labels.len() + 1)
            .y_labels(8)
            .x_label_formatter(&label)
            .y_label_formatter(&|y| format!("{}", (y * 1e4).round() / 1e4))
            .label_style(("sans-serif", 14))
            .x_desc(x_name)
            .y_desc(y_name)
            .draw()?;
        for (index, (name, values)) in series.iter().enumerate() {
            let (red, green, blue) = COLOURS[index % COLOURS.len()];
            let (colour, is_dashed, y) =
                (RGBColor(red, green, blue), index >= COLOURS.len(), 36 + 17 * index as i32);
            let points: Vec<_> = (0..)
                .zip(values)
                .filter_map(|(x, y)| Some((f64::from(x), y.filter(|&y| y > 0.0)?)))
                .collect();
            let (stroke, dash) = (colour.stroke_width(2), if is_dashed { 4 } else { 10_000 });
            chart.draw_series(DashedLineSeries::new(points.clone(), dash, 4, stroke))?;
            chart.draw_series(
                points.into_iter().map(|point| Circle::new(point, 3, colour.filled())),
            )?;
            legend.draw(&plotters::element::DashedPathElement::new(
                [(4, y + 6), (28, y + 6)],
                dash,
                4,
                stroke,
            ))?;
            legend.draw(&Text::new(*name, (34, y), ("sans-serif", 15)))?;
        }
    }
    Ok(svg)
}
