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
    let mut known: Vec<N> = known.into_iter().collect();
    known.sort_by(|a, b| likeness(b.as_ref()).total_cmp(&likeness(a.as_ref())));
    let nearest: Vec<&str> = known.iter().take(SUGGESTIONS).map(N::as_ref).collect();
    format!("unknown {kind} {word:?}; the nearest are {}", nearest.join(", "))
}
