//! Help for a mistyped name.

const SUGGESTIONS: usize = 3;

/// An error such as `unknown site "publsh-mask"; the nearest are publish-mask, ...`.
pub fn unknown<N: AsRef<str>>(
    kind: &str,
    word: &str,
    known: impl IntoIterator<Item = N>,
) -> String {
    let lowercase = word.to_lowercase();
    let likeness =
        |name: &str| f64::from(name.contains(&lowercase)) + strsim::jaro_winkler(&lowercase, name);
    let mut known: Vec<(f64, N)> =
        known.into_iter().map(|name| (likeness(name.as_ref()), name)).collect();
    known.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let nearest: Vec<&str> =
        known.iter().take(SUGGESTIONS).map(|(_, name)| name.as_ref()).collect();
    format!("unknown {kind} {word:?}; the nearest are {}", nearest.join(", "))
}
