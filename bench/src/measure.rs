//! Contenders take turns, and their samples are compared round by round.

use crate::maps::{Map, Role};
use serde::{Deserialize, Serialize};

pub struct Entrant<'a> {
    name: String,
    role: Role,
    sample: Box<dyn FnMut() -> f64 + 'a>,
}

impl<'a> Entrant<'a> {
    pub fn new(name: impl Into<String>, role: Role, sample: impl FnMut() -> f64 + 'a) -> Self {
        Self { name: name.into(), role, sample: Box::new(sample) }
    }

    pub fn of<M: Map>(sample: impl FnMut() -> f64 + 'a) -> Self {
        Self::new(M::NAME, M::ROLE, sample)
    }
}

/// One sample from each entrant per round, in an order that is shuffled each round.
pub fn take_turns<'a>(
    rounds: usize,
    entrants: impl IntoIterator<Item = Entrant<'a>>,
) -> Vec<Series> {
    let mut entrants: Vec<_> = entrants.into_iter().map(|entrant| (entrant, Vec::new())).collect();
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..rounds {
        let mut turns: Vec<_> = entrants.iter_mut().collect();
        random.shuffle(&mut turns);
        for (entrant, samples) in turns {
            samples.push((entrant.sample)());
        }
    }
    entrants
        .into_iter()
        .map(|(entrant, samples)| Series::new(entrant.name, entrant.role, samples))
        .collect()
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Series {
    pub name: String,
    pub role: Role,
    #[serde(flatten)]
    pub estimate: Estimate,
    pub samples: Vec<f64>,
}

impl Series {
    pub fn new(name: impl Into<String>, role: Role, samples: Vec<f64>) -> Self {
        Self { name: name.into(), role, estimate: Estimate::of(samples.clone()), samples }
    }

    /// The ratio within each round, which cancels a slow drift in the machine's speed.
    pub fn over(&self, other: &Self) -> Estimate {
        Estimate::of(
            self.samples.iter().zip(&other.samples).map(|(this, other)| this / other).collect(),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub median: f64,
    /// Half the distance between the quartiles, as a fraction of the median.
    pub spread: f64,
}

impl Estimate {
    fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let quantile = |fraction: f64| {
            let position = fraction * (samples.len() - 1) as f64;
            let (below, above) = (samples[position as usize], samples[position.ceil() as usize]);
            below + (above - below) * position.fract()
        };
        let (median, range) = (quantile(0.5), quantile(0.75) - quantile(0.25));
        Self { median, spread: if range == 0.0 { 0.0 } else { range / 2.0 / median } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_moves_neither_median_nor_spread() {
        let estimate = Estimate::of(vec![11.0, 900.0, 9.0, 10.0, 8.0]);
        assert_eq!(estimate, Estimate { median: 10.0, spread: 0.1 });
    }

    #[test]
    fn ratios_cancel_drift() {
        let series = |samples: [f64; 3]| Series::new("", Role::Other, samples.into());
        let ratio = series([2.0, 4.0, 8.0]).over(&series([1.0, 2.0, 4.0]));
        assert_eq!(ratio, Estimate { median: 2.0, spread: 0.0 });
    }
}
