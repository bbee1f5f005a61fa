//! Line plots as SVG.

const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 380.0;
/// The edges of the plotting area. The legend is to its right.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 530.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 325.0;
/// Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [&str; 3] = ["#d55e00", "#e69f00", "#0072b2"];

pub struct Axis {
    pub title: &'static str,
    /// The first and the last are its ends.
    pub ticks: &'static [f64],
    pub is_logarithmic: bool,
}

impl Axis {
    /// How far along the axis a value lies, from 0 to 1.
    fn position(&self, value: f64) -> f64 {
        let (first, last) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        let scale = |value: f64| {
            if self.is_logarithmic {
                value.ln()
            } else {
                value
            }
        };
        (scale(value.clamp(first, last)) - scale(first)) / (scale(last) - scale(first))
    }
}

pub struct Plot {
    pub file: &'static str,
    pub title: &'static str,
    pub x: Axis,
    pub y: Axis,
    pub lines: [(&'static str, Vec<(f64, f64)>); 3],
}

fn text(x: f64, y: f64, attributes: &str, words: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{words}</text>"#)
}

fn line(points: impl IntoIterator<Item = (f64, f64)>, colour: &str, width: u8) -> String {
    let points: Vec<_> = points
        .into_iter()
        .map(|(x, y)| format!("{x:.1},{y:.1}"))
        .collect();
    let points = points.join(" ");
    format!(r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#)
}

impl Plot {
    pub fn svg(&self) -> String {
        const CENTRED: &str = r#"text-anchor="middle""#;
        let x = |value| LEFT + (RIGHT - LEFT) * self.x.position(value);
        let y = |value| BOTTOM - (BOTTOM - TOP) * self.y.position(value);
        let upright = format!(r#"{CENTRED} transform="rotate(-90)""#);
        let mut parts = vec![
            format!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" font-family="sans-serif" font-size="13">"#
            ),
            r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
            text(LEFT, TOP - 16.0, r#"font-weight="bold""#, self.title),
            text((LEFT + RIGHT) / 2.0, BOTTOM + 42.0, CENTRED, self.x.title),
            text(-(TOP + BOTTOM) / 2.0, 20.0, &upright, self.y.title),
        ];
        for &tick in self.x.ticks {
            parts.push(line([(x(tick), TOP), (x(tick), BOTTOM)], "#ddd", 1));
            parts.push(text(x(tick), BOTTOM + 20.0, CENTRED, tick));
        }
        for &tick in self.y.ticks {
            parts.push(line([(LEFT, y(tick)), (RIGHT, y(tick))], "#ddd", 1));
            parts.push(text(
                LEFT - 8.0,
                y(tick) + 4.0,
                r#"text-anchor="end""#,
                tick,
            ));
        }
        for (index, ((name, points), colour)) in self.lines.iter().zip(COLOURS).enumerate() {
            let legend = TOP + 10.0 + 22.0 * index as f64;
            parts.push(line(points.iter().map(|&(a, b)| (x(a), y(b))), colour, 2));
            parts.push(line(
                [(RIGHT + 15.0, legend), (RIGHT + 40.0, legend)],
                colour,
                2,
            ));
            parts.push(text(RIGHT + 46.0, legend + 4.0, "", name));
        }
        parts.join("\n") + "\n</svg>\n"
    }
}
