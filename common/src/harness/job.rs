//! A check that has yet to run.

use super::Lost;
use crate::report::{Check, Engine, Failure, Property};
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

pub struct Job {
    pub name: String,
    pub engine: Engine,
    pub properties: Vec<Property>,
    pub timeout: Duration,
    /// The property that a crash violates; a hang then violates `terminates`. With `None`, both
    /// are inconclusive.
    pub crash_violates: Option<Property>,
    /// For a check that names no back end of its own, as after a crash.
    pub backend: Option<String>,
    /// For a failure that names no command to repeat it.
    pub repeat: Option<String>,
    pub run: Box<dyn Fn() -> Check>,
}

impl Job {
    /// A job on the real code, where a crash or a hang is a violation.
    pub fn new(
        name: impl Into<String>,
        engine: Engine,
        properties: &[Property],
        timeout: Duration,
        run: impl Fn() -> Check + 'static,
    ) -> Self {
        let likeliest = properties.iter().find(|&&property| property == Property::NoUseAfterFree);
        Self {
            name: name.into(),
            engine,
            properties: properties.to_vec(),
            timeout,
            crash_violates: Some(*likeliest.or(properties.first()).unwrap_or(&Property::InBounds)),
            backend: None,
            repeat: None,
            run: Box::new(run),
        }
    }

    /// For models and mutants, where a crash or a hang proves nothing.
    pub fn crash_is_inconclusive(self) -> Self {
        Self { crash_violates: None, ..self }
    }

    pub fn with_backend(self, backend: impl ToString) -> Self {
        Self { backend: Some(backend.to_string()), ..self }
    }

    pub fn with_repeat(self, command: impl Into<String>) -> Self {
        Self { repeat: Some(command.into()), ..self }
    }

    /// Makes a check of what the child gave, filling in whatever it left blank.
    pub(super) fn conclude(&self, outcome: Result<Check, Lost>, took: Duration) -> Check {
        let mut check = outcome.unwrap_or_else(|lost| self.explain(lost));
        if check.name.is_empty() {
            check = check.named(&self.name, self.engine);
        }
        if check.properties.is_empty() {
            check.properties.clone_from(&self.properties);
        }
        check.backend = check.backend.or_else(|| self.backend.clone());
        if let Some(failure) = &mut check.failure {
            failure.repeat = failure.repeat.take().or_else(|| self.repeat.clone());
        }
        check.seconds = took.as_millis() as f64 / 1000.0;
        check
    }

    fn explain(&self, lost: Lost) -> Check {
        match (&lost, self.crash_violates) {
            (Lost::Crashed { status, .. }, _) if status.signal() == Some(libc::SIGKILL) => {
                Check::inconclusive("killed from outside (SIGKILL), perhaps for want of memory")
            }
            (Lost::Crashed { status, output }, Some(property)) => {
                let failure = Failure::new(property, format!("The process crashed with {status}."));
                let note = (!output.is_empty()).then(|| output.clone());
                Check { note, ..Check::failed(0, failure) }
            }
            (Lost::Crashed { .. }, None) => {
                Check::inconclusive(format!("crashed for another reason: {lost}"))
            }
            (Lost::Hung(_), Some(_)) => Check::failed(
                0,
                Failure::new(Property::Terminates, format!("The process hung: {lost}.")),
            ),
            _ => Check::inconclusive(lost.to_string()),
        }
    }
}
