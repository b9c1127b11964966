//! Random class operations against a plain superclass walk.

use std::collections::HashMap;
use std::num::NonZeroUsize;

use cache_core::dispatch::{Class, Runtime};
use cache_core::profile::Profile;
use proptest::prelude::*;

use crate::for_each_profile;
use crate::support::{seeded, word};

const CLASSES: usize = 6;
const SELECTORS: usize = 7;
const FORWARD: NonZeroUsize = NonZeroUsize::MAX;

/// Class n's metaclass is number `CLASSES + n`.
#[derive(Default)]
struct Walk {
    superclass: [Option<usize>; CLASSES],
    methods: HashMap<(usize, NonZeroUsize), NonZeroUsize>,
}

impl Walk {
    fn ancestry(&self, class: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(class), |&class| match class.checked_sub(CLASSES) {
            None => self.superclass[class],
            Some(ordinary) => {
                Some(self.superclass[ordinary].map_or(ordinary, |above| above + CLASSES))
            }
        })
    }

    fn send(&self, class: usize, selector: NonZeroUsize) -> NonZeroUsize {
        self.ancestry(class)
            .find_map(|class| self.methods.get(&(class, selector)).copied())
            .unwrap_or(FORWARD)
    }
}

for_each_profile!(sends_agree_with_a_walk);
fn sends_agree_with_a_walk<P: Profile>() {
    let method = || (0..2 * CLASSES, 1..=SELECTORS);
    proptest!(seeded(48), |(calls in prop::collection::vec((0..24_u8, method(), method()), 0..250))| {
        let runtime = Runtime::<NonZeroUsize, NonZeroUsize, P>::new(FORWARD);
        let mut classes: Vec<Class<_, _, P>> = (0..CLASSES).map(|_| runtime.new_class("", None).unwrap()).collect();
        classes.extend(classes.clone().iter().filter_map(Class::metaclass));
        let mut walk = Walk::default();

        for (step, (kind, (a, first), (b, second))) in calls.into_iter().enumerate() {
            let (first, second, new) = (word(first), word(second), word(step + 1));
            match kind {
                0 | 1 => {
                    let added = runtime.add_method(&classes[a], first, new).is_ok();
                    prop_assert_eq!(added, *walk.methods.entry((a, first)).or_insert(new) == new);
                }
                2 => prop_assert_eq!(runtime.replace_method(&classes[a], first, new), Ok(walk.methods.insert((a, first), new))),
                3 => {
                    runtime.attach_category(&classes[a], [(first, new), (second, new)]).unwrap();
                    walk.methods.extend([((a, first), new), ((a, second), new)]);
                }
                4..=6 => {
                    let both = walk.methods.get(&(a, first)).copied().zip(walk.methods.get(&(b, second)).copied());
                    prop_assert_eq!(runtime.exchange((&classes[a], first), (&classes[b], second)).is_ok(), both.is_some());
                    walk.methods.extend(both.into_iter().flat_map(|(x, y)| [((a, first), y), ((b, second), x)]));
                }
                7..=9 => {
                    let (class, above) = (a % CLASSES, (kind != 7 || b < 4).then_some(b % CLASSES));
                    let is_cycle = above.is_some_and(|above| walk.ancestry(above).any(|other| other == class));
                    let result = runtime.set_superclass(&classes[class], above.map(|above| &classes[above]));
                    prop_assert_eq!(result.is_err(), is_cycle);
                    if !is_cycle {
                        walk.superclass[class] = above;
                    }
                }
                10 => runtime.flush(&classes[a]).unwrap(),
                11 => drop(runtime.make_constant(&classes[a])),
                _ => prop_assert_eq!(runtime.send(&classes[a], first), walk.send(a, first)),
            }
            for (index, class) in classes.iter().enumerate() {
                for selector in (1..=SELECTORS).map(word) {
                    prop_assert!(runtime.cached(class, selector).is_none_or(|method| method == walk.send(index, selector)));
                }
            }
        }
    });
}
