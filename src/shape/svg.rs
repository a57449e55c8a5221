//! Writes a display list as SVG.

use super::display::{DisplayList, Ink, Item};
use crate::graphics::check_size;
use crate::sandbox::Meter;
use crate::source::Result;
use glam::DVec2;

impl DisplayList {
    pub fn to_svg(&self, meter: &Meter) -> Result<String> {
        let (width, height) = self.size;
        check_size(width as u64, height as u64)?;
        let mut svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">"#
        );
        svg += &format!(
            "\n<rect width=\"{width}\" height=\"{height}\" {}/>\n",
            painted(
                "fill",
                Ink {
                    colour: self.background,
                    alpha: 255
                }
            )
        );
        for item in &self.items {
            meter.check().and_then(|()| meter.reserve(2 * svg.len()))?;
            svg += &match item {
                Item::Stroke {
                    points,
                    closed,
                    width,
                    ink,
                } => {
                    let (element, style) = (
                        if *closed { "polygon" } else { "polyline" },
                        r#"fill="none" stroke-linecap="round" stroke-linejoin="round""#,
                    );
                    format!(
                        r#"<{element} points="{}" {} stroke-width="{width}" {style}/>"#,
                        listed(points),
                        painted("stroke", *ink)
                    )
                }
                Item::Fill { points, ink } => format!(
                    r#"<polygon points="{}" {} fill-rule="evenodd"/>"#,
                    listed(points),
                    painted("fill", *ink)
                ),
                Item::Dot {
                    centre,
                    radius,
                    ink,
                } => format!(
                    r#"<circle cx="{:.2}" cy="{:.2}" r="{radius:.2}" {}/>"#,
                    centre.x,
                    centre.y,
                    painted("fill", *ink)
                ),
                Item::Text {
                    at,
                    text,
                    size,
                    ink,
                } => {
                    let font = format!(
                        r#"font-family="DejaVu Sans, Verdana, sans-serif" font-size="{size}" xml:space="preserve""#
                    );
                    format!(
                        r#"<text x="{:.2}" y="{:.2}" {font} {}>{}</text>"#,
                        at.x,
                        at.y,
                        painted("fill", *ink),
                        escaped(text)
                    )
                }
                Item::Bitmap {
                    corners: [first, second],
                    bits,
                    ink,
                } => {
                    let cell =
                        (*second - *first) / DVec2::new(bits.size.0 as f64, bits.size.1 as f64);
                    let runs: String = bits
                        .runs
                        .iter()
                        .map(|[row, column, length]| {
                            format!("M{column} {row}h{length}v1h-{length}z")
                        })
                        .collect();
                    format!(
                        r#"<path transform="matrix({} 0 0 {} {:.2} {:.2})" d="{runs}" {}/>"#,
                        cell.x,
                        cell.y,
                        first.x,
                        first.y,
                        painted("fill", *ink)
                    )
                }
            };
            svg.push('\n');
        }
        Ok(svg + "</svg>\n")
    }
}

fn listed(points: &[DVec2]) -> String {
    points
        .iter()
        .map(|point| format!("{:.2},{:.2}", point.x, point.y))
        .collect::<Vec<_>>()
        .join(" ")
}

fn painted(
    property: &str,
    Ink {
        colour: [r, g, b],
        alpha,
    }: Ink,
) -> String {
    let opacity = if alpha == 255 {
        String::new()
    } else {
        format!(r#" {property}-opacity="{:.3}""#, f64::from(alpha) / 255.0)
    };
    format!(r##"{property}="#{r:02x}{g:02x}{b:02x}"{opacity}"##)
}

/// XML cannot hold control characters at all, so they become spaces, as they do in pixels.
fn escaped(text: &str) -> String {
    let plain = text.replace(
        |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'),
        " ",
    );
    plain
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
