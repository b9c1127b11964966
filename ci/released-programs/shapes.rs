//! A small object system. An override and a method swap take effect while other threads send.

use std::sync::Barrier;
use std::thread;

use cache_core::Error;
use cache_core::dispatch::Runtime;

struct Selector(#[expect(dead_code, reason = "only its address counts")] &'static str);

static NAME: Selector = Selector("name");
static SIDES: Selector = Selector("sides");

type Method = fn() -> &'static str;

fn main() -> Result<(), Error> {
    let runtime: Runtime<&'static Selector, Method> = Runtime::new(|| "does not understand");
    let shape = runtime.new_class("Shape", None)?;
    let square = runtime.new_class("Square", Some(&shape))?;
    runtime.add_method(&shape, &NAME, || "a shape")?;
    runtime.add_method(&square, &SIDES, || "four")?;

    let story = ["a shape", "a square", "four"];
    let heard = Barrier::new(3);
    thread::scope(|scope| {
        for sender in 1..=2 {
            let (runtime, square, heard) = (&runtime, &square, &heard);
            scope.spawn(move || {
                let mut last = None;
                for next in story {
                    let mut sends = 1_u64;
                    loop {
                        let answer = runtime.send(square, &NAME)();
                        if answer == next {
                            break;
                        }
                        assert_eq!(Some(answer), last, "answers only move forward");
                        sends += 1;
                    }
                    println!("thread {sender} hears {next:?} after {sends} sends");
                    last = Some(next);
                    heard.wait();
                }
            });
        }
        heard.wait();
        runtime.add_method(&square, &NAME, || "a square")?;
        heard.wait();
        runtime.exchange((&square, &NAME), (&square, &SIDES))?;
        heard.wait();
        Ok(())
    })
}
