//! Classes: lookups, initializers and errors.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Mutex, OnceLock, mpsc};
use std::thread;

use cache_core::Error;
use cache_core::dispatch::{Class, Runtime};

use crate::support::{alone, gettid, in_fork, is_asleep, word};

const FORWARD: usize = 999;

type Initializer = dyn FnOnce(&Runtime, &Class) + Send;

fn family() -> (Runtime, Class, Class) {
    let runtime = Runtime::new(word(FORWARD));
    let root = runtime.new_class("Root", None).unwrap();
    let leaf = runtime.new_class("Leaf", Some(&root)).unwrap();
    runtime.add_method(&root, word(1), word(10)).unwrap();
    (runtime, root, leaf)
}

#[test]
fn a_send_fills_the_receiver_s_cache_even_with_the_forwarder() {
    let (runtime, root, leaf) = family();
    assert_eq!(runtime.cached(&leaf, word(1)), None);
    assert_eq!(
        (runtime.send(&leaf, word(1)), runtime.send(&leaf, word(2))),
        (word(10), word(FORWARD))
    );
    assert_eq!(
        (runtime.cached(&leaf, word(1)), runtime.cached(&root, word(1))),
        (Some(word(10)), None)
    );
    assert_eq!(runtime.cached(&leaf, word(2)), Some(word(FORWARD)));
    assert_eq!(
        (runtime.own_method(&leaf, word(1)), runtime.own_method(&root, word(1))),
        (None, Some(word(10)))
    );
}

#[test]
fn metaclasses_mirror_their_classes_and_end_at_the_root() {
    let (runtime, root, leaf) = family();
    let (root_meta, leaf_meta) = (root.metaclass().unwrap(), leaf.metaclass().unwrap());
    assert_eq!(
        format!("{leaf_meta:?} {runtime:?}"),
        r#"Class("+Leaf") Runtime { profile: "default", .. }"#
    );
    assert_eq!(runtime.superclass(&leaf_meta), Some(root_meta.clone()));
    assert_eq!(
        (runtime.superclass(&root_meta), runtime.superclass(&root)),
        (Some(root.clone()), None)
    );
    assert!(leaf_meta.metaclass().is_none() && leaf_meta != leaf);
    leaf.flags().set(4);
    assert_eq!((leaf.flags().get(), leaf_meta.flags().get()), (4, 0));
    assert_eq!(runtime.send(&leaf_meta, word(1)), word(10));
}

#[test]
fn a_flush_reaches_subclasses_and_nothing_above() {
    let (runtime, root, leaf) = family();
    let refill = || [&root, &leaf].map(|class| runtime.send(class, word(1)));
    let cached = || [&root, &leaf].map(|class| runtime.cached(class, word(1)).is_some());
    refill();
    runtime.flush(&leaf).unwrap();
    assert_eq!(cached(), [true, false]);
    refill();
    runtime.flush(&root).unwrap();
    assert_eq!(cached(), [false, false]);
    refill();
    runtime.flush_all();
    assert_eq!(cached(), [false, false]);
}

#[test]
fn a_constant_class_caches_what_it_inherits_in_its_fallback() {
    let (runtime, root, leaf) = family();
    runtime.add_method(&leaf, word(2), word(20)).unwrap();
    runtime.make_constant(&leaf).unwrap();
    assert_eq!(
        (runtime.cached(&leaf, word(2)), runtime.cached(&leaf, word(1))),
        (Some(word(20)), None)
    );
    runtime.send(&leaf, word(1));
    assert_eq!([&root, &leaf].map(|class| runtime.cached(class, word(1))), [Some(word(10)); 2]);
    runtime.flush(&root).unwrap();
    assert_eq!(runtime.cached(&leaf, word(2)), None);
    runtime.send(&leaf, word(1));
    assert_eq!(
        (runtime.cached(&root, word(1)), runtime.make_constant(&leaf)),
        (None, Err(Error::Constant))
    );
}

#[test]
fn bad_changes_are_named() {
    let (runtime, root, leaf) = family();
    let (_other, stranger, _) = family();
    assert_eq!(runtime.set_superclass(&root, Some(&leaf)), Err(Error::SuperclassCycle));
    assert_eq!(runtime.set_superclass(&root, Some(&root)), Err(Error::SuperclassCycle));
    assert_eq!(runtime.new_class("", root.metaclass().as_ref()), Err(Error::Metaclass));
    assert_eq!(runtime.add_method(&root, word(1), word(11)), Err(Error::DuplicateMethod));
    assert_eq!(runtime.exchange((&root, word(1)), (&leaf, word(1))), Err(Error::UnknownMethod));
    assert_eq!(runtime.flush(&stranger), Err(Error::UnknownClass));
    assert_eq!(runtime.destroy(root.clone()), Err(Error::HasSubclasses));
    assert_eq!(runtime.send(&leaf, word(1)), word(10));

    let pointers = Runtime::<*const u8, *const u8>::new(std::ptr::null());
    let class = pointers.new_class("", None).unwrap();
    assert_eq!(pointers.add_method(&class, std::ptr::null(), &1), Err(Error::Zero));
    assert_eq!(pointers.add_method(&class, &1, std::ptr::null()), Err(Error::Zero));
    assert!(pointers.send(&class, &1).is_null());
}

#[test]
fn destroying_a_class_frees_its_table_at_once() {
    alone(&["auto"], || {
        let (runtime, root, leaf) = family();
        runtime.send(&leaf, word(1));
        runtime.destroy(leaf).unwrap();
        let statistics = cache_core::statistics();
        assert_eq!(
            (statistics.allocations, statistics.live.len(), statistics.garbage_bytes),
            (1, 0, 0)
        );

        runtime.send(&root, word(1));
        runtime.destroy(root.clone()).unwrap();
        assert_eq!(
            (runtime.send(&root, word(1)), runtime.flush(&root)),
            (word(FORWARD), Err(Error::UnknownClass))
        );
    });
}

#[test]
fn constant_classes_go_with_their_runtime() {
    alone(&["auto"], || {
        let (runtime, root, leaf) = family();
        let root_meta = root.metaclass().unwrap();
        [&root_meta, &leaf].into_iter().for_each(|class| runtime.make_constant(class).unwrap());
        runtime.send(&root_meta, word(1));
        assert_eq!(runtime.cached(&root_meta, word(1)), Some(word(10)));

        runtime.set_superclass(&leaf, None).unwrap();
        runtime.set_superclass(&root, Some(&leaf)).unwrap();
        runtime.make_constant(&root).unwrap();
        [&root_meta, &root, &leaf].into_iter().for_each(|class| _ = runtime.send(class, word(2)));
        drop((runtime, root, leaf, root_meta));
        assert_eq!(cache_core::statistics().live, []);
    });
}

#[test]
fn a_fork_s_child_waits_only_for_an_initializer_that_it_has() {
    alone(&["auto"], || {
        static RUNTIME: OnceLock<Runtime> = OnceLock::new();
        let initializer = |_: &Runtime, class: &Class| {
            let class = class.clone();
            let send = move || RUNTIME.get().unwrap().send(&class, word(1));
            let waits = || {
                let sender = thread::spawn(send.clone());
                thread::sleep(std::time::Duration::from_millis(100));
                !sender.is_finished()
            };
            assert!(in_fork(|| in_fork(waits) && waits()));
            let goes_on =
                || in_fork(|| send() == word(FORWARD) && in_fork(|| send() == word(FORWARD)));
            assert!(thread::scope(|scope| scope.spawn(goes_on).join().unwrap()));
        };
        let runtime = RUNTIME.get_or_init(|| Runtime::new(word(FORWARD)));
        runtime.send(&runtime.new_class_with("", None, initializer).unwrap(), word(1));
    });
}

#[test]
fn initializers_run_once_superclass_first_and_nothing_is_cached_meanwhile() {
    let runtime: Runtime = Runtime::new(word(FORWARD));
    let log = Arc::new(Mutex::new(Vec::new()));
    let initializer = || {
        let log = Arc::clone(&log);
        move |runtime: &Runtime, class: &Class| {
            assert_eq!(runtime.send(class, word(1)), word(FORWARD));
            assert_eq!(runtime.cached(class, word(1)), None);
            assert_eq!(runtime.make_constant(class), Err(Error::Initializing));
            assert!(runtime.destroy(class.clone()).is_err());
            log.lock().unwrap().push(class.name().to_owned());
        }
    };
    let root = runtime.new_class_with("Root", None, initializer()).unwrap();
    let leaf = runtime.new_class_with("Leaf", Some(&root), initializer()).unwrap();
    for class in [&leaf.metaclass().unwrap(), &leaf, &root] {
        runtime.send(class, word(1));
        assert_eq!(*log.lock().unwrap(), ["Root", "Leaf"]);
        assert!(runtime.cached(class, word(1)).is_some());
    }
}

#[test]
fn a_chain_is_initialized_from_the_top_even_if_it_moves_meanwhile() {
    for (depth, mover) in (2..12).flat_map(|depth| (0..depth).map(move |mover| (depth, mover))) {
        let runtime: Runtime = Runtime::new(word(FORWARD));
        let log = Arc::new(Mutex::new(Vec::new()));
        let class = |number: usize, superclass: Option<&Class>, then: Box<Initializer>| {
            let log = Arc::clone(&log);
            let initializer = move |runtime: &Runtime, class: &Class| {
                log.lock().unwrap().push(number);
                then(runtime, class);
            };
            runtime.new_class_with("", superclass, initializer).unwrap()
        };
        let newcomer = class(depth, None, Box::new(|_, _| ()));
        let mut lowest = None;
        for number in 0..depth {
            let newcomer = (number == mover).then(|| newcomer.clone());
            let then = move |runtime: &Runtime, class: &Class| {
                newcomer.inspect(|above| runtime.set_superclass(class, Some(above)).unwrap());
            };
            lowest = Some(class(number, lowest.as_ref(), Box::new(then)));
        }
        runtime.send(&lowest.unwrap(), word(1));
        let expected: Vec<usize> = (0..=mover).chain([depth]).chain(mover + 1..depth).collect();
        assert_eq!(*log.lock().unwrap(), expected);
    }
}

#[test]
fn a_class_that_moves_under_a_new_one_has_that_initialized() {
    let (runtime, _, leaf) = family();
    runtime.send(&leaf, word(1));
    let define = |runtime: &Runtime, class: &Class| {
        runtime.add_method(class, word(1), word(11)).unwrap();
    };
    let newcomer = runtime.new_class_with("", None, define).unwrap();
    runtime.set_superclass(&leaf, Some(&newcomer)).unwrap();
    assert_eq!(runtime.send(&leaf, word(1)), word(11));
}

#[test]
fn an_initializer_that_never_ran_is_dropped_with_its_class_or_runtime() {
    let (runtime, root, _) = family();
    let owned = Arc::new(());
    let [destroyed, _kept] = [(); 2].map(|()| {
        let owned = Arc::clone(&owned);
        runtime.new_class_with("", Some(&root), move |_, _| drop(owned)).unwrap()
    });
    runtime.destroy(destroyed.clone()).unwrap();
    assert_eq!(Arc::strong_count(&owned), 2);
    drop(runtime);
    assert_eq!(Arc::strong_count(&owned), 1);
}

#[test]
fn a_class_keeps_its_methods_as_it_gains_many() {
    let (runtime, root, _) = family();
    let selector = |number: usize| word(number << (number % 3 * 20) << 1);
    (1..3000).for_each(|it| _ = runtime.replace_method(&root, selector(it), word(it)).unwrap());
    assert!((1..3000).all(|it| runtime.own_method(&root, selector(it)) == Some(word(it))));
    assert_eq!(runtime.own_method(&root, word(3)), None);
}

#[test]
fn an_initializer_that_panics_has_finished() {
    let runtime: Runtime = Runtime::new(word(FORWARD));
    let class =
        runtime.new_class_with("", None, |_, _| std::panic::resume_unwind(Box::new(()))).unwrap();
    assert!(catch_unwind(AssertUnwindSafe(|| runtime.send(&class, word(1)))).is_err());
    thread::scope(|scope| scope.spawn(|| runtime.send(&class, word(1))).join().unwrap());
    assert_eq!(runtime.cached(&class, word(1)), Some(word(FORWARD)));
}

#[test]
fn initializers_that_need_each_other_both_finish() {
    static CLASSES: OnceLock<[Class; 2]> = OnceLock::new();
    static BOTH_RUNNING: Barrier = Barrier::new(2);
    let runtime: Runtime = Runtime::new(word(FORWARD));
    let needing = |other: usize| {
        let initializer = move |runtime: &Runtime, class: &Class| {
            BOTH_RUNNING.wait();
            runtime.send(&CLASSES.get().unwrap()[other], word(2));
            runtime.add_method(class, word(1), word(10)).unwrap();
        };
        runtime.new_class_with("", None, initializer).unwrap()
    };
    let classes = CLASSES.get_or_init(|| [needing(1), needing(0)]);
    thread::scope(|scope| {
        let senders = classes.each_ref().map(|class| scope.spawn(|| runtime.send(class, word(1))));
        assert_eq!(senders.map(|sender| sender.join().unwrap()), [word(10); 2]);
    });
}

#[test]
fn another_thread_s_send_waits_for_the_initializer() {
    alone(&["auto"], || {
        let runtime: Runtime = Runtime::new(word(FORWARD));
        let ((begin, begun), (tell, told)) = (mpsc::channel(), mpsc::channel());
        let initializer = move |runtime: &Runtime, class: &Class| {
            begin.send(()).unwrap();
            let waiter = told.recv().unwrap();
            while !is_asleep(waiter) {
                thread::yield_now();
            }
            runtime.add_method(class, word(1), word(10)).unwrap();
        };
        let class = runtime.new_class_with("", None, initializer).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| runtime.send(&class, word(2)));
            begun.recv().unwrap();
            tell.send(gettid()).unwrap();
            assert_eq!(runtime.send(&class, word(1)), word(10));
        });
    });
}
