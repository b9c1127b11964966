//! Work and stack grow no faster than the job. Work is counted in instructions, by single steps.

use super::{allocator, new_runtime, word};
use crate::scenario::run::Run;
use crate::scenario::stop::count_steps;
use crate::scenario::tally::{ROUNDS, require};
use cache_core::dispatch::{Class, Runtime};

/// How much the count may grow, where the job does not and where it grows tenfold.
const FLAT: f64 = 1.3;
const LINEAR: f64 = 12.0;

/// A job prepares classes of some size, and hands its work over to be counted.
type Job = fn(usize, Counter);
type Counter<'a> = &'a mut dyn FnMut(&mut dyn FnMut());

const JOBS: &[(&str, f64, Job)] = &[
    ("An exchange beside idle classes", FLAT, |size, count| {
        let (runtime, classes) = siblings(size);
        count(&mut || exchange_and_send(&runtime, &classes[0]));
    }),
    ("An exchange at the foot of a chain", FLAT, |size, count| {
        let (runtime, classes) = chain(size, |_, _| ());
        define_two(&runtime, &classes[size]);
        exchange_and_send(&runtime, &classes[size]);
        count(&mut || exchange_and_send(&runtime, &classes[size]));
    }),
    ("A second flush of every cache", FLAT, |size, count| {
        let (runtime, classes) = siblings(size);
        classes.iter().for_each(|class| _ = runtime.send(class, word(1)));
        runtime.flush_all();
        count(&mut || runtime.flush_all());
    }),
    ("A change above idle classes", FLAT, |size, count| {
        let (runtime, classes) = siblings(size);
        count(&mut || _ = runtime.replace_method(&classes[0], word(1), word(3)).unwrap());
    }),
    ("Destroying one class of many", FLAT, |size, count| {
        let (runtime, mut classes) = siblings(size);
        count(&mut || runtime.destroy(classes.swap_remove(1)).unwrap());
    }),
    ("Moving a leaf to the foot of a chain", FLAT, |size, count| {
        let (runtime, classes) = chain(size, |_, _| ());
        let leaf = runtime.new_class("Leaf", None).unwrap();
        define_two(&runtime, &leaf);
        runtime.send(&classes[size], word(1));
        count(&mut || {
            runtime.set_superclass(&leaf, classes.last()).unwrap();
            runtime.send(&leaf, word(1));
        });
    }),
    ("Moving a chain under a root", FLAT, |size, count| {
        let (runtime, classes) = chain(size, |_, _| ());
        let root = runtime.new_class("Root", None).unwrap();
        count(&mut || runtime.set_superclass(&classes[0], Some(&root)).unwrap());
    }),
    ("Making the foot of a constant chain constant", FLAT, |size, count| {
        let (runtime, classes) = chain(size, |_, _| ());
        classes[..size].iter().for_each(|class| runtime.make_constant(class).unwrap());
        count(&mut || runtime.make_constant(&classes[size]).unwrap());
    }),
    ("A first send through a chain of initializers", LINEAR, |size, count| {
        // Each is refused, but only after the look at the initializers above that a send takes.
        let (runtime, classes) = chain(size, |runtime, class| _ = runtime.make_constant(class));
        count(&mut || _ = runtime.send(&classes[size], word(1)));
    }),
];

pub fn instructions(run: &Run) {
    super::start(run);
    // A step costs tens of microseconds in a virtual machine.
    let few = if run.plan.share.as_secs() == 0 { 3 } else { 20 };
    let many = 10 * few;
    let steps = |job: Job, size, most| {
        let mut steps = 0;
        job(size, &mut |work| {
            // A collection that fell due would be counted too.
            run.settle();
            // What one `malloc` costs depends on all that the process has freed before.
            steps = count_steps(most, |_, _| !allocator::is_in_system(), work);
        });
        steps
    };
    for &(what, growth, job) in JOBS {
        // Once uncounted, so that neither count has first uses in it.
        job(many, &mut |work| work());
        let small = steps(job, few, u32::MAX);
        let most = (f64::from(small) * growth) as u32;
        require!(
            steps(job, many, most) < most,
            Terminates,
            "{what} takes {small} instructions with {few} classes, and over {most} with {many}."
        );
        ROUNDS.add(1);
    }
}

/// A frame for each class would overflow the stack many times over.
pub fn stack(run: &Run) {
    const DEPTH: usize = 5000;
    super::start(run);
    let work = || {
        let (runtime, mut classes) = chain(DEPTH, |_, _| ());
        let lowest = classes[DEPTH].clone();
        for class in classes.iter().rev() {
            runtime.make_constant(class).unwrap();
            runtime.make_constant(&class.metaclass().unwrap()).unwrap();
        }
        for class in [lowest.clone(), lowest.metaclass().unwrap()] {
            let methods = [runtime.send(&class, word(1)), runtime.send(&class, word(1))];
            require!(methods == [word(1); 2], RightValue, "A deep class gave {methods:?}.");
        }
        runtime.set_superclass(&classes[0], Some(&lowest)).unwrap_err();
        runtime.flush(&classes[0]).unwrap();
        classes.clear();
        drop(runtime);
        drop(lowest);
        ROUNDS.add(1);
    };
    let thread = std::thread::Builder::new().stack_size(48 << 10).spawn(work);
    thread.expect("there is room for a thread").join().unwrap();
}

fn exchange_and_send(runtime: &Runtime, class: &Class) {
    runtime.exchange((class, word(1)), (class, word(2))).unwrap();
    runtime.send(class, word(1));
}

fn define_two(runtime: &Runtime, class: &Class) {
    runtime.attach_category(class, [(word(1), word(1)), (word(2), word(2))]).unwrap();
}

fn rooted() -> (Runtime, Vec<Class>) {
    let runtime = new_runtime();
    let root = runtime.new_class("Root", None).unwrap();
    define_two(&runtime, &root);
    (runtime, vec![root])
}

/// A root, and so many classes directly under it.
fn siblings(count: usize) -> (Runtime, Vec<Class>) {
    let (runtime, mut classes) = rooted();
    for _ in 0..count {
        classes.push(runtime.new_class("Sibling", classes.first()).unwrap());
    }
    (runtime, classes)
}

/// A root, and so many classes each under the one before.
fn chain(depth: usize, initializer: fn(&Runtime, &Class)) -> (Runtime, Vec<Class>) {
    let (runtime, mut classes) = rooted();
    for _ in 0..depth {
        classes.push(runtime.new_class_with("Link", classes.last(), initializer).unwrap());
    }
    (runtime, classes)
}
