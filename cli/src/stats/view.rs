//! Draws the live view.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use ecnctl_loader::config::Queue;
use ecnctl_loader::stats::{InterfaceStats, QueueStats, Stats};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Block, Chart, Dataset, GraphType, Paragraph};

use super::sampler::Interval;
use super::text;
use crate::figures;
use crate::table::Table;

/// Intervals that a graph spans.
const HISTORY: usize = 60;
/// From this width on, the tables have room beside the graphs.
const WIDE: u16 = 130;
const TABLES_WIDTH: u16 = 76;
const LEAST_GRAPH_HEIGHT: u16 = 6;
const QUEUES: [(&str, Color); 2] = [("Classic", Color::Yellow), ("L4S", Color::Cyan)];

/// One queue over one interval.
#[derive(Clone, Copy, Default)]
struct Figures {
    bit_rate: f64,
    packet_rate: f64,
    mark_rate: f64,
    drop_rate: f64,
    spare_rate: f64,
    demotion_rate: f64,
    probability: f64,
    mean_us: f64,
    p99_us: f64,
}

/// One interface over one interval.
#[derive(Clone, Copy, Default)]
struct Sample {
    received: f64,
    sent: f64,
    dropped: f64,
    unexpected: f64,
    queues: [Figures; 2],
}

impl Sample {
    fn new(stats: &InterfaceStats, seconds: f64) -> Self {
        let rate = |count: u64| count as f64 / seconds;
        let figures = |queue: &QueueStats| Figures {
            bit_rate: 8.0 * rate(queue.forwarded_bytes),
            packet_rate: rate(queue.forwarded),
            mark_rate: rate(queue.marked),
            drop_rate: rate(queue.dropped),
            spare_rate: rate(queue.spared),
            demotion_rate: rate(queue.demoted),
            probability: queue.probability,
            mean_us: queue.delay.mean_us,
            p99_us: queue.delay.p99_us,
        };
        Self {
            received: rate(stats.ingress.arrived),
            sent: rate(stats.egress.arrived),
            dropped: rate(stats.totals.dropped),
            unexpected: rate(stats.unexpected()),
            queues: stats
                .queue
                .as_ref()
                .map(|dual| [&dual.classic, &dual.l4s].map(figures))
                .unwrap_or_default(),
        }
    }
}

struct Graph {
    title: &'static str,
    value: fn(&Figures) -> f64,
    label: fn(f64) -> String,
    /// The axis reaches at least this high, so that noise stays flat.
    least_top: f64,
}

#[rustfmt::skip]
const GRAPHS: [Graph; 3] = [
    Graph { title: "Delay, p99", value: |queue| queue.p99_us, label: figures::delay, least_top: 1e3 },
    Graph { title: "Probability", value: |queue| queue.probability, label: figures::percent, least_top: 0.01 },
    Graph { title: "Rate", value: |queue| queue.bit_rate, label: figures::bit_rate, least_top: 1e6 },
];

/// Gives each download queue a page of its own, after its interface's.
fn with_download_pages(mut stats: Stats) -> Stats {
    let pages: Vec<_> = (stats.interfaces.iter())
        .filter(|(_, interface)| interface.download_queue.is_some())
        .map(|(name, interface)| {
            let queue = interface.download_queue.clone();
            (
                format!("{name} downloads"),
                InterfaceStats {
                    queue,
                    ..interface.clone()
                },
            )
        })
        .collect();
    stats.interfaces.extend(pages);
    stats
}

pub struct View {
    totals: Stats,
    histories: BTreeMap<String, VecDeque<Sample>>,
    every: Duration,
    selected: usize,
    scrolled: u16,
    tables_only: bool,
}

impl View {
    pub fn new(totals: Stats, every: Duration) -> Self {
        let totals = with_download_pages(totals);
        // Start on the likeliest bottleneck.
        let interest = |stats: &InterfaceStats| {
            let is_shaped = stats.queue.as_ref().map(|dual| dual.kind == Queue::Shaped);
            (is_shaped, stats.egress.arrived)
        };
        let busiest = totals
            .interfaces
            .values()
            .enumerate()
            .max_by_key(|(_, stats)| interest(stats));
        Self {
            selected: busiest.map_or(0, |(index, _)| index),
            totals,
            histories: BTreeMap::new(),
            every,
            scrolled: 0,
            tables_only: false,
        }
    }

    pub fn record(&mut self, totals: Stats, interval: Interval) {
        let totals = with_download_pages(totals);
        self.histories
            .retain(|name, _| totals.interfaces.contains_key(name));
        self.totals = totals;
        self.select(0);
        for (name, stats) in with_download_pages(interval.stats).interfaces {
            let history = self.histories.entry(name).or_default();
            history.push_front(Sample::new(&stats, interval.seconds));
            history.truncate(HISTORY + 1);
        }
    }

    pub fn select(&mut self, step: isize) {
        let count = self.totals.interfaces.len().max(1);
        self.selected = (self.selected + count).saturating_add_signed(step) % count;
    }

    pub fn scroll(&mut self, step: i16) {
        self.scrolled = self.scrolled.saturating_add_signed(step);
    }

    pub fn toggle_tables(&mut self) {
        self.tables_only = !self.tables_only;
    }

    pub fn draw(&mut self, frame: &mut Frame) {
        let [top, body, bottom] = Layout::vertical([
            Constraint::Length(1),
            Constraint::Fill(1),
            Constraint::Length(1),
        ])
        .areas(frame.area());
        frame.render_widget("q quit  tab next  t tables  ↑↓ scroll".dim(), bottom);
        let Some((name, stats)) = self.totals.interfaces.iter().nth(self.selected) else {
            frame.render_widget("nothing is attached", top);
            return;
        };
        frame.render_widget(self.heading(name, stats), top);

        let no_history = VecDeque::new();
        let history = self.histories.get(name).unwrap_or(&no_history);
        let rates = rates(
            &history.front().copied().unwrap_or_default(),
            stats.queue.is_some(),
        );
        let mut tables = text::counter_tables(stats);
        tables.extend(text::origins(&self.totals.origins));
        let tables = tables.join(&String::new());
        let (text_area, lines) = if self.tables_only || stats.queue.is_none() {
            (body, [rates, tables].concat())
        } else if body.width >= WIDE {
            let [left, right] =
                Layout::horizontal([Constraint::Length(TABLES_WIDTH), Constraint::Fill(1)])
                    .areas(body);
            self.draw_graphs(frame, right, history);
            (left, [rates, tables].concat())
        } else {
            let [upper, lower] = Layout::vertical([
                Constraint::Length(rates.len() as u16 - 1),
                Constraint::Fill(1),
            ])
            .areas(body);
            self.draw_graphs(frame, lower, history);
            self.scrolled = 0;
            (upper, rates)
        };
        self.scrolled = self
            .scrolled
            .min((lines.len() as u16).saturating_sub(text_area.height));
        frame.render_widget(
            Paragraph::new(lines.join("\n")).scroll((self.scrolled, 0)),
            text_area,
        );
    }

    fn heading<'a>(&self, name: &'a str, stats: &InterfaceStats) -> Line<'a> {
        let mut line = Line::from(vec![
            name.bold(),
            format!(
                " ({}/{})  ",
                self.selected + 1,
                self.totals.interfaces.len()
            )
            .into(),
        ]);
        match &stats.queue {
            Some(dual) => {
                line.push_span(format!("{} {}  ", dual.kind, dual.aqm));
                if dual.overload.active {
                    line.push_span(" OVERLOAD ".white().on_red().bold());
                }
            }
            None => line.push_span("no queue"),
        }
        line
    }

    /// As many graphs as fit, the most telling first.
    fn draw_graphs(&self, frame: &mut Frame, area: Rect, history: &VecDeque<Sample>) {
        let count = GRAPHS
            .len()
            .min(usize::from(area.height / LEAST_GRAPH_HEIGHT));
        let areas = Layout::vertical(vec![Constraint::Fill(1); count]).split(area);
        for (graph, area) in GRAPHS.iter().zip(areas.iter()) {
            graph.draw(frame, *area, history, self.every);
        }
    }
}

fn rates(sample: &Sample, has_queue: bool) -> Vec<String> {
    let [received, sent, dropped, unexpected] = [
        sample.received,
        sample.sent,
        sample.dropped,
        sample.unexpected,
    ]
    .map(figures::per_second);
    let mut lines = vec![
        format!("received {received:>7}   sent       {sent:>7}"),
        format!("dropped  {dropped:>7}   unexpected {unexpected:>7}"),
    ];
    if has_queue {
        // The padding keeps the columns still while the figures change.
        let mut queues = Table::new("Queue", QUEUES.map(|(name, _)| format!("{name:>11}")));
        let mut row =
            |label, figure: fn(Figures) -> String| queues.row(label, sample.queues.map(figure));
        row("rate", |queue| figures::bit_rate(queue.bit_rate));
        row("forwarded", |queue| figures::per_second(queue.packet_rate));
        row("marked", |queue| figures::per_second(queue.mark_rate));
        row("dropped", |queue| figures::per_second(queue.drop_rate));
        row("spared", |queue| figures::per_second(queue.spare_rate));
        row("demoted", |queue| figures::per_second(queue.demotion_rate));
        row("probability", |queue| figures::percent(queue.probability));
        row("delay, mean", |queue| figures::delay(queue.mean_us));
        row("delay, p99", |queue| figures::delay(queue.p99_us));
        lines.extend(queues.lines());
    }
    lines.push(String::new());
    lines
}

impl Graph {
    /// `history` has the newest sample first, and it is drawn at the right.
    fn draw(&self, frame: &mut Frame, area: Rect, history: &VecDeque<Sample>, every: Duration) {
        let points = [0, 1].map(|queue| {
            let point = |(age, sample): (usize, &Sample)| {
                (-(age as f64), (self.value)(&sample.queues[queue]))
            };
            history.iter().enumerate().map(point).collect::<Vec<_>>()
        });
        let top = round_up(
            points
                .iter()
                .flatten()
                .map(|(_, value)| *value)
                .fold(self.least_top, f64::max),
        );
        let datasets = points.iter().zip(QUEUES).map(|(points, (_, color))| {
            Dataset::default()
                .marker(Marker::Braille)
                .graph_type(GraphType::Line)
                .fg(color)
                .data(points)
        });
        let span = figures::delay(every.as_secs_f64() * 1e6 * HISTORY as f64);
        let mut title = Line::from(format!(" {}, last {span} ", self.title));
        title.extend(QUEUES.map(|(name, color)| Span::from(format!("{name} ")).fg(color)));
        let chart = Chart::new(datasets.collect())
            .block(Block::bordered().title(title))
            .x_axis(Axis::default().bounds([-(HISTORY as f64), 0.0]))
            .y_axis(
                Axis::default()
                    .bounds([0.0, top])
                    .labels([format!("{:>11}", 0), format!("{:>11}", (self.label)(top))]),
            );
        frame.render_widget(chart, area);
    }
}

/// The next of 1, 2, 5, 10 and so on.
fn round_up(value: f64) -> f64 {
    let decade = 10f64.powf(value.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|step| step * decade)
        .find(|&top| top >= value)
        .unwrap_or(10.0 * decade)
}
