//! The report as tables, for a terminal or as Markdown.

use super::targets::Outcome;
use super::{Comparison, Report};
use crate::measure::Estimate;
use comfy_table::{CellAlignment, Table, presets};

const LEGEND: &str = "A figure is a median, ± half the distance between the quartiles. \
    A figure with × is a multiple of the row's first, and ~ marks one whose spread is over 10%.";
const WIDE_SPREAD: f64 = 0.1;

pub fn render(report: &Report, markdown: bool) -> String {
    let style = Style { markdown };
    let mut parts = vec![format!("{}.", report.conditions()), LEGEND.into()];
    let sections = report.results.comparisons.chunk_by(|a, b| a.section == b.section);
    parts.extend(sections.map(|rows| style.section(rows)));
    parts.extend(style.missed(&report.targets));
    parts.push(style.targets(&report.targets));
    parts.extend(report.results.notes.iter().cloned());
    parts.join("\n\n") + "\n"
}

/// Three digits, or the whole number.
pub fn figure(value: f64) -> String {
    let decimals = match value {
        _ if value >= 100.0 || value.fract() == 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn with_spread(estimate: Estimate) -> String {
    match estimate.spread {
        0.0 => figure(estimate.median),
        spread => format!("{} ±{:.0}%", figure(estimate.median), spread * 100.0),
    }
}

struct Style {
    markdown: bool,
}

impl Style {
    fn table(
        &self,
        title: &str,
        header: Vec<String>,
        rows: impl Iterator<Item = Vec<String>>,
    ) -> String {
        let mut table = Table::new();
        table.load_style(if self.markdown { presets::ASCII_MARKDOWN } else { presets::NOTHING });
        table.set_header(header).add_rows(rows);
        table
            .column_iter_mut()
            .skip(1)
            .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        let heading = if self.markdown { format!("### {title}\n") } else { title.into() };
        format!("{heading}\n{}", table.trim_fmt())
    }

    fn section(&self, rows: &[Comparison]) -> String {
        let section = rows[0].section;
        // Stacked, to fit a terminal.
        let stack = |name: &str| {
            if self.markdown {
                name.into()
            } else {
                name.replace(' ', "\n").replace("objc4-", "objc4\n")
            }
        };
        let names = rows[0].series.iter().map(|series| stack(&series.name));
        let cells = |row: &Comparison| {
            let figures = row.series.iter().enumerate().map(|(column, series)| {
                if column == 0 || !section.shows_ratios() {
                    return with_spread(series.estimate);
                }
                let ratio = series.over(&row.series[0]);
                format!(
                    "{}{}×",
                    if ratio.spread > WIDE_SPREAD { "~" } else { "" },
                    figure(ratio.median)
                )
            });
            [row.case.clone()].into_iter().chain(figures).collect()
        };
        self.table(
            section.title(),
            [section.to_string()].into_iter().chain(names).collect(),
            rows.iter().map(cells),
        )
    }

    fn missed(&self, targets: &[Outcome]) -> Option<String> {
        let rows = targets.iter().flat_map(|target| {
            let missed = target.cases.iter().filter(|case| !case.met);
            missed.map(|case| {
                vec![
                    target.name.into(),
                    target.bound.to_string(),
                    case.name.clone(),
                    with_spread(case.figure),
                ]
            })
        });
        let header = ["Target", "Bound", "Case", "Figure"].map(String::from).into();
        let any_missed = targets.iter().any(|target| target.met == Some(false));
        any_missed.then(|| self.table("Cases that miss a target", header, rows))
    }

    fn targets(&self, targets: &[Outcome]) -> String {
        let cells = |target: &Outcome| {
            let met = target.cases.iter().filter(|case| case.met).count();
            let verdict = match target.cases.len() - met {
                0 => format!("met in {met} of {met}"),
                missed => format!("MISSED in {missed} of {}", target.cases.len()),
            };
            let worst = target.cases.first().map(|case| with_spread(case.figure));
            vec![target.name.into(), target.bound.to_string(), worst.unwrap_or_default(), verdict]
        };
        let header = ["Target", "Bound", "Worst case", "Verdict"].map(String::from).into();
        let measured = targets.iter().filter(|target| target.met.is_some());
        self.table("Targets", header, measured.map(cells))
    }
}
