//! The headline comparisons as an SVG: a panel of bars for each.

use super::text::figure;
use super::{Comparison, Report, Section};
use crate::maps::Role;
use svg::Document;
use svg::node::element::{Group, Rectangle, Text};

const COLUMNS: usize = 2;
const PANEL_WIDTH: f64 = 460.0;
const LABEL_WIDTH: f64 = 140.0;
const LONGEST_BAR: f64 = 260.0;
const LINE: f64 = 17.0;
const MARGIN: f64 = 16.0;
const MOST_PANELS: usize = 12;

const OURS: &str = "#d55e00";
const UNSYNCHRONISED: &str = "#a6a6a6";
const PEER: &str = "#0072b2";

fn is_headline(row: &&Comparison) -> bool {
    match row.section {
        Section::TraceHit | Section::Send => true,
        Section::Fill => !row.case.ends_with("keys"),
        Section::UniformHit | Section::UniformMiss => row.case == "1024 keys, random",
        _ => false,
    }
}

pub fn render(report: &Report) -> String {
    let all = &report.results.comparisons;
    let mut rows: Vec<_> = all.iter().filter(is_headline).collect();
    if rows.is_empty() {
        rows.extend(all.iter().take(MOST_PANELS));
    }
    let mut document = Document::new()
        .set("font-family", "sans-serif")
        .set("font-size", 12)
        .add(Rectangle::new().set("width", "100%").set("height", "100%").set("fill", "white"))
        .add(label(
            &format!("Medians; each panel has its own scale. {}", report.conditions()),
            MARGIN,
            24.0,
        ));
    for (index, (name, colour)) in
        (0..).zip([("mcache", OURS), ("unsynchronised", UNSYNCHRONISED), ("others", PEER)])
    {
        let x = MARGIN + 140.0 * f64::from(index);
        document = document.add(bar(x, 46.0, 12.0, colour)).add(label(name, x + 18.0, 46.0));
    }
    let mut top = 80.0;
    for band in rows.chunks(COLUMNS) {
        for (column, row) in band.iter().enumerate() {
            let left = MARGIN + PANEL_WIDTH * column as f64;
            document =
                document.add(panel(row).set("transform", format!("translate({left} {top})")));
        }
        let lines = band.iter().map(|row| row.series.len()).max().unwrap_or(0);
        top += LINE * (lines as f64 + 2.5);
    }
    let width = PANEL_WIDTH * COLUMNS as f64 + MARGIN;
    document
        .set("width", width)
        .set("height", top)
        .set("viewBox", (0.0, 0.0, width, top))
        .to_string()
}

fn panel(row: &Comparison) -> Group {
    let mut series: Vec<_> = row.series.iter().collect();
    series.sort_by(|a, b| a.estimate.median.total_cmp(&b.estimate.median));
    let largest = series.last().map_or(1.0, |last| last.estimate.median.max(f64::MIN_POSITIVE));
    let title = label(&format!("{}: {}", row.section.title(), row.case), 0.0, 0.0)
        .set("font-weight", "bold");
    (1..).zip(series).fold(Group::new().add(title), |panel, (line, series)| {
        let (y, length) =
            (4.0 + LINE * f64::from(line), LONGEST_BAR * series.estimate.median / largest);
        let colour = match series.role {
            Role::Subject => OURS,
            Role::Floor | Role::Hashbrown => UNSYNCHRONISED,
            _ => PEER,
        };
        panel
            .add(label(&series.name, LABEL_WIDTH - 6.0, y).set("text-anchor", "end"))
            .add(bar(LABEL_WIDTH, y, length, colour))
            .add(label(&figure(series.estimate.median), LABEL_WIDTH + length + 5.0, y))
    })
}

fn label(text: &str, x: f64, baseline: f64) -> Text {
    Text::new(text).set("x", x.round()).set("y", baseline)
}

fn bar(x: f64, baseline: f64, length: f64, colour: &str) -> Rectangle {
    let outline = Rectangle::new().set("x", x).set("y", baseline - 10.0).set("height", 12);
    outline.set("width", format!("{length:.1}")).set("fill", colour)
}
