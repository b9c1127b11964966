use cache_core::dispatch::Runtime;

fn main() -> Result<(), cache_core::Error> {
    static NEW: &str = "new";
    let runtime: Runtime<&'static &str, fn() -> u32> = Runtime::new(|| 0);
    let object = runtime.new_class_with("Object", None, |runtime, class| {
        runtime.add_method(&class.metaclass().unwrap(), &NEW, || 7).unwrap();
    })?;
    let list = runtime.new_class("List", Some(&object))?;

    // A class method, inherited, and added by the initializer that this first send runs.
    assert_eq!(runtime.send(&list.metaclass().unwrap(), &NEW)(), 7);
    // Instances do not have it, so they get the forwarding handler.
    assert_eq!(runtime.send(&list, &NEW)(), 0);
    Ok(())
}
