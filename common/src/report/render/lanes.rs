//! An interleaving in HTML: a lane for each thread, the source beside each step, and an arrow from
//! each read to its store. The page runs no script, so every row's height is settled here.

use super::columns::{lines, width};
use super::words;
use crate::report::{Failure, Step};
use maud::{Markup, html};

// In pixels. page.css sets the font that these suit.
const CHARACTER: f64 = 7.5;
const LINE: f64 = 16.0;
const NUMBERS: f64 = 32.0;
const HEADING: f64 = 28.0;
/// The space to the left of each lane, for the arrows.
const GUTTER: f64 = 40.0;
/// Around a step's text, on each side.
const PADDING: f64 = 7.0;

/// The characters that the lanes share, and the fewest that one gets.
const ALL_LANES: usize = 78;
const NARROWEST: usize = 20;
/// The characters in a line of source.
const CODE: usize = 64;

struct Geometry {
    /// In characters.
    lane: usize,
    /// Where each step's row starts, and then where the last one ends.
    tops: Vec<f64>,
}

impl Geometry {
    fn new(failure: &Failure, lanes: usize) -> Self {
        let longest = failure.steps.iter().flat_map(texts).map(|text| width(&text)).max();
        let lane = longest.unwrap_or(0).min(ALL_LANES / lanes).max(NARROWEST);
        let mut tops = vec![HEADING];
        for step in &failure.steps {
            let in_box: usize = texts(step).iter().map(|text| lines(text, lane).len()).sum();
            let beside = 1 + lines(code(step), CODE).len();
            tops.push(tops[tops.len() - 1] + in_box.max(beside) as f64 * LINE + 1.5 * PADDING);
        }
        Self { lane, tops }
    }

    fn box_width(&self) -> f64 {
        self.lane as f64 * CHARACTER + 2.0 * PADDING
    }

    fn left(&self, lane: usize) -> f64 {
        NUMBERS + GUTTER + lane as f64 * (GUTTER + self.box_width())
    }

    fn middle(&self, step: usize) -> f64 {
        (self.tops[step] + self.tops[step + 1]) / 2.0
    }

    /// From the side of one box to the side of another, each given by its lane and height.
    fn arrow(&self, (from, from_y): (usize, f64), (to, to_y): (usize, f64)) -> Markup {
        let side = |lane: usize, other: usize| match other > lane {
            true => (self.left(lane) + self.box_width(), 1.0),
            false => (self.left(lane), -1.0),
        };
        let ((from_x, outwards), (to_x, backwards)) = (side(from, to), side(to, from));
        let (leave, arrive) = (from_x + outwards * GUTTER * 0.8, to_x + backwards * GUTTER * 0.8);
        let neck = to_x + backwards * 7.0;
        html! {
            path d=(format!("M{from_x} {from_y}C{leave} {from_y} {arrive} {to_y} {neck} {to_y}")) {}
            polygon points=(format!("{to_x},{to_y} {neck},{} {neck},{}", to_y - 4.0, to_y + 4.0)) {}
        }
    }
}

/// The two parts of a step's box, each of which starts a line.
fn texts(step: &Step) -> [String; 2] {
    [format!("{}{}", step.site, if step.stale { " (stale)" } else { "" }), step.text.clone()]
}

fn code(step: &Step) -> &str {
    step.code.as_deref().unwrap_or_default().trim()
}

fn broken(text: &str, columns: usize) -> Markup {
    html! { @for line in lines(text, columns) { (line) br; } }
}

pub(super) fn render(failure: &Failure) -> Markup {
    let lanes = words::lanes(failure);
    let geometry = Geometry::new(failure, lanes.len());
    let (right, bottom) = (geometry.left(lanes.len()), geometry.tops[failure.steps.len()]);
    let in_lane = |lane| format!("left:{}px;width:{}px", geometry.left(lane), geometry.box_width());
    let end = |index: usize| {
        Some((words::lane_of(&lanes, failure.steps.get(index)?), geometry.middle(index)))
    };
    // A stale read of no step's store saw what was there before the first.
    let store_of = |step: &Step| match step.reads_from {
        Some(index) => end(index),
        None => step.stale.then(|| (words::lane_of(&lanes, step), HEADING / 2.0)),
    };
    html! {
        div.scroll { div.lanes {
            div.row style=(format!("height:{HEADING}px;padding-left:{right}px")) {
                @for (lane, (_, name)) in lanes.iter().enumerate() {
                    div.lane style=(format!("{};height:{bottom}px", in_lane(lane))) { b title=(name) { (name) } }
                }
            }
            svg width=(right) height=(bottom) aria-hidden="true" {
                @for (index, step) in failure.steps.iter().enumerate() {
                    @if let Some((read, store)) = end(index).zip(store_of(step)) {
                        g.arrow.stale[step.stale] { (geometry.arrow(read, store)) }
                    }
                }
            }
            @for (index, step) in failure.steps.iter().enumerate() {
                @let height = geometry.tops[index + 1] - geometry.tops[index];
                div.row style=(format!("height:{height}px;padding-left:{right}px")) {
                    span.ordinal { (index + 1) }
                    div.step.stale[step.stale] style=(in_lane(words::lane_of(&lanes, step)))
                        title=[step.reads_from.map(|store| format!("reads from step {}", store.saturating_add(1)))] {
                        @let [title, text] = texts(step);
                        div { b { (broken(&title, geometry.lane)) } }
                        div { (broken(&text, geometry.lane)) }
                    }
                    (source(failure, step))
                }
            }
        } }
    }
}

fn source(failure: &Failure, step: &Step) -> Markup {
    let Some(source) = &step.source else { return html! {} };
    html! {
        div.source.fault[failure.at.iter().any(|place| words::is_at(step, place))] {
            div.quiet { (source) @if let Some(function) = &step.function { " in " (function) } }
            div { (broken(code(step), CODE)) }
        }
    }
}
