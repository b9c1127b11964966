//! The fixed vocabulary of reports.

use serde::{Deserialize, Serialize};

/// Gives each variant one spelling, for JSON and for people.
macro_rules! vocabulary {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $name:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum $type {
            $(#[serde(rename = $name)] $variant,)+
        }

        impl $type {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }
    };
}

vocabulary! {
    /// Ordered from best to worst. Only a check can be skipped.
    Verdict {
        Skipped = "skipped",
        Pass = "pass",
        Inconclusive = "inconclusive",
        Fail = "fail",
    }
}

vocabulary! {
    Engine {
        Loom = "loom",
        Shuttle = "shuttle",
        Stress = "stress",
        Trace = "trace",
        Step = "step",
        Binary = "binary",
        Litmus = "litmus",
        Rc11 = "rc11",
        Host = "host",
        Kernel = "kernel",
        Contract = "contract",
    }
}

vocabulary! {
    Property {
        InBounds = "in-bounds",
        RightValue = "right-value",
        NoUseAfterFree = "no-use-after-free",
        Terminates = "terminates",
        Finds = "finds",
        Fresh = "fresh",
        Publishes = "publishes",
        FillsOnce = "fills-once",
        Frees = "frees",
        RaceFree = "race-free",
        Assertions = "assertions",
        Harmless = "harmless",
    }
}
