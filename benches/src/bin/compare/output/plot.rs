//! Line charts as SVG. A non-blocking contender is a solid line with filled dots, and a blocking one a
//! dashed line with hollow dots, so the two differ without colour too.

use super::palette::Colour;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use std::error::Error;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// One contender's line.
pub struct Series {
    pub name: &'static str,
    pub colour: Colour,
    pub is_blocking: bool,
    /// A value or a gap for each label of the x axis.
    pub values: Vec<Option<f64>>,
}

impl Series {
    /// Without zeros, which a logarithmic axis cannot show.
    fn points(&self) -> Vec<(f64, f64)> {
        let point = |(x, y): (u32, &Option<f64>)| Some((f64::from(x), y.filter(|&y| y > 0.0)?));
        (0..).zip(&self.values).filter_map(point).collect()
    }

    /// Draws a line with a dot at each of `dots`, all in pixels.
    fn draw(&self, area: &Area, line: &[(i32, i32)], dots: &[(i32, i32)]) -> Result<()> {
        let colour = RGBColor(self.colour.0, self.colour.1, self.colour.2);
        if self.is_blocking {
            area.draw(&DashedPathElement::new(line.to_vec(), 6, 4, colour.stroke_width(2)))?;
        } else {
            area.draw(&PathElement::new(line, colour.stroke_width(3)))?;
        }
        for &dot in dots {
            area.draw(&Circle::new(dot, 4, colour.filled()))?;
            if self.is_blocking {
                area.draw(&Circle::new(dot, 2, WHITE.filled()))?;
            }
        }
        Ok(())
    }
}

/// Draws `series` over evenly spaced `labels`, with a logarithmic y axis and the legend beside it.
pub fn lines(
    title: &str,
    [x_name, y_name]: [&str; 2],
    labels: &[String],
    series: &[Series],
) -> Result<String> {
    let values = || series.iter().flat_map(Series::points).map(|(_, y)| y);
    let (Some(low), Some(high)) = (values().reduce(f64::min), values().reduce(f64::max)) else {
        return Ok(String::new());
    };
    let (low, high) = (low / 1.3, high * 1.3);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (600, 360)).into_drawing_area();
        let (area, beside) = page.split_horizontally(425);
        let mut chart = ChartBuilder::on(&area)
            .caption(title, ("sans-serif", 17))
            .margin(8)
            .x_label_area_size(40)
            .y_label_area_size(68)
            .build_cartesian_2d(
                -0.2..labels.len() as f64 - 0.8,
                (low..high).log_scale().with_key_points(ticks(low, high)),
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
            .x_label_formatter(&label)
            .y_label_formatter(&|y| format!("{}", (y * 1e4).round() / 1e4))
            .label_style(("sans-serif", 14))
            .x_desc(x_name)
            .y_desc(y_name)
            .draw()?;
        // Backwards, so that ours, which comes first, lies on top.
        for one in series.iter().rev() {
            let pixels: Vec<_> = one.points().iter().map(|at| chart.backend_coord(at)).collect();
            one.draw(&page, &pixels, &pixels)?;
        }
        legend(&beside, series)?;
    }
    Ok(svg)
}

/// Round values between `low` and `high`: the fewest steps to a decade that give at least three.
fn ticks(low: f64, high: f64) -> Vec<f64> {
    const STEPS: [&[f64]; 3] = [
        &[1.0],
        &[1.0, 2.0, 5.0],
        &[1.0, 1.2, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0],
    ];
    let mut ticks = Vec::new();
    for steps in STEPS {
        ticks.clear();
        for power in low.log10().floor() as i32..=high.log10().floor() as i32 {
            ticks.extend(steps.iter().map(|step| step * 10f64.powi(power)));
        }
        ticks.retain(|tick| (low..=high).contains(tick));
        if ticks.len() >= 3 {
            break;
        }
    }
    ticks
}

/// Lists each kind under a heading, in the order in which their lines end.
fn legend(area: &Area, series: &[Series]) -> Result<()> {
    let end = |one: &Series| one.points().last().map_or(0.0, |&(_, y)| y);
    let mut top = 16;
    for (heading, is_blocking) in [("non-blocking", false), ("blocking", true)] {
        let mut kind: Vec<_> = series.iter().filter(|one| one.is_blocking == is_blocking).collect();
        if kind.is_empty() {
            continue;
        }
        kind.sort_by(|a, b| end(b).total_cmp(&end(a)));
        area.draw(&Text::new(heading, (4, top), ("sans-serif", 15, FontStyle::Bold)))?;
        for one in kind {
            top += 17;
            one.draw(area, &[(4, top + 5), (40, top + 5)], &[(22, top + 5)])?;
            area.draw(&Text::new(one.name, (46, top), ("sans-serif", 15)))?;
        }
        top += 24;
    }
    Ok(())
}

#[test]
fn even_the_narrowest_axis_can_be_read() {
    assert_eq!(ticks(0.5, 200.0), [1.0, 10.0, 100.0]);
    assert_eq!(ticks(15.0, 110.0), [20.0, 50.0, 100.0]);
    for value in (10..100).map(f64::from) {
        assert!(ticks(value / 1.3, value * 1.3).len() >= 2, "around {value}");
    }
}
