//! A scenario's set-up and threads.

use std::sync::Arc;

use super::actor::Actor;
use super::classes::Initializers;
use crate::models::model::kernel::Habit;

pub type Part = Arc<dyn Fn(&Actor) + Send + Sync>;

pub struct Role {
    pub name: &'static str,
    pub habit: Habit,
    pub part: Part,
}

pub struct Script {
    /// Runs alone, before the race.
    pub setup: Part,
    pub roles: Vec<Role>,
    /// Set if the race is over a class hierarchy rather than a bare cache.
    pub classes: Option<Initializers>,
}

impl Script {
    pub fn given(setup: impl Fn(&Actor) + Send + Sync + 'static) -> Self {
        Self { setup: Arc::new(setup), roles: Vec::new(), classes: None }
    }

    /// Starts from a cache into which these keys were inserted.
    pub fn holding(keys: impl Into<Vec<usize>>) -> Self {
        let keys = keys.into();
        Self::given(move |me| me.insert_all(&keys))
    }

    pub fn with_classes(self, initializers: Initializers) -> Self {
        Self { classes: Some(initializers), ..self }
    }

    pub fn thread(self, name: &'static str, part: impl Fn(&Actor) + Send + Sync + 'static) -> Self {
        self.odd_thread(name, Habit::Ordinary, part)
    }

    pub fn odd_thread(
        mut self,
        name: &'static str,
        habit: Habit,
        part: impl Fn(&Actor) + Send + Sync + 'static,
    ) -> Self {
        self.roles.push(Role { name, habit, part: Arc::new(part) });
        self
    }
}

/// The habit of a thread whose first lookup another handler interrupts after so many loads.
pub fn interrupted(loads: usize, handler: impl Fn(&Actor) + Send + Sync + 'static) -> Habit {
    Habit::Interrupted(loads, Arc::new(move || handler(&Actor::current())))
}
